"""What release 0.3.0 stored opens whole, and carries on."""

import json
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller
from pfsgd_runtime.loop import saved

HERE = Path(__file__).parent / "0.3.0"
EXPECTED = json.loads((HERE / "expected.json").read_text())


def test_the_newest_format_of_controller_has_an_example():
    assert json.loads(str(np.load(HERE / "feedback.npz")["header"]))["version"] == saved.VERSION


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_controller_opens_whole_and_carries_on(name):
    then = EXPECTED[name]
    model = compile_problem(HERE / f"{then['problem']}.yaml")
    controller = Controller.load(HERE / f"{name}.npz", model)
    assert (controller.step, controller.plan.tolist()) == (2, then["plan"])
    assert controller.belief.mean.tolist() == then["mean"]
    assert controller.act() == pytest.approx(then["control"], abs=0.05)
