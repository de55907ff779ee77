"""Loops in which a warm plan could stop early and nobody would know."""

import functools

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, PfsgdWarning, simulate


@functools.cache
def cart():
    return compile_problem(
        {
            "time": {"horizon": 30, "steps": 150},
            "parameters": {
                "start": 0,
                "k": 0,
                "r": 0.1,
                "aim": 0,
                "wall": 0,
                "offset": 0,
                "s": 0.2,
                "top": 1e9,
            },
            "states": {"x": "start", "v": 0},
            "controls": {"u": {"min": "-top", "max": "top"}},
            "noises": ["W"],
            "dynamics": {"dx": "v*dt", "dv": "(k*x + u)*dt + s*dW"},
            "cost": {"running": "(x - aim)^2 + v^2/10 + r*u^2 + wall*max(x - 0.8, 0)^2 + offset"},
        }
    )


@pytest.mark.parametrize(
    "settings", [{}, {"start": 0.01}, {"offset": 1e4}, {"k": 6, "time.horizon": 4}], ids=str
)
def test_noise_that_dwarfs_the_closed_loops_cost_does_not_loosen_its_plans(settings):
    model = cart().with_settings(settings)
    dt, run = model.dt, simulate(model, feedback="state", particles=16, policy="open-loop")
    f, g = np.array([[1, dt], [settings.get("k", 0) * dt, 1]]), np.array([[0], [dt]])
    value, exact = np.zeros((2, 2)), []
    for x in run.states[-2::-1]:
        gain = g.T @ value @ f / (0.1 * dt + g.T @ value @ g)
        value = np.diag([1, 0.1]) * dt + f.T @ value @ (f - g @ gain)
        exact.insert(0, -gain @ x)
    assert np.linalg.norm(run.controls - exact) < 0.05 * np.linalg.norm(exact)


def test_a_stiff_wall_does_not_throw_the_plant_away():
    clock = {"time.horizon": 4, "time.steps": 40, "time.lookahead": 10}
    model = cart().with_settings(clock | {"aim": 1, "wall": 1e9, "s": 0.05, "r": 0.01})
    for run in simulate(model, runs=8, keep=8, feedback="state", particles=16).runs:
        assert run.states[15:, 0].min() > 0.4
        assert run.states[:, 0].max() < 0.81


def test_the_plant_saturates_at_its_own_bounds():
    run = simulate(cart().with_parameters(aim=5, s=0), plant={"top": 0.01})
    assert run.controls[0, 0] > 1
    assert run.states[1, 1] == pytest.approx(0.01 * 0.2)


@pytest.mark.parametrize("method", ["paper", "full-gradient"])
def test_a_schedule_follows_a_change_of_parameters(method):
    model = cart().with_settings({"time.horizon": 1, "time.steps": 10, "aim": 1, "s": 0})
    changed = Controller(model, method=method, particles=16)
    fresh = Controller(model.with_parameters(r=100), method=method, particles=16)
    changed.act()
    changed.set_parameters(r=100)
    for controller in (changed, fresh):
        controller.observe(control=0)
    assert changed.act() == pytest.approx(fresh.act(), rel=0.02)


def test_a_loop_on_a_cost_of_kinks_rests_on_them():
    fuel = {
        "time": {"horizon": 2, "steps": 20},
        "states": {"x": 0},
        "controls": {"u": None},
        "dynamics": {"dx": "u*dt"},
        "cost": {"running": "abs(u) + u^2/2 + x"},
    }
    run = simulate(compile_problem(fuel), particles=16)
    np.testing.assert_allclose(run.controls[:, 0], -np.maximum(1 - run.t[1:], 0), atol=0.01)
    assert run.unconverged == 0


def test_a_loop_changes_to_a_minimum_that_has_become_the_best():
    wells = {
        "time": {"horizon": 4, "steps": 40},
        "parameters": {"tilt": 0.3},
        "states": {"x": 0},
        "controls": {"u": None},
        "dynamics": {"dx": "u*dt"},
        "cost": {"running": "u^2/100", "terminal": "(x^2 - 1)^2 + tilt*x"},
    }
    controller, x = Controller(compile_problem(wells), particles=16), 0.0
    for step in range(40):
        if step == 2:
            controller.set_parameters(tilt=-0.3)
        x += 0.1 * controller.act()[0]
        controller.observe()
    assert x == pytest.approx(1.03, abs=0.02)


def test_a_loop_drops_paths_once_its_cost_no_longer_depends_on_the_tails():
    easing = {
        "time": {"horizon": 200, "steps": 200},
        "states": {"x": 0},
        "controls": {"u": None},
        "noises": ["W"],
        "dynamics": {"x_next": "u + dW"},
        "cost": {"running": "x^2 + where(t < 5, 100*exp(2*x), 0)"},
    }
    run = simulate(compile_problem(easing), feedback="state", particles=16, policy="open-loop")
    one_pass_of_every_path = 1024 * 200 * 100
    assert run.runs[0].path_steps < one_pass_of_every_path


def test_a_loop_with_no_noise_does_not_polish_its_plans():
    run = simulate(cart().with_parameters(aim=1, s=0), particles=16).runs[0]
    assert run.iterations < 2 * len(run.controls)


def test_a_loop_whose_plans_rest_on_a_few_rare_paths_says_so():
    lottery = {
        "time": {"horizon": 30, "steps": 30},
        "states": {"x": 0},
        "controls": {"u": None},
        "noises": ["W"],
        "dynamics": {"x_next": "u + dW"},
        "cost": {"running": "x^2 + exp(5*x)"},
    }
    with pytest.warns(PfsgdWarning, match="too few paths"):
        simulate(compile_problem(lottery), feedback="state", particles=16, policy="open-loop")
