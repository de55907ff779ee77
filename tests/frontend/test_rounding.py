"""A quotient that no rule makes stable is named when a path takes it to 0/0."""

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime.contract import Hazard
from pfsgd_runtime.model.hazards import fault_of, rounding_warnings

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")
GUARDED = "where(abs(x) > 0, (exp(x) - 1 - x)/x^2, 1/2)"


def warnings_along(rate, path):
    model = compile_problem(
        {
            "time": {"horizon": 3, "steps": 3},
            "states": {"x": 0, "m": 0},
            "controls": {"u": None},
            "dynamics": {"dx": "u*dt", "dm": f"({rate})*dt"},
            "cost": {"running": "u^2", "terminal": "m"},
        }
    )
    return rounding_warnings(model, model.times(), np.c_[path, path], np.zeros((3, 1)))


@pytest.mark.parametrize(
    ("rate", "x"),
    [
        (GUARDED, 1e-13),
        ("(x - sin(x))/x^3", 1e-5),
        ("(sqrt(1 + x) - 1)*x^-1", 1e-20),
        ("(x - 50)/(sqrt(x/2) - 5)", 50 + 1e-10),
        ("((1 + x)^12 - 1)/x", 1e-12),
    ],
)
def test_a_value_made_of_rounding_is_named(rate, x):
    (warning,) = warnings_along(rate, [1, x, 1, 1])
    assert "nearly 0/0 at t = 1," in warning
    assert "exprel" in warning
    assert not warnings_along(rate, [1, 0.1, 2, x])  # no step starts from the last row


def test_a_plan_that_never_leaves_the_guarded_point_is_named():
    (warning,) = warnings_along(GUARDED, [0, 0, 0, 0])
    assert "stays on the 0/0 of `(exp(x) - 1 - x)/x^2`" in warning
    assert not warnings_along(GUARDED, [0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    "rate",
    [
        "(cos(x) - 1 + u)/(2 + sin(x)^2)",  # a balance of forces, over a mass
        "x/sqrt(x^2 + m^2)",
        "(exp(x) - 1)/x",
        "where(abs(x) < 1e-3, 1/2 + x/6, (exp(x) - 1 - x)/x^2)",
    ],
)
def test_sound_expressions_stay_quiet(rate):
    assert not warnings_along(rate, [1e-13, 1e-9, 1e-20, 0])


def test_advice_keeps_the_answer():
    def fix(operation, *arguments):
        return fault_of(Hazard("running", "", "", operation, arguments)).fix

    assert "limit" in fix("div", 0.0, 0.0)
    assert "softplus" in fix("exp", 800.0)
    assert "cbrt" in fix("pow", -8.0, 1 / 3)
    assert "xlogy" in fix("log", 0.0)
    with pytest.raises(KeyError):
        fix("gamma", 0.0)
