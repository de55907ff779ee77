"""Plans with nothing random, against closed forms and SciPy."""

import numpy as np
import pytest
from constraints_support import cart
from scipy.linalg import expm
from scipy.optimize import LinearConstraint, linprog, minimize

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, InputError, PfsgdWarning, plan, simulate

N = 40


def cart_matrices(horizon):
    """x and v at t_1 ... t_N from rest, by the accelerations; and their differences."""
    dt, lags = horizon / N, np.subtract.outer(np.arange(N), np.arange(N))
    return (lags >= 0) * (lags + 0.5) * dt**2, (lags >= 0) * dt, np.eye(N) - np.eye(N, k=-1)


def test_a_state_limit_and_a_rate_match_scipy_and_so_does_the_multiplier():
    result = plan(cart(top_speed=1.4, jerk=60))
    X, V, D = cart_matrices(1)
    limits = [
        LinearConstraint(V, -1.4, 1.4),
        LinearConstraint(D, -60 / N, 60 / N),
        LinearConstraint([X[-1], V[-1]], [1, 0], [1, 0]),
    ]
    best = minimize(
        lambda a: a @ a / (2 * N),
        np.zeros(N),
        jac=lambda a: a / N,
        constraints=limits,
        method="SLSQP",
        tol=1e-12,
        options={"maxiter": 500},
    )
    assert result.status == "converged"
    assert result.cost == pytest.approx(best.fun, rel=1e-5)
    assert max(each.violation for each in result.constraints.values()) < 1e-6
    assert abs(D @ result.controls[:, 0]).max() <= 60 * (1 / N)
    assert set(result.multipliers) == {"speed", "arrive", "stop", "a.rate"}
    costs = [plan(cart(top_speed=1.4 + h, jerk=60)).cost for h in (-1e-3, 1e-3)]
    assert result.multipliers["speed"] == pytest.approx((costs[0] - costs[1]) / 2e-3, rel=1e-2)


