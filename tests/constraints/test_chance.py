"""Chance constraints, against their exact deterministic equivalents."""

import numpy as np
import pytest
from constraints_support import wall
from scipy.optimize import minimize
from scipy.stats import norm

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, PfsgdWarning, plan

N, DT = 10, 0.1


def moments(u, s, s0, k):
    """The mean and the variance of x at t_0 ... t_N."""
    steps = np.concatenate([[0], u * DT]), np.concatenate([[s0**2], (s + k * u) ** 2 * DT])
    return np.cumsum(steps[0]) - 1, np.cumsum(steps[1])


def exact_cost(u, *noise):
    mean, variance = moments(u, *noise)
    return DT * (5 * ((mean[:-1] - 0.2) ** 2 + variance[:-1]).sum() + u @ u / 2)


@pytest.mark.parametrize(("s", "k", "p"), [(0.4, 0, 0.95), (0.05, 0.3, 0.9), (0.2, 0, 0.998)])
def test_a_gaussian_plan_is_optimal_and_takes_the_risk_asked(s, k, p):
    def room(u):
        mean, variance = moments(u, s, 0.1, k)
        return -(mean + norm.ppf(p) * np.sqrt(variance))[1:]

    limit = {"type": "ineq", "fun": room}
    best = minimize(exact_cost, np.zeros(N), (s, 0.1, k), constraints=limit, tol=1e-10)
    result = plan(wall(s=s, k=k, p=p))
    mean, variance = moments(result.controls[:, 0], s, 0.1, k)
    risk = norm.cdf(mean / np.sqrt(variance)).max()
    assert result.converged
    assert exact_cost(result.controls[:, 0], s, 0.1, k) == pytest.approx(best.fun, rel=1e-2)
    assert risk == pytest.approx(1 - p, rel=0.2)
    assert 1 - result.constraints["wall"].probability == pytest.approx(risk, rel=0.2)


@pytest.mark.parametrize(("share", "highest"), [(0.1, -0.5), (0.02, 0.0)])
def test_a_second_mode_counts_only_if_it_is_likelier_than_the_risk(share, highest):
    result = plan(wall(s=0, s0=0, far=0.5, share=share, **{"time.horizon": 3, "time.substeps": 8}))
    assert result.states[:, 0].max() == pytest.approx(highest, abs=1e-3)
    assert result.constraints["wall"].probability >= 0.95


def test_a_probability_too_near_one_is_refused_with_the_limit():
    with pytest.raises(InputError, match=r"the limit is 0\.9999"):
        plan(wall(p=1 - 1e-7))


def test_feedback_keeps_a_long_corridor_feasible_at_about_the_least_effort():
    model = compile_problem(
        {
            "time": {"horizon": 10, "steps": 25},
            "states": {"x": 0},
            "controls": ["u"],
            "noises": ["W"],
            "dynamics": {"dx": "u*dt + 0.1*dW"},
            "observations": {"y": "normal(x, 0.001)"},
            "constraints": {"lane": "-0.2 <= x <= 0.2"},
            "cost": {"running": "u^2"},
        }
    )
    with pytest.warns(PfsgdWarning, match="`lane` is missed"):
        assert plan(model).status == "infeasible"
    result = plan(model, policy="feedback")
    variance, dt = (0.2 / norm.ppf(0.95)) ** 2, 0.4
    steady_gain = (1 - np.sqrt(1 - 0.01 * dt / variance)) / dt
    assert result.converged
    assert result.gains.shape == (25, 1, 1)
    assert result.constraints["lane"].probability > 0.94
    assert result.cost == pytest.approx(10 * steady_gain**2 * variance, rel=0.25)
