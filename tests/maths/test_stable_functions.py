"""The stable functions and their derivatives, compiled and plain, against 700-digit arithmetic."""

import math

import mpmath as mp
import numpy as np
import pytest
from lane_calls import compiled

from pfsgd_runtime import maths

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

EXACT = {
    "log1p": mp.log1p,
    "expm1": mp.expm1,
    "softplus": lambda x: mp.log1p(mp.exp(x)),
    "logistic": lambda x: 1 / (1 + mp.exp(-x)),
    "logcosh": lambda x: mp.log(mp.cosh(x)),
    "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
    "digamma": mp.digamma,
    "exprel": lambda x: mp.expm1(x) / x,
    "exprel_d1": lambda x: (mp.exp(x) * (x - 1) + 1) / x**2,
    "exprel_d2": lambda x: (mp.exp(x) * (x**2 - 2 * x + 2) - 2) / x**3,
    "exprel_d3": lambda x: (mp.exp(x) * (x**3 - 3 * x**2 + 6 * x - 6) + 6) / x**4,
    "sinc": lambda x: mp.sin(x) / x,
    "sinc_d1": lambda x: mp.cos(x) / x - mp.sin(x) / x**2,
    "sinc_d2": lambda x: (2 - x**2) * mp.sin(x) / x**3 - 2 * mp.cos(x) / x**2,
    "sinc_d3": lambda x: (3 * x**2 - 6) * mp.sin(x) / x**4 + (6 - x**2) * mp.cos(x) / x**3,
}
SIZES = np.array([1e-90, 1e-17, 1e-9, 1.999, 2, 19.9, 20, 40.5, 700, 709.7, 712, 800, 1e9, 1e90])


@pytest.mark.parametrize("name", EXACT)
def test_accuracy(name):
    random = np.random.default_rng(0)
    x = np.concatenate([SIZES, 10 ** random.uniform(-6, 2, 40), random.uniform(0, 5, 40)])
    x = np.concatenate([x, -x])
    x = x[x > {"log1p": -1, "digamma": 0}.get(name, -math.inf)]
    with mp.workdps(30 if name == "digamma" else 700):
        expected = np.array([float(EXACT[name](mp.mpf(each))) for each in x])
    # Beside a zero away from the origin, the error is relative to the size of the swings.
    floor = np.where(abs(x) > 1, 1 / abs(x), 0) * name.startswith("sinc_d") + (name == "digamma")
    finite = np.isfinite(expected)
    for found in (compiled(name, x), getattr(maths, name)(x)):
        assert (found[~finite] == expected[~finite]).all()
        error = abs(found - expected) / np.spacing(abs(expected) + floor)
        assert error[finite].max() <= (20 if "_d" in name or name == "digamma" else 4)


@pytest.mark.parametrize(
    ("name", "at_zero", "below", "above"),
    [
        ("log1p", 0, math.nan, math.inf),
        ("expm1", 0, -1, math.inf),
        ("softplus", math.log(2), 0, math.inf),
        ("logistic", 0.5, 0, 1),
        ("logcosh", 0, math.inf, math.inf),
        ("cbrt", 0, -math.inf, math.inf),
        ("exprel", 1, 0, math.inf),
        ("exprel_d2", 1 / 3, 0, math.inf),
        ("sinc", 1, 0, 0),
        ("sinc_d2", -1 / 3, 0, 0),
    ],
)
def test_limits(name, at_zero, below, above):
    x = np.array([0, -math.inf, math.inf, math.nan])
    for found in (compiled(name, x), getattr(maths, name)(x)):
        np.testing.assert_allclose(found, [at_zero, below, above, math.nan], rtol=1e-15)


@pytest.mark.parametrize("name", ["xlogy", "logaddexp"])
def test_functions_of_two_arguments_equal_scipy(name):
    from scipy.special import xlogy

    values = np.array([0, 1e-300, 0.3, 1, -2, 800, -800, math.inf, -math.inf, math.nan])
    x, y = (grid.ravel() for grid in np.meshgrid(values, values))
    expected = {"xlogy": xlogy, "logaddexp": np.logaddexp}[name](x, y)
    for found in (compiled(name, x, y), getattr(maths, name)(x, y)):
        np.testing.assert_allclose(found, expected, rtol=1e-15)
