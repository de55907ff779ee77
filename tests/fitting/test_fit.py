"""`fit` against closed forms and SciPy, and what it says when the data do not decide."""

import math

import numpy as np
import pytest
from fit_support import TRUTH, joint_log_density, lag, lag_log
from scipy.optimize import minimize

from pfsgd_compile import compile_problem
from pfsgd_runtime import ComputationError, InputError, Model, fit

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")


def problem(parameters, dynamics, y, **more):
    states = {"x": "x0" if "x0" in parameters else 0}
    base = {"time": {"horizon": 1, "steps": 1}, "parameters": parameters, "states": states}
    return compile_problem(base | {"dynamics": dynamics, "observations": {"y": y}} | more)


def test_the_top_is_that_of_the_joint_density():
    log = lag_log(40)

    def cost(p):
        tau, gain, q, r = p
        steps = [(np.eye(1) * (1 - 1 / tau), gain * u / tau, q * q) for u in log["u"]]
        return -joint_log_density(np.zeros(1), r * r, steps, np.eye(1), r * r, log["y"])

    best, found = minimize(cost, list(TRUTH.values()), tol=1e-6), fit(lag(), log)
    assert (found.status, found.converged, found.method) == ("converged", True, "kalman")
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert list(found.estimates.values()) == pytest.approx(best.x, rel=2e-3)
    assert found.model.parameters["tau"] == found.estimates["tau"]


def test_a_regression_has_its_closed_form_and_errors():
    t = np.arange(1.0, 51)
    X = np.column_stack([t**0, t, np.sin(t)])
    y = X @ [3e6, -2e-3, 40] + np.random.default_rng(0).normal(size=50)
    model = problem({"c": "zeros(3)", "r": 50}, {"dx": 0}, "normal(dot(c, [1, t, sin(t)]), r)")
    found = fit(model, {"y": y}, ["c", "r"])
    exact, (squares,), *_ = np.linalg.lstsq(X, y)
    errors = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * squares / 50)
    assert (found.method, found.warnings) == ("direct", ())
    assert (found.estimates["c"] - exact) / errors == pytest.approx(0, abs=1e-3)
    assert found.standard_errors["c"] == pytest.approx(errors, rel=1e-3)
    assert found.standard_errors["r"] == pytest.approx(math.sqrt(squares / 50 / 100), rel=1e-3)
    assert list(fit(found.model, {"y": y}, "c[1], r").estimates) == ["c[1]", "r"]


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e9])
def test_any_units_from_the_same_start(unit):
    log = lag_log()
    usual, scaled = fit(lag(), log), fit(lag(), log | {"y": log["y"] * unit})
    for name in TRUTH:
        expected = usual.estimates[name] * (1 if name == "tau" else unit)
        assert scaled.estimates[name] == pytest.approx(expected, rel=1e-3)


def test_intervals_cover_the_truth():
    model, covered = lag(), []
    for seed in range(60):
        found = fit(model, [lag_log(200, 2 * seed), lag_log(100, 2 * seed + 1)])
        assert (found.converged, found.warnings) == (True, ())
        covered += [abs(v - TRUTH[name]) < 1.96 * error for name, v, error in found.rows()]
    assert 0.91 < np.mean(covered) < 0.985


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    found = fit(lag(), lag_log(), ["tau", "gain", "spare", "q", "r"])
    usual = fit(lag(), lag_log())
    (warning,) = found.warnings
    assert "cannot tell `gain` and `spare` apart" in warning
    assert found.converged
    assert found.standard_errors["gain"] == found.standard_errors["spare"] == math.inf
    assert found.standard_errors["tau"] == pytest.approx(usual.standard_errors["tau"], rel=1e-2)


def test_a_parameter_with_no_effect_is_named():
    found = fit(lag(), lag_log(gain=0) | {"u": np.zeros(200)})
    assert "say nothing about `gain`" in found.warnings[0]
    assert (found.estimates["gain"], found.standard_errors["gain"]) == (pytest.approx(1), math.inf)


