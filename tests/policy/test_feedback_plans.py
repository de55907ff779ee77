"""`plan` with `policy="feedback"`, against exact optima."""

import numpy as np
import pytest
from policy_problems import (
    DT,
    END,
    NOISE,
    SENSOR,
    START,
    STEPS,
    A,
    B,
    Q,
    R,
    balance,
    kalman,
    riccati,
    scalar,
)
from scipy.optimize import minimize

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, load_model, plan, simulate

pytestmark = pytest.mark.filterwarnings("ignore:the time step is too coarse")


@pytest.fixture(scope="module")
def lqg():
    return plan(balance(), policy="feedback", batch=4096)


def test_on_a_linear_quadratic_gaussian_problem_the_gains_are_riccatis(lqg):
    assert lqg.converged
    np.testing.assert_allclose(lqg.gains, riccati()[0], rtol=1e-6, atol=1e-6)
    assert lqg.cost == pytest.approx(kalman()[1], abs=4 * lqg.cost_se)
    assert lqg.cost_se < 0.005 * lqg.cost


def test_following_the_law_with_a_kalman_filter_costs_what_the_plan_says(lqg):
    random, count = np.random.default_rng(0), 40_000
    x, m, cost = random.normal(START, 0.1, (count, 2)), np.tile(START, (count, 1)), 0
    for i, L in enumerate(kalman()[0]):
        u = lqg.controls[i] + (m - lqg.reference[i]) @ lqg.gains[i].T
        cost += ((x @ Q) * x).sum(axis=1) + ((u @ R) * u).sum(axis=1)
        x, m = x @ A.T + u @ B.T + random.normal(size=x.shape) @ NOISE**0.5, m @ A.T + u @ B.T
        m += np.outer(random.normal(x[:, 0], SENSOR) - m[:, 0], L)
    assert (cost + ((x @ END) * x).sum(axis=1)).mean() == pytest.approx(lqg.cost, rel=0.015)
    assert lqg.reference.shape == (STEPS, 2)
    assert lqg.t[-1] == DT * STEPS


def test_a_plan_detours_to_a_light_that_the_gradient_cannot_see():
    """Away from the light the sensor is evenly poor. The best detour is a fixed one, c(t)."""
    steps, dt = 16, 1 / 8
    model = compile_problem(
        {
            "time": {"horizon": 2, "steps": steps},
            "states": {"x": "normal(0, 1)", "c": 0},
            "controls": {"u": None, "w": None},
            "dynamics": {"dx": "u*dt", "dc": "w*dt"},
            "observations": {"y": "normal(x, 10 - 9.9*exp(-(c - 2)^4))"},
            "cost": {"running": "(u^2 + w^2)/10", "terminal": "10*x^2 + c^2"},
        }
    )
    values = [10.0]
    for _ in range(steps):
        values.insert(0, 1 / (1 / values[0] + 10 * dt))

    def exact(c):
        doubts = 1 / np.cumsum([1, *(10 - 9.9 * np.exp(-((c - 2) ** 4))) ** -2.0])
        moving = (np.diff(c, prepend=0) ** 2).sum() / (10 * dt) + c[-1] ** 2
        return moving - np.diff(doubts) @ values[1:] + 10 * doubts[-1]

    best = minimize(exact, np.interp(range(steps), [-1, 7, 15], [0, 2, 0])).fun
    assert exact(np.zeros(steps)) > 8 * best
    result = plan(model, policy="feedback", batch=1024)
    assert result.states[:, 1].max() > 1.5
    assert result.cost == pytest.approx(best, rel=0.05)


def test_an_estimate_that_leaves_the_models_domain_does_not_spoil_the_plan():
    model = scalar(
        "(u - sqrt(x)*x)*dt",
        "(x - 0.2)^2 + u^2/10",
        start="lognormal(-2, 1)",
        sensor="normal(log(x), 0.3)",
        controls={"u": {"min": 0}},
        noises=[],
    )
    assert plan(model, policy="feedback", batch=512).cost < plan(model).cost


def test_with_nothing_measured_the_gains_are_zero():
    model = scalar("u*dt + dW", "x^2 + u^2", observations={})
    result = plan(model, policy="feedback")
    assert result.gains.shape == (16, 1, 1)
    assert not result.gains.any()
    assert (result.controls == plan(model).controls).all()
    assert plan(model).gains is None


@pytest.mark.parametrize(
    "settings", [{"method": "paper"}, {"step_size": 0.1}, {"feedback": "none"}], ids=str
)
def test_settings_that_cannot_count_on_feedback_are_refused(settings):
    with pytest.raises(InputError, match=r"solver.policy is feedback.*open-loop"):
        simulate(balance(), policy="feedback", **settings)


def test_a_module_without_the_estimates_kernels_runs_open_loop_unless_feedback_is_asked_for(
    tmp_path,
):
    model = balance(time={"horizon": 1, "steps": 5})
    (tmp_path / "old.py").write_text(model.source.replace("def predict(", "def unused("))
    old = load_model(tmp_path / "old.py")
    assert simulate(old).cost == simulate(model, policy="open-loop").cost
    with pytest.raises(InputError, match="pfsgd compile"):
        plan(old, policy="feedback")
