import functools
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import ComputationError, Controller, path_gradient, plan, simulate
from pfsgd_runtime.errors import FailedRuns


@functools.cache
def tank():
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": 10},
            "parameters": {"leak": 0, "s": 0, "gauge": 1, "shade": 0},
            "states": {"level": 1},
            "controls": {"flow": {"min": 0, "max": 2}},
            "noises": ["W"],
            "dynamics": {"dlevel": "(flow - leak - 0*level)*dt + s*dW"},
            "observations": {"y": "normal(level, gauge - shade*level)"},
            "cost": {"running": "flow - log(flow) + 1e-9*sqrt(level)"},
        }
    )


def test_a_first_guess_with_no_cost_is_left_behind():
    result = plan(tank())
    assert result.converged
    np.testing.assert_allclose(result.controls, 1, atol=1e-4)


def test_the_expression_time_and_state_are_named():
    with pytest.raises(ComputationError) as caught:
        path_gradient(tank().with_parameters(leak=5), [1], np.ones(10), None)
    for part in ("`sqrt(level)`", "t = 0.3", "level = -0.2", "sqrt(max(..., 0))"):
        assert part in str(caught.value)


def test_no_plan_is_returned_when_every_plan_leaves_it():
    with pytest.raises(ComputationError, match=r"no plan with a finite cost.*takes the"):
        plan(tank().with_parameters(leak=9))


def test_runs_that_leave_it_are_reported_and_the_others_kept():
    with pytest.raises(FailedRuns, match=r"run \d+ failed.*sqrt\(level\)") as caught:
        simulate(tank(), runs=30, feedback="none", plant={"s": 1.2})
    finished, failures = caught.value.finished, caught.value.failures
    assert sorted([*finished.numbers, *failures]) == list(range(30))
    assert np.isfinite(finished.costs).all()
    assert finished.runs[0].number == finished.numbers[0]


def test_a_sensor_with_no_spread_is_named():
    with pytest.raises(FailedRuns, match="sensor 'y' of the plant"):
        simulate(tank(), plant={"shade": 9})


@pytest.mark.parametrize(("cake", "most"), [(1, 10), (1e-6, 1e300)])
def test_a_narrow_domain_is_found_from_outside_it(cake, most):
    eating = {
        "time": {"horizon": 1, "steps": 20},
        "parameters": {"cake": cake, "most": most},
        "states": {"x": "cake"},
        "controls": {"u": {"min": 0, "max": "most"}},
        "dynamics": {"dx": "-u*dt"},
        "cost": {"running": "-log(u)", "terminal": "-log(x)"},
    }
    np.testing.assert_allclose(plan(compile_problem(eating)).controls, cake / 2, rtol=1e-3)


def test_an_optimum_whose_neighbours_leave_the_domain_is_converged():
    ramsey = compile_problem(Path(__file__).parents[2] / "benchmarks/gallery/textbook/growth.yaml")
    result = plan(ramsey.with_parameters(noise=0))
    assert (result.converged, result.cost) == (True, pytest.approx(23.55687, rel=1e-6))
    with pytest.raises(ComputationError):
        path_gradient(ramsey, [1, 0.04], 1.001 * result.controls, None)


def test_a_plan_that_fresh_paths_break_is_drawn_back_until_they_hold():
    eating = {
        "time": {"horizon": 1, "steps": 10},
        "states": {"cake": "uniform(1, 2)"},
        "controls": {"u": {"min": 0, "initial": 0.1}},
        "dynamics": {"dcake": "-u*dt"},
        "cost": {"running": "-log(u)", "terminal": "-log(cake)/100"},
    }
    assert 0.9 < Controller(compile_problem(eating)).act()[0] < 1.05
