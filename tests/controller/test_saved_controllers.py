"""A saved controller is whole, or it is refused."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, InputError, load_model
from pfsgd_runtime.loop.saved import decode

STORED = Path(__file__).parents[1] / "stored" / "0.2.0"


def flipped(data, step):
    for place in range(0, len(data), step):
        yield data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]


def test_a_flipped_bit_anywhere_is_refused(tmp_path):
    model = compile_problem("dubins").with_settings({"time.steps": 3})
    Controller(model, particles=2, policy="open-loop").save(tmp_path / "saved.npz")
    data = (tmp_path / "saved.npz").read_bytes()
    for damaged in [*flipped(data, 19), data[:-1], data + b"0"]:
        with pytest.raises(InputError):
            decode(damaged, "saved.npz", model)


def test_in_format_1_a_flipped_bit_is_refused_or_changes_nothing():
    model, data = load_model(STORED / "sensors.py.txt"), (STORED / "sgd-after-act.npz").read_bytes()
    whole, refused = decode(data, "", model).arrays, 0
    for damaged in flipped(data, 41):
        try:
            np.testing.assert_equal(decode(damaged, "", model).arrays, whole)
        except InputError:
            refused += 1
    assert refused > len(data) / 41 / 2


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_acts_as_the_original(clone):
    original = Controller(compile_problem("dubins"))
    original.act()
    original.observe()
    assert clone(original).act().tolist() == original.act().tolist()
