import itertools
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from lane_calls import compiled, loop_over

from pfsgd_runtime import maths
from pfsgd_runtime.maths.exponential import exp_of_negative
from pfsgd_runtime.native import LaneRows, View, jit, lane_rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

# The stated accuracy: each function's exact form, and its worst error in units of the last place.
UNARY = {
    "sin": (mp.sin, 2),
    "cos": (mp.cos, 2),
    "tan": (mp.tan, 4),
    "asin": (mp.asin, 4),
    "acos": (mp.acos, 4),
    "atan": (mp.atan, 4),
    "sinh": (mp.sinh, 2),
    "cosh": (mp.cosh, 2),
    "tanh": (mp.tanh, 3),
    "exp": (mp.exp, 2),
    "log": (mp.log, 2),
    "erf": (mp.erf, 2),
    "lgamma": (mp.loggamma, 8),
    "sign": (mp.sign, 0),
}
BINARY = {"atan2": (mp.atan2, 4), "power": (mp.power, 2)}
LIBM_ULPS = 2
SIZES = [0, 5e-324, 1e-310, 2.3e-308, 1e-20, 0.5, 1, 2, 2.5, 3, 710.4, 745, 2**53 - 1, 2**53, 1e300]
SPECIAL = np.array([*SIZES, sys.float_info.max, math.inf, math.nan])
SPECIAL = np.concatenate([SPECIAL, -SPECIAL])


def samples(count, seed=0):
    rng = np.random.default_rng(seed)
    near_one = 1 + rng.normal(size=count) * 10 ** rng.uniform(-16, 0, count)
    any_float = rng.integers(0, 2**64, count, dtype=np.uint64).view(float) + 0  # quiets NaNs
    quarter_turns = rng.integers(-40_000, 40_000, count) * (np.pi / 2)
    spreads = [rng.uniform(-size, size, count) for size in (1, 8, 750, 1e5)]
    return rng.permutation(np.concatenate([near_one, any_float, quarter_turns, *spreads]))


def arguments_of(name, count):
    x = samples(count)
    if name in UNARY:
        return [x]
    in_range = np.random.default_rng(2).uniform(-745, 710, x.size) / np.log(abs(x))
    y = samples(count, seed=1)
    return [np.tile(x, 3), np.concatenate([y, np.round(y), in_range])]


def assert_like_libm(name, ulps, *arguments):
    found, expected = compiled(name, *arguments), getattr(maths, name)(*arguments)
    exact = ~np.isfinite(expected) | (expected == 0)
    np.testing.assert_array_equal(found[exact], expected[exact])
    np.testing.assert_array_equal(
        np.signbit(found[expected == 0]), np.signbit(expected[expected == 0])
    )
    size = np.minimum(abs(expected), 1e308)
    # CPython's lgamma keeps only absolute accuracy near its zeros.
    unit = np.spacing(np.maximum(size, 1) if name == "lgamma" else size)
    assert (abs(found - expected) / unit)[~exact].max() <= ulps + LIBM_ULPS


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_agrees_with_libm_over_the_whole_range(name):
    assert_like_libm(name, (UNARY | BINARY)[name][1], *arguments_of(name, 5000))


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_special_values_behave_as_in_c(name):
    grid = itertools.product(SPECIAL, repeat=1 if name in UNARY else 2)
    assert_like_libm(name, (UNARY | BINARY)[name][1], *np.array(list(grid)).T)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_stays_within_its_stated_ulps(name):
    exact, ulps = (UNARY | BINARY)[name]
    arguments = arguments_of(name, 100 if name in UNARY else 40)
    rough = getattr(maths, name)(*arguments)
    kept = np.isfinite(rough) & (rough != 0)
    points = [argument[kept] for argument in arguments]
    with mp.workdps(40):
        for found, *point in zip(compiled(name, *points), *points, strict=True):
            assert abs(exact(*point) - found) <= ulps * mp.mpf(np.spacing(abs(found))), point


@jit
def quick_exponentials(rows, count):
    for k in range(count):
        rows[k] = exp_of_negative(rows[k])


def test_the_weights_exponential_is_accurate_and_gives_zero_for_the_rest():
    rows = lane_rows(200)
    rows[:] = -(708 * np.random.default_rng(0).random(rows.shape) ** 4)
    rows[0, :7] = 0, -707.9, -708, -745, -1e300, -math.inf, math.nan
    expected = np.where(rows > -708, np.exp(rows), 0)
    quick_exponentials(View(rows, LaneRows), len(rows))
    np.testing.assert_allclose(rows, expected, rtol=3 * sys.float_info.epsilon, atol=0)


def test_the_float_nearest_a_quarter_turn_keeps_its_digits():
    hardest = 6381956970095103 * 2.0**797
    with mp.workdps(40):
        assert compiled("cos", hardest)[0] == pytest.approx(float(mp.cos(hardest)), 3e-16, 0)


def test_every_quarter_turn_of_the_quick_reduction_keeps_its_digits():
    x = np.arange(33_000) * (np.pi / 2)
    for name in ("sin", "cos"):
        assert_like_libm(name, UNARY[name][1], x)


def test_a_lane_is_not_changed_by_a_slow_neighbour():
    x = np.linspace(-9, 9, 16)
    for name in ("sin", "wrap"):
        beside_huge = compiled(name, np.append(x[:15], 1e200))
        np.testing.assert_array_equal(beside_huge[:15], compiled(name, x)[:15])


def test_wrap_gives_the_same_angle_within_half_a_turn():
    x = np.concatenate([samples(2000), SPECIAL, [np.pi, -np.pi]])
    found, finite, inside = compiled("wrap", x), np.isfinite(x), abs(x) <= np.pi
    assert np.isnan(found[~finite]).all()
    assert (abs(found[finite]) <= np.pi).all()
    assert found[inside].tobytes() == x[inside].tobytes() == maths.wrap(x[inside]).tobytes()
    # At the cut, the result is held to the interval at a cost below the argument's own rounding.
    slack = np.where(abs(found) == np.pi, 2 * np.spacing(abs(x)), 0) + 1e-15
    assert (abs(np.exp(1j * found) - np.exp(1j * x)) <= slack)[finite].all()
    np.testing.assert_allclose(np.exp(1j * maths.wrap(x)), np.exp(1j * x), atol=1e-15)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_machine_code_calls_no_libm(name):
    compiled(name, *arguments_of(name, 1))
    loop = loop_over(name, 1 if name in UNARY else 2)
    words = set(re.findall(r"[\s$]_?(\w+)\b", loop.inspect_asm(loop.signatures[0])))
    libm = {"floor", "ceil", "rint", "nearbyint", "roundeven", "trunc", "fma", "ldexp", "fmod"}
    assert not words & (libm | {"sin", "cos", "exp", "log", "pow", "sqrt"})


def test_all_holds_on_a_cpu_without_avx_or_fma():
    if os.environ.get("NUMBA_CPU_NAME") == "generic":
        pytest.skip("this is that run")
    tests = Path(__file__).parents[1]
    chosen = [__file__, tests / "randomness/test_random_streams.py::test_normals_are_box_muller"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *chosen]
    old_cpu = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    run = subprocess.run(command, env=old_cpu, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
