"""The kernels against a NumPy transcription of asymmetric.yaml and of the method's equations."""

from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import path_gradient

FILE = Path(__file__).with_name("asymmetric.yaml")
HORIZON, STEPS = 0.8, 7
X0 = np.array([0.3, -0.6])


def shared(t, state, control):
    x, y = state
    return np.sin(x * y + t) + 0.7 * control[0], np.exp(-(x**2)) / (2 + np.cos(y))


def b(t, state, control):
    (x, y), (u, w), (mix, damping) = state, control, shared(t, state, control)
    return np.array([mix * y + 0.4 * w**2 + t * x, 0.3 * x * u - damping * w + np.cos(3 * t)])


def sigma(t, state, control):
    (x, y), (u, w), (mix, damping) = state, control, shared(t, state, control)
    return np.array([[0.3 * mix, 0, (0.2 + t) * u * y], [damping, 0.4 * x * w, -0.1 * t]])


def f(t, state, control):
    (x, y), (u, w), (mix, _) = state, control, shared(t, state, control)
    return (x - t) ** 2 * (1 + w**2) + mix**2 + np.tanh(y * u)


def h(state):
    return state[0] ** 3 * state[1] + HORIZON * np.exp(state[1])


def jacobian(function, point):
    """By a complex step, which is exact to rounding. The variable's axes come last."""
    steps = 1e-30j * np.eye(point.size).reshape(-1, *point.shape)
    columns = np.stack([np.imag(function(point + step)) * 1e30 for step in steps], axis=-1)
    return columns.reshape(columns.shape[:-1] + point.shape)


def by_x(function, t, x, u):
    return jacobian(lambda moved: function(t, moved, u), x)


def by_u(function, t, x, u):
    return jacobian(lambda moved: function(t, x, moved), u)


def follow(controls, dW, integrator="euler"):
    """The states and the cost of one path."""
    dt, states, cost = HORIZON / len(dW), [X0], 0.0
    for i, u in enumerate(controls.repeat(len(dW) // STEPS, axis=0)):
        t, x = i * dt, states[-1]

        def rate(offset, slope, t=t, x=x, u=u):
            point = t + offset * dt, x + offset * dt * slope[:2], u
            return np.append(b(*point), f(*point))

        slope = k1 = rate(0, np.zeros(3))
        if integrator == "rk4":
            k2 = rate(0.5, k1)
            k3 = rate(0.5, k2)
            slope = (k1 + 2 * k2 + 2 * k3 + rate(1, k3)) / 6
        states.append(x + slope[:2] * dt + sigma(t, x, u) @ dW[i])
        cost += slope[2] * dt
    return states, cost + h(states[-1])


def inputs(substeps=1):
    random, fine = np.random.default_rng(1), STEPS * substeps
    return random.normal(0, 0.5, (STEPS, 2)), random.normal(0, (HORIZON / fine) ** 0.5, (fine, 3))


@pytest.mark.parametrize("substeps", [1, 3])
@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_cost_and_gradient_equal_the_transcription(integrator, substeps):
    model = compile_problem(FILE, {"time.integrator": integrator, "time.substeps": substeps})
    controls, dW = inputs(substeps)
    cost, gradient = path_gradient(model, X0, controls, dW)
    assert cost == pytest.approx(follow(controls, dW, integrator)[1], rel=1e-13)
    exact = jacobian(lambda moved: follow(moved, dW, integrator)[1], controls)
    np.testing.assert_allclose(gradient, exact, rtol=1e-11)

    steps = 1e-6 * np.eye(controls.size).reshape(-1, *controls.shape)
    ends = [[path_gradient(model, X0, controls + s * d, dW)[0] for d in steps] for s in (1, -1)]
    np.testing.assert_allclose(gradient.ravel(), np.subtract(*ends) / 2e-6, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_papers_adjoint_equals_its_transcription(integrator):
    controls, dW = inputs()
    dt, (X, _) = HORIZON / STEPS, follow(controls, dW, integrator)
    Y, Z, expected = jacobian(h, X[-1]), np.zeros((2, 3)), np.zeros_like(controls)
    for i in reversed(range(STEPS)):
        ahead, here = ((i + 1) * dt, X[i + 1], controls[i]), (i * dt, X[i], controls[i])
        slope = Y @ by_x(b, *ahead) + np.tensordot(Z, by_x(sigma, *ahead)) + by_x(f, *ahead)
        Y, Z = Y + slope * dt, np.outer(Y, dW[i]) / dt
        expected[i] = Y @ by_u(b, *here) + np.tensordot(Z, by_u(sigma, *here)) + by_u(f, *here)
    model = compile_problem(FILE, {"time.integrator": integrator})
    _, gradient = path_gradient(model, X0, controls, dW, adjoint="paper")
    np.testing.assert_allclose(gradient, expected * dt, rtol=1e-11)


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_the_integrators_converge_at_their_orders(integrator, order):
    model, (controls, _) = compile_problem(FILE, {"time.integrator": integrator}), inputs()
    finer = (model.with_settings({"time.substeps": count}) for count in (4, 8, 16))
    changes = np.diff([path_gradient(each, X0, controls, None)[0] for each in finer])
    assert np.log2(changes[0] / changes[1]) == pytest.approx(order, abs=0.15)


def test_the_models_functions_have_the_documented_axes():
    model, point = compile_problem(FILE), (0.3, X0, np.array([0.5, -1.1]))
    for function in (b, sigma, f):
        name = function.__name__
        np.testing.assert_allclose(getattr(model, name)(*point), function(*point), rtol=1e-14)
        for suffix, derivative in (("_x", by_x), ("_u", by_u)):
            found = getattr(model, name + suffix)(*point)
            np.testing.assert_allclose(found, derivative(function, *point), rtol=1e-13, strict=True)
    assert model.h(X0) == pytest.approx(h(X0), rel=1e-14)
    np.testing.assert_allclose(model.h_x(X0), jacobian(h, X0), rtol=1e-13)
