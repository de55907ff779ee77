"""Inputs in a log, and in a table of their own."""

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, filter_log
from pfsgd_runtime.logs.reading import read_inputs, read_log

LAYOUT = {"log.time": "When", "log.unit": "hour", "log.columns": {"wind": "Wind (m/s)", "y": 2}}


@pytest.fixture(scope="module")
def model():
    return compile_problem(
        {
            "time": {"horizon": 2, "steps": 4},
            "states": {"x": 0},
            "inputs": {"wind": None, "outside": 10},
            "dynamics": {"dx": "(outside - wind*x)*dt"},
            "observations": {"y": "normal(x, 1)"},
        }
    )


@pytest.mark.parametrize(("controls", "held"), [("before", [5, 6, 7]), ("after", [5, 5, 6])])
def test_a_log_holds_inputs_as_it_holds_controls(model, controls, held):
    log = {"t": [0, 1, 2], "y": [1, 1, 1], "wind": [5, 6, 7]}
    [rows] = read_log(model.with_settings({"log.controls": controls}), log)
    np.testing.assert_equal(
        (rows.inputs, rows.sensor_inputs), ({"wind": held}, {"wind": [5, 6, 7]})
    )
    assert not rows.warnings


def test_the_filter_follows_the_inputs_across_a_repeated_time(model):
    log = {"t": [1, 1, 1.5], "y": [0, 0, 0], "wind": [0, 0, 0], "outside": [2, 99, 4]}
    assert filter_log(model, log).mean[:, 0] == pytest.approx([2, 2, 4])


def test_an_input_that_a_log_lacks(model):
    with pytest.raises(InputError, match="no column for 'wind'"):
        list(read_log(model, {"y": [1], "outside": [1]}))
    with pytest.raises(InputError, match="row 2, column 'outside': the input is missing"):
        list(read_log(model, {"y": [1, 1], "wind": [1, 1], "outside": [1, None]}))
    [rows] = read_log(model, {"y": [1], "wind": [1], "Outside temperature": [1]})
    assert "columns: {outside: Outside temperature}" in rows.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "When,y,Wind (m/s)\n2026-03-01 09:00,,5\n2026-03-01 09:30,,6\n",
        "t,wind\n0,5\n0.5,6\n",
        "wind\n5\n6\n",
    ],
)
def test_a_forecast_is_laid_out_as_the_log_or_under_the_models_names(model, tmp_path, text):
    (tmp_path / "forecast.csv").write_text(text)
    found = read_inputs(model.with_settings(LAYOUT), tmp_path / "forecast.csv")
    np.testing.assert_equal(found, ([0, 0.5], [[5, np.nan], [6, np.nan]], ()))


def test_a_forecast_that_cannot_be_placed(model):
    with pytest.raises(InputError, match="no column for 'wind', 'outside'"):
        read_inputs(model, {"t": [0], "price": [1]})
    with pytest.raises(InputError, match="no column for 'When'"):
        read_inputs(model.with_settings(LAYOUT), {"date": ["2026-03-01"], "wind": [1]})
    assert "log.time" in read_inputs(model, {"hour": [0, 1], "wind": [1, 2]})[2][0]
