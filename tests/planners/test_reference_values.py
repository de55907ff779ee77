"""The paper's two examples, against their known optima."""

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import plan, simulate


def lq_closed_form(t, s=0.1):
    a = np.full((4, 4), 0.2) + 0.8 * np.eye(4)

    def c(t):
        return np.stack([t**2 / 2, np.sin(t), t**3 / 3, np.cos(2 * np.pi * t)], axis=-1)

    m = np.log((1 + 2 * s**2) / (1 + s**2)) * a @ a / s**2
    end = np.linalg.solve(np.eye(4) + m, m @ c(1.0))
    return (c(1.0) - c(t) - end) @ a / (1 + s**2 + s**2 * (1 - t))[:, None]


@pytest.mark.parametrize(
    ("steps", "cost", "distance"),
    [(50, 11.403241, 0.04556), (200, 11.416785, 0.01137), (800, 11.41998, 0.00284)],
)
def test_lq_reaches_the_discrete_optimum_which_tends_to_the_closed_form(steps, cost, distance):
    result = plan(compile_problem("lq").with_settings({"time.steps": steps}))
    assert result.converged
    assert result.cost_se < 2e-4
    assert result.cost == pytest.approx(cost, abs=4 * result.cost_se + 1e-5)
    error = result.controls - lq_closed_form(result.t[:-1])
    assert np.sqrt((error**2).sum() / steps) == pytest.approx(
        distance, abs=4e-4 if steps < 800 else 2.5e-3
    )  # sampling adds in quadrature


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({}, 1e-3),
        ({"iterations": 200}, 1e-3),
        ({"iterations": 20, "batch": 16_384}, 3e-3),
        ({"step_size": 0.2, "iterations": 200, "batch": 64}, 0.02),
        ({"method": "full-gradient", "particles": 100, "batch": 2}, 5e-3),
        ({"method": "paper", "iterations": 5000}, 0.08),  # its adjoint is off by O(dt)
    ],
)
def test_every_method_finds_the_first_lq_control(settings, tolerance):
    result = plan(compile_problem("lq"), **settings)
    assert result.converged
    if "iterations" in settings:
        assert result.iterations == settings["iterations"]
    expected = (0.01739, 0.17744, -0.06341, -0.52721)
    np.testing.assert_allclose(result.controls[0], expected, atol=tolerance)


def dubins_expected_cost(controls, v=np.pi / 2, s=0.1, dt=0.02):
    """Exactly, since the heading is Gaussian. Position is the complex number y + i x."""
    t = np.arange(51) * dt
    heading = np.exp(1j * (np.pi / 2 + dt * np.r_[0, controls.cumsum()][:50]))
    mean = np.r_[0, (v * dt * heading * np.exp(-(s**4) * t[:50] / 2)).cumsum()]
    pairs = np.outer(heading, heading.conj()).real * np.exp(
        -(s**4) * abs(t[:50, None] - t[:50]) / 2
    )
    square = np.r_[0, np.diag(pairs.cumsum(0).cumsum(1))] * (v * dt) ** 2 + 2 * s**2 * t
    target = 1 - np.cos(np.pi * t / 2) + 1j * np.sin(np.pi * t / 2)
    miss = square - 2 * (mean * target.conj()).real + abs(target) ** 2
    return 10 * miss[:50].sum() * dt + (controls**2).sum() * dt / 2 + 20 * miss[50]


def test_dubins_plans():
    model = compile_problem("dubins")
    quiet = plan(model.with_parameters(sigma=0))
    assert (quiet.cost, quiet.cost_se) == (pytest.approx(0.97408, abs=1e-5), 0)
    noisy = plan(model)
    expected = (-1.777, -1.794, -1.379, -0.567, 0)
    np.testing.assert_allclose(noisy.controls[[0, 10, 25, 40, 49], 0], expected, atol=3e-3)
    # 1.4706 is a Monte Carlo figure, 0.2% below the exact cost of its own plan.
    assert dubins_expected_cost(noisy.controls) == pytest.approx(1.4706, rel=3e-3)
    assert plan(model.with_parameters(v=1)).cost == pytest.approx(6.386, abs=0.02)


def test_the_standard_error_of_a_plans_cost_is_honest():
    plans = [plan(compile_problem("dubins"), seed=seed) for seed in range(20)]
    costs, error = np.array([p.cost for p in plans]), np.mean([p.cost_se for p in plans])
    assert costs.mean() == pytest.approx(dubins_expected_cost(plans[0].controls), abs=2e-3)
    assert 0.6 < costs.std(ddof=1) / error < 1.5


def test_dubins_gains_from_feedback_on_paired_noise():
    model = compile_problem("dubins")
    blind = simulate(model, runs=600, feedback="none", particles=16).costs
    for feedback, gain, known_to in (("belief", -0.068, 0.007), ("state", -0.149, 0.009)):
        change = simulate(model, runs=600, feedback=feedback).costs - blind
        error = change.std(ddof=1) / np.sqrt(len(change))
        assert error < 0.015  # unpaired runs would give 0.04
        assert change.mean() == pytest.approx(gain, abs=3 * np.hypot(error, known_to))