def test_a_parameter_on_its_bound_is_named():
    free = {"tau": None, "gain": {"max": 1.5}, "q": None, "r": None}
    found, fixed = fit(lag(), lag_log(), free), fit(lag(gain=1.5), lag_log(), "tau,q,r")
    assert "`gain` ends on its bound, 1.5" in found.warnings[0]
    assert found.estimates == pytest.approx(fixed.estimates | {"gain": 1.5}, rel=1e-3)
    assert math.isnan(found.standard_errors["gain"])
    assert found.standard_errors["q"] == pytest.approx(fixed.standard_errors["q"], rel=1e-2)


def test_a_noise_that_is_absent_ends_at_zero_and_one_that_starts_there_leaves():
    ends = [fit(lag(), lag_log(seed=seed, q=0)) for seed in range(6)]
    assert all(found.converged for found in ends)
    assert any(f.estimates["q"] == 0 and "`q` ends on its bound" in f.warnings[0] for f in ends)
    assert fit(lag(q=0), lag_log()).estimates == pytest.approx(
        fit(lag(), lag_log()).estimates, 1e-3
    )


def test_a_wrong_frequency_is_left_for_the_right_one():
    t = np.arange(1, 401) / 10
    y = np.cos(2.1 * t) * np.exp(-t / 50) + 0.1 * np.random.default_rng(0).normal(size=400)
    model = problem(
        {"w": 1.2, "d": 0.1, "r": 0.3},
        {"dx": "v*dt", "dv": "(-w^2*x - d*v)*dt"},
        "normal(x, r)",
        states={"x": 1, "v": 0},
        time={"horizon": 1, "steps": 10, "integrator": "rk4"},
    )
    found = fit(model, {"t": t, "y": y}, {name: {"min": 0} for name in "wdr"})
    assert (found.estimates["w"], found.warnings) == (pytest.approx(2.1, abs=0.005), ())


def test_a_second_top_that_is_as_high_is_named():
    """The rates into and out of a compartment can change places."""
    t = np.arange(1.0, 13)
    y = 0.9**t - 0.4**t + 0.005 * np.random.default_rng(0).normal(size=12)
    model = problem(
        {"into": 0.25, "out": 0.25, "size": 3},
        {"dose_next": "dose - into*dose", "x_next": "x + into*dose - out*x"},
        "normal(size*x, 0.005)",
        states={"dose": 1, "x": 0},
    )
    (warning,) = fit(model, {"y": y}, {name: {"min": 0} for name in model.parameters}).warnings
    assert "quite different ones, into = " in warning


def test_doubts_about_the_model_and_its_time_step():
    assert "follow a pattern" in fit(lag(q=0), lag_log(q=1), "tau,gain,r").warnings[0]
    assert "far larger" in fit(lag(q=0, r=0.1, tau=8), lag_log(q=0), "gain").warnings[0]
    y = np.exp(-np.arange(1, 21) / 4) + 1e-3 * np.random.default_rng(0).normal(size=20)
    model = problem({"k": 1, "x0": 1}, {"dx": "-k*x*dt"}, "normal(x, 1e-3)")
    assert "time.substeps" in fit(model, {"y": y}, "k").warnings[0]
    assert not fit(model.with_settings({"time.substeps": 400}), {"y": y}, "k").warnings


@pytest.mark.parametrize(
    ("logs", "free", "message"),
    [
        (None, [], "no parameter is free"),
        (None, "tua", "tau"),
        (None, "x", "is a state"),
        (None, "tau[2]", "no element"),
        (None, 3, "give the names"),
        (None, {"tau": (1, 2)}, "write them as"),
        (None, {"tau": {"min": 5}}, "starts at 3"),
        ([], None, "no log"),
        ([lag_log(), {"y": [1]}], None, "log 2: "),
        ({"u": [1], "y": [math.nan]}, None, "every reading"),
    ],
)
def test_mistakes(logs, free, message):
    with pytest.raises(InputError, match=message):
        fit(lag(), lag_log() if logs is None else logs, free)


def test_what_cannot_be_fitted():
    with pytest.raises(InputError, match="no equations"):
        fit(Model(lag().source), lag_log())
    timed = problem({"T": 1}, {"dx": "T*dt"}, "normal(x, 1)", time={"horizon": "T", "steps": 1})
    with pytest.raises(InputError, match="time grid"):
        fit(timed, {"y": [1]}, "T")
    with pytest.raises(ComputationError, match=r"log\(x - a\)"):
        fit(problem({"a": 1}, {"dx": "log(x - a)*dt"}, "normal(x, 1)"), {"y": [1]}, "a")
