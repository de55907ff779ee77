import math

import numpy as np
import pytest
from scipy import stats

from pfsgd_compile.studies.statistics import estimate, fit_slope


def test_a_mean_leaves_out_missing_runs_and_counts_the_rest():
    assert estimate(np.array([1, np.nan, 2, 6])) == pytest.approx((3, stats.sem([1, 2, 6]), 3))
    assert estimate(np.array([5.0])) == pytest.approx((5, math.nan, 1), nan_ok=True)
    assert estimate(np.array([np.nan])) == pytest.approx((math.nan, math.nan, 0), nan_ok=True)


def test_the_slope_is_that_of_least_squares_on_the_logarithms():
    x, samples = [1, 3, 10, 200], np.random.default_rng(0).lognormal(size=(4, 9))
    expected = stats.linregress(np.log(x), np.log(samples.mean(axis=1))).slope
    assert fit_slope(x, samples)[0] == pytest.approx(expected)


@pytest.mark.parametrize("shared", [0, 0.5])
def test_the_error_of_a_slope_is_its_spread_over_repeated_studies(shared):
    """Noise that the points share cancels in the slope. Treating them as independent fails this."""
    random, x = np.random.default_rng(1), [2, 8, 32, 128]
    fits = []
    for _ in range(400):
        noise = np.exp(shared * random.normal(size=50) + 0.2 * random.normal(size=(4, 50)))
        fits.append(fit_slope(x, noise / np.sqrt(x)[:, None]))
    slopes, errors = np.array(fits).T
    assert slopes.mean() == pytest.approx(-0.5, abs=0.003)
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.12)


@pytest.mark.parametrize(
    ("x", "means"),
    [([0, 1], [1, 2]), ([1, 2], [1, -1]), (["a", "b"], [1, 2]), ([2], [1]), ([1, 2], [1, np.nan])],
)
def test_there_is_no_slope_without_logarithms(x, means):
    assert fit_slope(x, np.array(means, float)[:, None]) is None
