"""Inputs: known signals, in dynamics, sensors and costs."""

import pickle

import numpy as np
import pytest
from time_support import failed_checks, model_of, path

import pfsgd_runtime as rt
from pfsgd_compile import ProblemError
from pfsgd_runtime import InputError, PfsgdWarning
from pfsgd_runtime.logs.inputs import with_inputs
from pfsgd_runtime.model.inputs import with_forecast
from pfsgd_runtime.reports.tables import tables


@pytest.fixture(scope="module")
def tank():
    return model_of(
        {"dx": "(feed + u)*dt"},
        {"x": 0},
        0.7,
        7,
        "rk4",
        parameters={"a": 3},
        controls=["u"],
        inputs={"feed": "a*t^2", "price": None, "aim": [0, 0]},
        observations={"y": "normal(x + feed, 1)"},
        cost={"running": "price*u + u^2/2", "terminal": "aim[0]*x + aim[1]"},
    )


def test_a_default_is_integrated_as_any_term_of_time(tank):
    model = with_inputs(tank, {"price": 0})
    assert path(model)[0][-1] == pytest.approx(0.7**3)
    assert path(model.with_parameters(a=6))[0][-1] == pytest.approx(2 * 0.7**3)
    assert failed_checks(tank) == []


def test_a_series_delivers_its_integral_wherever_its_rows_lie(tank):
    random = np.random.default_rng(0)
    for t in (np.arange(7) / 10, np.r_[-1, np.sort(random.uniform(0, 0.7, 20)), 0.7]):
        feed = random.normal(size=len(t))
        model = with_inputs(tank, {"t": t, "feed": feed, "price": 0})
        held = np.diff(np.clip(np.r_[t, 1], 0, model.times()[:, None]))
        assert path(pickle.loads(pickle.dumps(model)))[0][:, 0] == pytest.approx(held @ feed)


def test_a_forecast_has_a_value_for_each_step_and_holds_the_last(tank):
    model = with_forecast(tank, 0, {"feed": [1, 2, 3], "price": 4, "aim": [[0, 0], [2, 5]]})
    states, costs = path(model, u=1.0)
    assert np.diff(states[:, 0]) == pytest.approx([0.2, 0.3, 0.4, 0.4, 0.4, 0.4, 0.4])
    assert costs == pytest.approx([4.5 * 0.7, 2 * 2.5 + 5])


@pytest.mark.parametrize(
    ("inputs", "text"),
    [
        ({"feed": 1}, "'price' has no value; give it a column"),
        ({"price": [1, 2, 3]}, r"last row at t = 0\.2, short of the end at t = 0\.7"),
        ({"t": [0.2, 0.7], "price": [1, 2]}, r"starts at t = 0\.2"),
        ({"prize": 1}, "did you mean 'price'"),
        ({"price": np.nan}, "not finite"),
    ],
)
def test_a_missing_or_short_series_is_refused(tank, inputs, text):
    with pytest.raises(InputError, match=text):
        path(with_inputs(tank, inputs))


def test_a_series_cannot_follow_a_horizon_that_is_decided():
    sections = {"decisions": {"T": {"min": 1, "initial": 2}}, "inputs": ["d"]}
    model = model_of({"dx": "d*dt"}, {"x": 0}, "T", 2, cost={"terminal": "(x - 3)^2"}, **sections)
    with pytest.raises(InputError, match="horizon is a decision"):
        with_inputs(model, {"d": [1, 2]})


def test_the_filter_reads_a_logs_inputs_and_needs_no_price(tank):
    feed = np.array([1.0, -2, 4])
    log = {"t": [0.1, 0.3, 0.4], "u": np.zeros(3), "feed": feed, "y": [1.1, -2.3, 4.1]}
    result = rt.filter_log(tank, log)
    assert result.mean[:, 0] == pytest.approx([0.1, -0.3, 0.1])
    assert result.log_likelihood == pytest.approx(-1.5 * np.log(2 * np.pi))


@pytest.mark.parametrize("holds", ["before", "after"])
def test_a_runs_log_holds_its_inputs_as_the_sensors_read_them(holds, tmp_path):
    sections = {"inputs": ["push", "bias"], "log": {"controls": holds}}
    sensors = {"y": "normal(x + bias, 1e-3)"}
    model = model_of({"dx": "push*dt"}, {"x": 0}, 1, 4, observations=sensors, **sections)
    series = dict(zip(model.inputs, np.random.default_rng(0).normal(size=(2, 5)), strict=True))
    run = rt.simulate(with_inputs(model, series))
    (tmp_path / "log.csv").write_text(dict(tables(run))["log.csv"])
    assert rt.filter_log(model, tmp_path / "log.csv").log_likelihood > 4 * np.log(10)


PRICES = np.array([1.0, -2, 3, 0, 5, -1, 2])


def test_a_plan_and_a_run_follow_a_price(tank):
    inputs = {"price": PRICES, "aim[0]": 0.5}
    assert rt.plan(tank, inputs=inputs).controls[:, 0] == pytest.approx(-PRICES - 0.5, abs=1e-3)
    assert rt.simulate(tank, inputs=inputs).controls[:, 0] == pytest.approx(-PRICES - 0.5, abs=1e-3)


def test_a_controller_keeps_its_forecast_through_a_refusal_and_a_save(tank, tmp_path):
    controller = rt.Controller(tank)
    with pytest.raises(InputError, match=r"'price' has no value; pass it, as in act\("):
        controller.act(inputs={"feed": 100})
    controller.act(inputs={"price": 9})
    assert controller.plan[:, 0] == pytest.approx([-9] * 7, abs=1e-3)
    controller.observe()
    assert controller.belief.mean[0] == pytest.approx(-0.9 + 0.1**3, abs=1e-3)
    controller.act(inputs={"price": PRICES[:4], "feed": 0})
    controller.observe()
    controller.save(tmp_path / "saved.npz")
    resumed = rt.Controller.load(tmp_path / "saved.npz", tank)
    for each in (resumed, pickle.loads(pickle.dumps(controller)), controller):
        each.act()
        assert each.plan[:, 0] == pytest.approx([2, -3, 0, 0, 0], abs=1e-3)


def test_a_list_of_changes_is_held_with_a_warning(tank):
    with pytest.warns(PfsgdWarning, match="'feed' has its last row at t = 0.3"):
        model = with_inputs(tank, {"t": [0, 0.3], "feed": [10, 1], "price": 0})
    assert path(model)[0][-1] == pytest.approx(3.4)


@pytest.mark.parametrize(
    ("sections", "text"),
    [
        ({"inputs": {"d": "x"}}, "an input cannot depend on the state `x`"),
        ({"inputs": ["d"], "parameters": {"k": "d"}}, "cannot depend on the input `d`"),
        ({"inputs": ["d"], "observations": {"d": "normal(x, 1)"}}, "as an input and as an obs"),
        ({"inputs": {"d": "e", "e": "d"}}, "cycle"),
    ],
)
def test_mistakes(sections, text):
    with pytest.raises(ProblemError, match=text):
        model_of({"dx": 0}, {"x": 0}, **sections)