def test_bryson_and_denham_cost_four_ninths_over_the_wall():
    model = cart(v0=1, v1=-1, goal=0, wall=1 / 9, **{"time.steps": 200})
    assert plan(model).cost == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_the_least_time_is_bang_bang_in_any_unit(unit):
    lengths = {
        name: unit * v for name, v in {"goal": 4, "force": 1, "wall": 9, "top_speed": 9}.items()
    }
    result = plan(cart(effort=0, haste=1, shortest=0, longest=20, jerk=1e6 * unit, **lengths))
    assert result.converged
    assert result.decisions == {"T": pytest.approx(4, rel=1e-5)}
    assert result.t[-1] == pytest.approx(result.decisions["T"])
    assert result.controls[:, 0] / unit == pytest.approx(np.repeat([1, -1], N // 2), abs=1e-3)


def test_a_rate_follows_the_decided_step():
    result = plan(cart(effort=0, haste=1, longest=20, goal=4, force=1, jerk=2))
    for factor, is_feasible in ((1.0001, True), (0.9999, False)):
        horizon = factor * result.decisions["T"]
        X, V, D = cart_matrices(horizon)
        rates = np.full(2 * N, 2 * horizon / N)
        found = linprog(np.zeros(N), np.vstack([D, -D]), rates, [X[-1], V[-1]], [4, 0], (-1, 1))
        assert found.success == is_feasible


def test_a_horizon_never_reaches_zero():
    assert plan(cart(effort=0, haste=1, goal=0, shortest=0)).decisions["T"] > 0


def test_an_infeasible_plan_names_the_conflict_and_keeps_the_hard_limits():
    with pytest.warns(PfsgdWarning, match=r"infeasible.*`short` is missed.*`arrive` is missed"):
        result = plan(cart(wall=0.5, jerk=60))
    assert result.status == "infeasible"
    assert result.constraints["short"].violation + result.constraints["arrive"].violation == (
        pytest.approx(0.5, abs=1e-3)
    )
    assert result.constraints["speed"].violation == 0
    assert abs(np.diff(result.controls[:, 0], prepend=0)).max() <= 60 * (1 / N)
    with pytest.warns(PfsgdWarning, match=r"`a.max`"):
        assert plan(cart(force=1)).status == "infeasible"


def test_decisions_can_be_a_start_a_bound_and_part_of_a_parameter():
    problem = {
        "decisions": {"start": {}, "power": {"min": 0}},
        "parameters": {"price": "power^2"},
        "time": {"horizon": 1, "steps": 10, "substeps": 2},
        "states": {"x": "start"},
        "controls": {"u": {"max": "power"}},
        "dynamics": {"dx": "u*dt"},
        "constraints": {"end": {"final": "x == 3"}},
        "cost": {"running": "abs(u)", "terminal": "price + 2*start^2"},
    }
    model = compile_problem(problem)
    result = plan(model)  # the least of p + p^2 + 2 (3 - p)^2
    assert result.decisions == pytest.approx({"start": 7 / 6, "power": 11 / 6}, rel=1e-4)
    assert result.controls.max() <= result.decisions["power"]
    with pytest.raises(InputError, match="price follows from a decision"):
        plan(model.with_parameters(price=1))


def test_the_search_finds_the_short_way_round():
    problem = {
        "time": {"horizon": 1, "steps": 30},
        "states": {"x": -1, "y": 0},
        "controls": {"u": {"initial": 2}, "v": {"initial": 0.8}},
        "dynamics": {"dx": "u*dt", "dy": "v*dt"},
        "constraints": {
            "disc": "x^2 + (y - 0.05)^2 >= 0.25",
            "end": {"final": "[x, y] == [1, 0]"},
        },
        "cost": {"running": "u^2 + v^2"},
    }
    result = plan(compile_problem(problem))
    reach = np.hypot(1, 0.05)
    arc = np.pi - 2 * np.arctan(0.05) - 2 * np.arccos(0.5 / reach)
    assert result.cost == pytest.approx((2 * np.sqrt(reach**2 - 0.25) + 0.5 * arc) ** 2, rel=2e-3)


@pytest.mark.parametrize("use", [plan, simulate, Controller])
@pytest.mark.parametrize(
    "settings", [{"method": "paper"}, {"method": "full-gradient"}, {"step_size": 1}]
)
def test_methods_that_cannot_keep_constraints_refuse_them(use, settings):
    with pytest.raises(InputError, match=r"cannot keep constraints.*leave it out"):
        use(cart(), **settings)


def test_a_linear_programme_is_solved_without_jamming_at_its_bounds():
    """The least fuel for a rendezvous, with a thruster for each direction."""
    problem = {
        "time": {"horizon": 10, "steps": 100, "integrator": "rk4"},
        "states": {"x": 2, "y": -1, "vx": 0, "vy": 0.5},
        "controls": {name: {"min": 0, "max": 1} for name in "abcd"},
        "dynamics": {
            "dx": "vx*dt",
            "dy": "vy*dt",
            "dvx": "(3*0.09*x + 0.6*vy + a - b)*dt",
            "dvy": "(-0.6*vx + c - d)*dt",
        },
        "constraints": {"meet": {"final": "[x, y, vx, vy] == 0"}},
        "cost": {"running": "a + b + c + d"},
    }
    rates = np.zeros((8, 8))
    rates[:4, :4] = [[0, 0, 1, 0], [0, 0, 0, 1], [0.27, 0, 0, 0.6], [0, 0, -0.6, 0]]
    rates[2:4, 4:] = [[1, -1, 0, 0], [0, 0, 1, -1]]
    A, B = np.hsplit(expm(0.1 * rates)[:4], 2)
    reach = np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(100)])
    drift = np.linalg.matrix_power(A, 100) @ [2, -1, 0, 0.5]
    best = linprog(np.full(400, 0.1), A_eq=reach, b_eq=-drift, bounds=(0, 1))
    result = plan(compile_problem(problem))
    assert result.converged
    assert result.cost == pytest.approx(best.fun, rel=3e-6)
