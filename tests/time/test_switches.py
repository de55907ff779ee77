"""A switch in time that lies on the grid acts on the right step, whatever the rounding."""

import numpy as np
import pytest
from time_support import model_of, path

import pfsgd_runtime as rt

UNTIL = [
    "where(t < c, 1, 0)",
    "where(t <= c, 1, 0)",
    "1 - (t > c)",
    "Heaviside(c - t)",
    "(1 - sign(t - c))/2",
    "(t/c < 1 and x[0] > -1)",
    "where(sin(pi*t/c) > 0 and t < 1.5*c, 1, 0)",
]


@pytest.mark.parametrize("integrator", ["euler", "rk4", "implicit"])
def test_every_spelling_gives_the_same_integral_on_any_grid(integrator):
    model = model_of(
        {"dx": f"[{', '.join(UNTIL)}]*dt"},
        {"x": f"zeros({len(UNTIL)})"},
        integrator=integrator,
        parameters={"c": 0.5},
        cost={"running": "t >= c"},
    )
    random = np.random.default_rng(0)
    for _ in range(40):
        steps, tenths = int(random.integers(2, 40)), int(random.integers(1, 30))
        c, horizon = random.integers(1, steps) * tenths / 10, steps * tenths / 10
        settings = {"time.steps": steps, "time.horizon": horizon, "c": c}
        states, costs = path(model.with_settings(settings))
        assert states[-1] == pytest.approx(c, rel=1e-12)
        assert costs[0] == pytest.approx(horizon - c, rel=1e-12)


def test_a_sawtooth_restarts_on_its_step():
    model = model_of({"dx": "wrap(10*pi*t)*dt"}, {"x": 0}, 0.7, 7, "rk4")
    assert path(model)[0][:, 0] == pytest.approx([0, 0.05 * np.pi] * 4, abs=1e-12)


def test_a_guard_still_guards():
    drift = "[where(t > 0, sin(t)/t, 1), where(t <= 0, 0, x[0]/t), where(t >= 0.3, sqrt(t-0.3), 0)]"
    states, _ = path(model_of({"dx": f"{drift}*dt"}, {"x": "zeros(3)"}, 0.7, 7))
    assert states[1] == pytest.approx([0.1, 0, 0])
    assert states[-1, 2] == pytest.approx(0.1 * np.sqrt([0.1, 0.2, 0.3]).sum())


def test_at_one_time_the_comparisons_keep_their_meaning():
    tests = "[t < 0.3, t <= 0.3, 0.3 <= t <= 0.3, Heaviside(t - 0.3), sign(t - 0.3)]"
    model = model_of({"x_next": tests}, {"x": "zeros(5)"}, 0.7, 7)
    assert model.times()[3] != 0.3
    expected = [[1, 1, 0, 0, -1], [0, 1, 1, 0.5, 0], [0, 0, 0, 1, 1]]
    assert path(model)[0][3:6].tolist() == expected


def test_the_planner_the_filter_and_the_sensors_agree():
    model = model_of(
        {"dx": "(where(t < 0.3, 10, 0) + u)*dt"},
        {"x": 0},
        0.7,
        7,
        "rk4",
        controls=["u"],
        observations={"y": "normal(x + 100*(t < 0.3), 1)"},
        cost={"running": "u^2", "terminal": "(x - 3)^2"},
    )
    assert rt.plan(model).cost == pytest.approx(0, abs=1e-12)
    result = rt.filter_log(model, {"y": [101, 102, 3, 3, 3, 3, 3], "u": np.zeros(7)})
    assert result.log_likelihood == pytest.approx(-3.5 * np.log(2 * np.pi))
