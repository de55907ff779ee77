import math
from statistics import NormalDist

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from pfsgd_runtime.distributions import SENSORS
from pfsgd_runtime.distributions.poisson import poisson_quantile
from pfsgd_runtime.native import Floats, View
from pfsgd_runtime.randomness import uniform_at


def draws(name, *arguments, count=2000):
    padded, out = [*map(float, arguments), 0.0, 0.0][:3], np.zeros(1)
    view = View(out, Floats)
    return np.array([SENSORS[name].draw(*padded, key, view) or out[0] for key in range(count)])


def test_normals_invert_their_uniform():
    expected = [NormalDist(3, 2).inv_cdf(uniform_at(key, 0)) for key in range(2000)]
    np.testing.assert_allclose(draws("normal", 3, 2), expected, rtol=0, atol=1e-9)


def test_wrapped_normals_are_normals_within_half_a_turn():
    wrapped = draws("wrapped_normal", 3, 2)
    assert abs(wrapped).max() <= math.pi
    np.testing.assert_allclose(np.exp(1j * wrapped), np.exp(1j * draws("normal", 3, 2)), atol=1e-14)


@pytest.mark.parametrize("df", [0.3, 1, 4, 50])
def test_student_t_has_its_tails(df):
    t = (draws("student_t", df, 5, 2, count=40_000) - 5) / 2
    for level in (0.1, 0.5, 1, 2, 3):
        tail = mp.betainc(df / 2, 0.5, 0, df / (df + level**2), regularized=True) / 2
        for side in (t > level, t < -level):
            assert abs(side.mean() - tail) < 4 * math.sqrt(tail / t.size)


def test_student_t_with_huge_df_is_normal():
    assert draws("student_t", 1e300, 0, 1).std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("rate", [1e-3, 0.7, 30, 500, 501, 1e4])
def test_poisson_inverts_its_distribution(rate):
    counts = np.arange(int(rate + 10 * math.sqrt(rate) + 20))
    masses = np.exp([k * math.log(rate) - rate - math.lgamma(k + 1) for k in counts])
    cumulative = np.cumsum(masses)
    steps = (masses > 1e-5) & (cumulative < 1 - 1e-9)
    # Each step of the quantile function is within 1e-3 of a count from where it should be.
    for count, edge, mass in zip(counts[steps], cumulative[steps], masses[steps], strict=True):
        margin = 1e-3 * min(mass, 1 - edge)
        assert poisson_quantile(float(rate), edge - margin) == count
        assert poisson_quantile(float(rate), edge + margin) == count + 1


@pytest.mark.parametrize("rate", [1e7, 1e12, 1e20])
def test_poisson_with_a_huge_rate(rate):
    counts = draws("poisson", rate)
    assert (counts == np.round(counts)).all()
    np.testing.assert_allclose((counts - rate) / math.sqrt(rate), draws("normal", 0, 1), atol=2e-3)


def test_poisson_draws_stay_paired_as_the_rate_changes():
    counts = [draws("poisson", rate) for rate in (0, 1, 1.1, 499.9, 500.1, 600)]
    assert not counts[0].any()
    assert (np.diff(counts, axis=0) >= 0).all()
    assert (counts[4] - counts[3]).max() == 1


@pytest.mark.parametrize("rate", [0.0, 1e-300, 3.0, 500.0, 501.0])
def test_poisson_ends_at_the_extreme_uniforms(rate):
    low, high = poisson_quantile(rate, 2.0**-53), poisson_quantile(rate, 1 - 2.0**-53)
    assert max(0, rate - 9 * math.sqrt(rate)) <= low <= high <= rate + 9 * math.sqrt(rate) + 12


@pytest.mark.parametrize(
    "case",
    [
        ("normal", 0, 0),
        ("normal", math.inf, 1),
        ("wrapped_normal", 0, -1),
        ("wrapped_normal", math.nan, 1),
        ("student_t", 0, 0, 1),
        ("student_t", 3, math.nan, 1),
        ("student_t", 3, 0, math.inf),
        ("poisson", -1e-9),
        ("poisson", math.inf),
        ("poisson", math.nan),
        ("lognormal", 0, 0),
        ("laplace", 0, -1),
        ("gamma", math.nan, 1),
        ("negative_binomial", 1, 0),
        ("binomial", 3, 1.1),
        ("bernoulli", -0.1),
    ],
)
def test_invalid_arguments_give_nan(case):
    assert np.isnan(draws(*case, count=1)).all()


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=math.e)),
        ("laplace", (1, 2), stats.laplace(1, 2)),
        ("gamma", (0.2, 3), stats.gamma(0.2, scale=1 / 3)),
        ("gamma", (1.5, 3), stats.gamma(1.5, scale=1 / 3)),
        ("gamma", (1e9, 1e9), stats.gamma(1e9, scale=1e-9)),
        ("negative_binomial", (4, 0.7), stats.nbinom(0.7, 0.7 / 4.7)),
        ("negative_binomial", (2000, 30), stats.nbinom(30, 30 / 2030)),
        ("binomial", (7, 0.3), stats.binom(7, 0.3)),
        ("binomial", (40.2, 0.9), stats.binom(40, 0.9)),
        ("binomial", (1e9, 2e-9), stats.binom(10**9, 2e-9)),
        ("bernoulli", (0.3,), stats.bernoulli(0.3)),
    ],
)
def test_draws_have_scipys_distribution(name, arguments, exact):
    found = draws(name, *arguments, count=20_000)
    edges = exact.ppf([0.002, 0.02, 0.2, 0.5, 0.8, 0.98, 0.998])
    shares = exact.cdf(edges)
    errors = abs((found[:, None] <= edges).mean(axis=0) - shares)
    assert (errors <= 4 * np.sqrt(shares * (1 - shares) / found.size)).all()
    assert not SENSORS[name].support.excludes(found).any()
