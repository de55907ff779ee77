"""The benchmark's own checks must be able to fail. Nothing here is timed."""

import itertools
import math
import platform
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.machine_code import (
    PACKED,
    SCALAR,
    assembly_of,
    count,
    outside_symbols,
    usual_loops,
)
from benchmarks.measuring import PROBLEMS, ROOT, duration, race, ratio
from benchmarks.parts.vectors import TWINS, describe
from pfsgd_compile import compile_problem
from pfsgd_runtime.native import Floats, View, jit

on_x86_linux = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="reads its assembly"
)


@jit
def scalar_sines(values, size):
    for k in range(size):
        values[0] = 3 * math.sin(values[k])


@jit
def scalar_products(values, size):
    for k in range(size):
        values[0] *= values[k]


def compiled_text(function):
    function(View(np.ones(2), Floats), 2)
    return assembly_of(function)


@on_x86_linux
def test_a_call_to_libm_and_scalar_arithmetic_are_both_found():
    assert outside_symbols(compiled_text(scalar_sines)) == {"sin"}
    loops = usual_loops(compiled_text(scalar_products))
    assert count(loops, SCALAR) > count(loops, PACKED) == 0


@on_x86_linux
@pytest.mark.parametrize("kernel", ["forward", "backward", "advance", "log_likelihood"])
def test_dubins_kernels_are_wholly_vectorised(kernel):
    module = compile_problem(PROBLEMS / "dubins.yaml")._module
    assert describe("dubins", getattr(module, kernel)).split()[1:3] == ["/", "0"]


@on_x86_linux
def test_a_twin_does_less_vector_arithmetic_and_spills_are_aligned():
    kernel = compile_problem(PROBLEMS / "portfolio.yaml")._module.backward
    assembly = kernel.assembly()
    own, twin = usual_loops(assembly), usual_loops(kernel.assembly(TWINS["backward"]))
    assert 0 < count(twin, PACKED) < count(own, PACKED)
    assert "andq\t$-64, %rsp" in assembly


def test_rivals_take_turns_after_a_warm_up():
    calls = []
    rivals = {name: lambda number, name=name: calls.append(name) or number for name in "ab"}
    seconds, answers = race(rivals, 2, itertools.count().__next__)
    assert "".join(calls) == "ababab"
    assert answers == {"a": [0, 1], "b": [0, 1]}
    assert list(seconds["b"]) == [1, 1]


def test_a_ratio_shows_its_spread_and_a_time_its_unit():
    slow, fast = np.arange(1.0, 12), np.ones(11)
    assert ratio(slow, fast) == "6.00 (2.00 to 10.0)"
    assert [duration(t) for t in (3.456e-9, 0.25, 1234)] == ["3.46 ns", "250 ms", "1,234 s"]


def test_an_unknown_part_lists_the_known_ones():
    command = [sys.executable, "-m", "benchmarks", "lop"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "scalar, jax, loop" in done.stderr
