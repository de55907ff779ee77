"""Discrete-time models, which give `x_next`."""

import numpy as np
import pytest
from time_support import failed_checks, model_of, path

import pfsgd_runtime as rt
from pfsgd_compile.diagnostics import ProblemError
from pfsgd_runtime.errors import InputError


def test_the_map_is_taken_as_written():
    dynamics = {"x_next": "1e-30*x", "y_next": "y*exp(-dt) + x*dW", "z_next": 0, "k_next": "k"}
    model = model_of(dynamics, {"x": 1e20, "y": 1, "z": 3, "k": 2}, 0.3, 3, noises=["W"])
    states, _ = path(model, dW=[[1e-20], [0], [0]])
    assert states[1:, 0] == pytest.approx([1e-10, 1e-40, 1e-70], rel=1e-15, abs=0)
    assert states[1, 1:] == pytest.approx([np.exp(-0.1) + 1, 0, 2])
    assert model._layout.constant_states == ("k",)


@pytest.fixture(scope="module")
def delayed():
    return model_of(
        {"x_next": "x/2 + sent[1]", "sent_next": "[u, sent[0]]"},
        {"x": 1, "sent": [0, 0]},
        horizon=6,
        steps=6,
        controls=["u"],
        cost={"running": "(x - 1)^2 + u^2/10", "terminal": "(x - 1)^2"},
    )


def test_a_delay_is_planned_as_least_squares_would(delayed):
    lag = np.arange(7)[:, None] - np.arange(6) - 3
    response = np.where(lag >= 0, 0.5**lag, 0)
    matrix = np.vstack([response, np.eye(6) / np.sqrt(10)])
    best = np.linalg.lstsq(matrix, np.r_[1 - 0.5 ** np.arange(7), np.zeros(6)])[0]
    assert rt.plan(delayed).controls[:, 0] == pytest.approx(best, abs=1e-4)
    paper = rt.plan(delayed, method="full-gradient", iterations=500, step_size=0.1)
    assert paper.controls[:, 0] == pytest.approx(best, abs=1e-4)


def test_its_derivatives_pass_the_check():
    dynamics = {"x_next": "x*exp(1 - x)*(1 - u) + x*u*dW", "a_next": "a + sin(a)*x"}
    sections = {"controls": {"u": {"min": 0, "max": 1}}, "cost": {"running": "-u*x"}}
    model = model_of(dynamics, {"x": 0.5, "a": 1}, noises=["W"], **sections)
    assert failed_checks(model) == []
    assert model._layout.angles == ("a",)


def test_it_has_no_substeps(delayed):
    with pytest.raises(InputError, match=r"no time\.substeps"):
        delayed.with_settings({"time.substeps": 2})


@pytest.mark.parametrize(
    ("dynamics", "integrator", "text"),
    [
        ({"x_next": "y", "y_next": "x"}, "rk4", "has no `integrator`"),
        ({"x_next": "y", "dy": "x*dt"}, None, "mixes discrete and continuous"),
        ({"x_next": "y"}, None, "`y_next: y` for a constant"),
        ({"x_next": "y", "y_nxt": "x"}, None, "did you mean `y_next`"),
        ({"x_next": "y", "y_next": "exp(dW)"}, None, "make the noise a state"),
    ],
)
def test_mistakes(dynamics, integrator, text):
    with pytest.raises(ProblemError, match=text) as caught:
        model_of(dynamics, {"x": 0, "y": 0}, integrator=integrator, noises=["W"])
    assert len(caught.value.diagnostics) == 1
