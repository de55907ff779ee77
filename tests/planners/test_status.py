"""`converged` means that no local step improves the plan, and any other status says why not."""

import numpy as np
import pytest
from scipy import optimize

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, PfsgdWarning, plan


def integrator(running, terminal=0, steps=10, **more):
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": steps},
            "states": {"x": 0},
            "controls": {"u": None},
            "dynamics": {"dx": "u*dt"},
            "cost": {"running": running, "terminal": terminal},
        }
        | more
    )


@pytest.mark.filterwarnings("ignore:the plan did not converge")
@pytest.mark.parametrize("weight", [1e4, 1e8, 1e10])
def test_a_heavy_penalty_does_not_end_the_descent_early(weight):
    bead = {
        "time": {"horizon": 1, "steps": 50, "integrator": "rk4"},
        "parameters": {"weight": weight},
        "states": {"x": 0, "drop": 0, "v": 0},
        "controls": {"slope": {"min": 0, "max": "pi", "initial": 1}, "T": {"min": 0.5, "max": 9}},
        "dynamics": {
            "dx": "T*v*sin(slope)*dt",
            "ddrop": "T*v*cos(slope)*dt",
            "dv": "T*cos(slope)*dt",
        },
        "cost": {"running": "T", "terminal": "weight*((x - pi)^2 + (drop - 2)^2)"},
    }
    result = plan(compile_problem(bead))
    assert result.cost == pytest.approx(np.pi, rel=3e-4)  # half a cycloid


@pytest.mark.filterwarnings("ignore:the time step")
def test_a_cost_of_kinks_alone_reaches_the_linear_programmes_optimum():
    steps, dt = 40, 0.1
    cart = integrator(
        "abs(u) + 0.3*abs(x)",
        "4*abs(x) + 4*max(v, -v/2)",
        time={"horizon": steps * dt, "steps": steps},
        states={"x": 1, "v": 0.5},
        controls={"u": {"min": -1, "max": 1}},
        dynamics={"dx": "v*dt", "dv": "u*dt"},
    )
    # The variables are u, and then a bound on each term: abs(u), abs(x) and the final max.
    v = dt * np.tri(steps + 1, steps, -1)
    x, x_free = dt * np.tri(steps + 1, k=-1) @ v, 1 + 0.5 * dt * np.arange(steps + 1)
    slopes, offsets = np.vstack([np.eye(steps), x, v[-1]]), np.r_[np.zeros(steps), x_free, 0.5]
    other, bounds = np.r_[-np.ones(2 * steps + 1), -0.5], -np.eye(2 * steps + 2)
    best = optimize.linprog(
        np.r_[np.zeros(steps), np.full(steps, dt), np.full(steps, 0.3 * dt), 4, 4],
        np.block([[slopes, bounds], [other[:, None] * slopes, bounds]]),
        -np.r_[offsets, other * offsets],
        bounds=[(-1, 1)] * steps + [(None, None)] * (2 * steps + 2),
    )
    result = plan(cart)
    assert (result.status, result.cost) == ("converged", pytest.approx(best.fun, rel=1e-5))


@pytest.mark.parametrize("constant", [0, 1e4, -1e4, 1e9])
@pytest.mark.parametrize("section", ["running", "terminal"])
def test_a_constant_in_the_cost_changes_no_plan(constant, section):
    costs = {"running": "u^2", "terminal": "(x^2 - 1)^2"}
    costs[section] = f"2*({costs[section]} + c)/2"
    result = plan(integrator(**costs, parameters={"c": constant}))
    assert result.converged
    np.testing.assert_allclose(abs(result.controls), np.sqrt(0.5), atol=2e-3)


@pytest.mark.parametrize(("running", "terminal"), [(0, "(x^3 + x - 3)^2"), ("u^2", "(x - 0.7)^2")])
def test_a_least_cost_of_zero_is_converged(running, terminal):
    result = plan(integrator(running, terminal, dynamics={"dx": "(0.7 + u)*dt"}))
    assert (result.status, result.cost) == ("converged", pytest.approx(0, abs=1e-18))


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("(1 + exp(90*x))^1e-3", "exp(90*x)"),
        ("1e-9*(8 - x)^1.5", "(8 - x)^1.5"),
    ],
)
def test_a_plan_stopped_by_an_overflow_or_a_domain_names_the_expression(term, named):
    with pytest.warns(PfsgdWarning, match="did not converge") as caught:
        result = plan(integrator("u^2/100", f"(x - 20)^2 + {term}"))
    assert (result.status, result.converged) == ("not_finite", False)
    assert f"`{named}`" in str(caught[-1].message)


def test_a_jump_that_stops_the_descent_is_not_called_converged():
    with pytest.warns(PfsgdWarning):
        result = plan(integrator("u^2", "(x - 3)^2 + where(x > 1, 100, 0)"))
    assert result.status == "stalled"


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({}, "converged"),
        ({"iterations": 1}, "iteration_limit"),
        ({"method": "paper", "iterations": 5}, "iteration_limit"),
        ({"time_budget": 1e-9}, "time_limit"),
    ],
)
def test_a_controller_reports_how_its_plan_ended(settings, status):
    controller = Controller(compile_problem("dubins"), **settings)
    controller.act()
    assert (controller.status, controller.converged) == (status, status == "converged")


@pytest.mark.parametrize(
    ("running", "terminal", "least"),
    [
        ("where(u > 0, buy*u, -u/3)", "3*where(x > 1, x - 1, 1 - x)", 2),
        ("abs(u)", "abs(x - 1)/2", 0.5),
        (0, "max(abs(x), abs(x - 1))", 0.5),
        (0, "(x - 1)^4", 0),
    ],
)
def test_kinks_and_flat_directions_leave_a_converged_and_modest_plan(running, terminal, least):
    result = plan(integrator(running, terminal, steps=20, parameters={"buy": 2}))
    assert (result.status, result.cost) == ("converged", pytest.approx(least, abs=1e-5))
    assert abs(result.controls).max() < 50
