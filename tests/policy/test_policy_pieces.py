"""A policy's gradient, filter and starting gains, each against independent truth."""

import numpy as np
import pytest
from policy_problems import DOUBT, START, STEPS, balance, kalman, riccati, scalar

from pfsgd_compile.inspection import as_text, check_derivatives
from pfsgd_runtime import Model
from pfsgd_runtime.native import Floats, Host, View
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.policy.fit import Fit, improve
from pfsgd_runtime.planners.policy.matrices import make_convex, whiten
from pfsgd_runtime.planners.policy.paths import PolicyPaths, draw_noise
from pfsgd_runtime.planners.policy.starts import draw_starts
from pfsgd_runtime.system import tabulated


def fit_of(model, blocks, threads=1):
    system = tabulated(model, ("forward", "backward"))
    paths = PolicyPaths(system, Host(threads), model.steps, blocks, sees_state=False)
    paths.steps, paths.blocks, paths.centre[:] = model.steps, blocks, START[: system.states]
    normals = np.random.default_rng(0).normal(size=paths.starts.shape)
    paths.starts[:] = paths.centre[:, None] + DOUBT[0, 0] ** 0.5 * normals
    draw_noise(paths, 1, 1.0)
    return Fit(paths, model.steps)


def policy_check(model):
    return next(each for each in check_derivatives(model) if each.name == "policy gradient")


def test_the_gradient_is_that_of_the_cost_with_every_kind_of_sensor():
    sensors = {
        "a": "normal(x, 0.1 + (v - u)^2)",
        "b": "wrapped_normal(atan2(x, 2 + v), 0.1)",
        "c": {"distribution": "student_t(3, x*v, 0.2)", "every": 3},
        "d": "poisson(20*exp(x/4))",
    }
    time = {"horizon": 1, "steps": 6, "substeps": 2, "integrator": "rk4"}
    dynamics = {"dx": "(v + sin(w))*dt", "dv": "(u*w - x^3)*dt + (0.2 + u*x)*dW"}
    assert policy_check(balance(observations=sensors, time=time, dynamics=dynamics)).passed


def test_a_wrong_adjoint_of_the_sensors_fails_the_check():
    source = scalar("u*dt + dW", "x^2 + u^2", sensor="normal(sin(x), 0.1)").source
    assert policy_check(Model(source)).passed
    assert not policy_check(Model(source.replace("Y[1, 0] = -", "Y[1, 0] = "))).passed


def test_inspect_shows_the_innovation_and_its_slopes():
    text = as_text(scalar("u*dt + dW", "x^2 + u^2", sensor="normal(sin(x), exp(u))"))
    lines = [line.strip() for line in text.partition("Feedback plans")[2].splitlines()]
    assert {"d_y = sin(x) - sin(m_x)", "s_y = exp(u)", "W_x = cos(x)*w_y"} <= set(lines)


@pytest.mark.parametrize("every", [1, 3])
def test_on_a_linear_model_the_filter_is_kalmans(every):
    fit = fit_of(
        balance(observations={"y": {"distribution": "normal(x, 0.05)", "every": every}}), 512
    )
    fit.sweep()
    gains = fit.paths.policy.kalman[:, 0].reshape(STEPS, 2)
    np.testing.assert_allclose(gains, kalman(every)[0], rtol=0.04, atol=0.04)


def test_on_a_linear_quadratic_problem_one_round_gives_riccatis_law():
    fit = fit_of(balance(), 16)
    for _ in range(2):
        improve(fit, 1e-3, 10)
    gains = fit.paths.policy.terms[:, :2].reshape(STEPS, 2, 2)
    np.testing.assert_allclose(gains, riccati()[0], rtol=1e-7, atol=1e-7)


def test_noise_that_grows_with_the_control_makes_the_gains_cautious():
    fit, dt, S, exact = fit_of(scalar("u*dt + 0.5*u*dW + dV", "x^2 + u^2/10"), 1), 1 / 8, 0, []
    for _ in range(16):
        exact.insert(0, -S * dt / (dt / 10 + S * (dt**2 + 0.25 * dt)))
        S = dt + S * (1 + dt * exact[0])
    fit.sweep()
    fit.solve_riccati(1.0)
    np.testing.assert_allclose(fit.riccati.gains[:, 0], exact, atol=1e-8)


def test_the_cost_and_its_gradient_are_the_same_on_any_number_of_threads():
    fits = [fit_of(balance(), 512, threads) for threads in (1, 3)]
    for fit in fits:
        improve(fit, 1e-3, 2)
    assert fits[0].cost == fits[1].cost
    assert (fits[0].paths.policy.terms == fits[1].paths.policy.terms).all()


def test_the_starts_are_live_particles_with_the_beliefs_mean_and_spread():
    paths, belief, random = fit_of(balance(), 8).paths, Particles(2, 992), np.random.default_rng(1)
    belief.x[:] = random.lognormal(size=belief.x.shape) ** 0.5
    belief.weights[:] = random.uniform(size=belief.weights.shape) * (belief.x[:, 0] > 0.8)
    x, weights = belief.x.transpose(1, 0, 2).reshape(2, -1), belief.weights.ravel()
    belief.block_weights[:], belief.mean[:] = (
        belief.weights.sum(axis=1),
        x @ weights / weights.sum(),
    )
    belief.std[:] = np.sqrt(np.diag(np.cov(x, aweights=weights)))
    for key in range(10):
        draw_starts(paths, belief, key)
        assert np.isin(paths.starts[:, 0], x[0, weights > 0]).all()
        # Plain resampling would miss the mean by 0.09 spreads.
        assert (abs(paths.starts.mean(axis=(0, 2)) - belief.mean) < 0.02 * belief.std).all()
        np.testing.assert_allclose(paths.starts.std(axis=(0, 2)), belief.std, rtol=0.4)


@pytest.mark.parametrize("seed", range(5))
def test_whitening_inverts_a_covariance_over_its_independent_variables(seed):
    factor = np.random.default_rng(seed).normal(size=(5, 7))
    factor[2] = factor[0] - 2 * factor[1]
    matrix, out = factor @ factor.T, np.zeros((5, 5))
    whiten(View(matrix, Floats), 5, View(out, Floats))
    np.testing.assert_allclose(out @ matrix @ out.T, np.diag([1.0, 1, 0, 1, 1]), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_making_a_matrix_convex_reverses_its_negative_eigenvalues(seed):
    random = np.random.default_rng(seed)
    scaled, units = random.normal(size=(6, 6)), 10 ** random.uniform(-3, 3, 6)
    values, vectors = np.linalg.eigh(scaled + scaled.T)
    matrix = (scaled + scaled.T) / np.outer(units, units)
    make_convex(View(matrix, Floats), 6, View(units, Floats), View(np.zeros((7, 6)), Floats))
    expected = vectors * abs(values) @ vectors.T
    np.testing.assert_allclose(matrix * np.outer(units, units), expected, atol=1e-4)
