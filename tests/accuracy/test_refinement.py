"""The estimate of the integrator's error, against closed forms."""

import math

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime.accuracy import check_plan
from pfsgd_runtime.accuracy.refinement import LOCAL, PEAK, PEAK_TIME, Refinement, walk

LAG = compile_problem(
    {
        "time": {"horizon": 1, "steps": 10},
        "parameters": {"k": 1, "s": 0, "dose": 0, "at": 0.33, "width": 0.01},
        "states": {"x": 1},
        "controls": {"u": None},
        "noises": ["W"],
        "dynamics": {"dx": "(u - k*x + where(at <= t < at + width, dose/width, 0))*dt + s*dW"},
        "cost": {"running": "x"},
    }
)


def walked(model, kernel="forward", ends=np.nan):
    check = Refinement(model, kernel, 1.0)
    check.load(model, model.times()[:-1], np.full(model.steps, model.dt))
    check.u, check.spreads = np.zeros((2, model.steps, 1))
    check.ends = np.full((model.steps, 1), ends)
    walk(check, 0, model.steps)
    return check


@pytest.mark.parametrize("kernel", ["forward", "advance"])
@pytest.mark.parametrize("substeps", [1, 3])
def test_the_error_of_a_decay_is_the_difference_of_the_two_grids(kernel, substeps):
    check = walked(LAG.with_settings({"k": 4, "time.substeps": substeps}), kernel)
    coarse, fine = ((1 - 0.4 / n) ** (n * np.arange(11)) for n in (substeps, 4 * substeps))
    assert check.tally[0, PEAK] == pytest.approx((fine - coarse).max(), rel=1e-12)
    assert check.tally[0, PEAK_TIME] == pytest.approx(0.1 * (fine - coarse).argmax())


def test_an_unstable_plant_adds_errors_up_but_does_not_magnify_them():
    local = (1.075**4 - 1.3) * 1.3 ** np.arange(10)
    assert walked(LAG.with_parameters(k=-3)).tally[0, PEAK] == pytest.approx(local.sum())


def test_the_cost_error_is_that_of_the_quadrature():
    x = 0.9 ** np.arange(10)
    change = x.sum() * (0.025 * (0.975 ** np.arange(4)).sum() - 0.1)
    assert walked(LAG).cost_error == pytest.approx(change)


def test_both_grids_meet_the_same_brownian_path():
    """Without drift they agree. With it, the fine grid damps the early part of a step's noise."""
    assert walked(LAG.with_parameters(k=0, s=1)).tally[0, PEAK] < 1e-12
    model = LAG.with_settings({"k": 10, "s": 1, "time.steps": 1000, "time.horizon": 100})
    check = Refinement(model, "advance", 1.0)
    check.start_at(np.zeros(1))
    check.load(model, model.times()[:-1], np.full(1000, 0.1))
    check.u, check.spreads, check.ends = np.zeros((3, 1000, 1))
    walk(check, 0, 1000)
    variance = 0.025 * ((1 - 0.75 ** np.arange(4)) ** 2).sum()
    assert check.tally[0, LOCAL] / 1000 == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_pulse_between_grid_times_is_found_wherever_it_falls(seed):
    rng = np.random.default_rng(seed)
    width = 0.1 * math.exp(rng.uniform(math.log(0.003), math.log(0.4)))
    at = 0.1 * rng.integers(10) + rng.uniform(1e-4, 0.1 - width)
    model = LAG.with_parameters(dose=2, at=at, width=width)
    [warning] = check_plan(model, np.zeros((10, 1)), 1.0)
    assert "time.substeps" in warning
    assert check_plan(model.with_parameters(dose=0.01), np.zeros((10, 1)), 1.0) == ()


def test_a_horizon_longer_than_one_table_is_followed_to_its_end():
    settings = {"time.steps": 3000, "time.horizon": 300, "dose": 2, "at": 290.03, "width": 0.04}
    [warning] = check_plan(LAG.with_settings(settings), np.zeros((3000, 1)), 1.0)
    assert "at t = 290.1," in warning
