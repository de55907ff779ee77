import functools
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from lane_calls import compiled
from scipy import stats

from pfsgd_runtime import distributions

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def normal(y, mean, std):
    return mp.log(mp.npdf(y, mean, std))


def wrapped_normal(y, angle, std):
    nearest, reach = int((angle - y) / (2 * mp.pi)), int(3 + 2 * std)
    turns = range(nearest - reach, nearest + reach + 1)
    return mp.log(sum(mp.npdf(y + 2 * mp.pi * k, angle, std) for k in turns))


def student_t(y, df, location, scale):
    constant = mp.loggamma((df + 1) / 2) - mp.loggamma(df / 2) - mp.log(mp.pi * df * scale**2) / 2
    return constant - (df + 1) / 2 * mp.log1p(((y - location) / scale) ** 2 / df)


def poisson(y, rate):
    return y * mp.log(rate) - rate - mp.loggamma(y + 1)


GRIDS = {
    normal: ([-3, 0, 1e6], [0, 2.5], [1e-100, 1e-3, 1, 1e200]),
    wrapped_normal: (
        [-3.14, 0, 1, 3.1, math.pi, 40],
        [0, -0.03, 2],
        [0.01, 0.1, 0.5, 0.8, 1.3, 1.99, 2, 3, 20],
    ),
    student_t: ([0, 0.1, -7, 1e200], [1e-3, 1, 4, 15.9, 16, 300, 1001, 1e15], [0, 1], [1e-5, 2]),
    poisson: ([0, 1, 2, 2.5, 7, 8, 40, 1001, 1e6], [1e-200, 0.3, 7, 45, 1e3, 1e6 + 500]),
}
VALID = {
    "normal_logpdf": (0.5, 1),
    "wrapped_normal_logpdf": (0.5, 1),
    "student_t_logpdf": (4, 0.5, 1),
    "poisson_logpdf": (3,),
    "lognormal_logpdf": (0.5, 1),
    "laplace_logpdf": (0.5, 1),
    "gamma_logpdf": (2, 1),
    "negative_binomial_logpdf": (2, 1),
    "binomial_logpdf": (5, 0.5),
    "bernoulli_logpdf": (0.5,),
}
POSITIVE = {"normal_logpdf": [1], "wrapped_normal_logpdf": [1], "student_t_logpdf": [0, 2]}


@pytest.fixture(params=["compiled", "plain"])
def evaluate(request):
    return (
        compiled
        if request.param == "compiled"
        else lambda name, *a: getattr(distributions, name)(*a)
    )


@functools.cache
def table(density):
    points = np.array(list(itertools.product(*GRIDS[density])), dtype=float)
    with mp.workdps(50):
        return points.T, [float(density(*map(mp.mpf, point))) for point in points]


@pytest.mark.parametrize("density", GRIDS)
def test_density_equals_its_definition(evaluate, density):
    arguments, expected = table(density)
    found = evaluate(f"{density.__name__}_logpdf", *arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("name", VALID)
def test_invalid_arguments_give_nan_unless_the_measurement_is_missing(evaluate, name):
    assert evaluate(name, math.nan, *VALID[name]) == 0
    for position in range(len(VALID[name])):
        invalid = [math.nan, math.inf, -math.inf]
        invalid += [0, -1] * (position in POSITIVE.get(name, [])) + [-1] * ("poisson" in name)
        arguments = list(VALID[name])
        arguments[position] = np.array(invalid)
        assert np.isnan(evaluate(name, 2.0, *arguments)).all()
        assert (evaluate(name, math.nan, *arguments) == 0).all()


def test_poisson_at_its_edges(evaluate):
    counts, rates = np.array([[0, 0], [1, 0], [50, 0], [-1, 3], [math.inf, 3]], dtype=float).T
    assert list(evaluate("poisson_logpdf", counts, rates)) == [0, *[-math.inf] * 4]


def test_poisson_does_not_cancel_for_huge_counts(evaluate):
    y, rate = 1e12, 1e12 + 2e6
    with mp.workdps(50):
        expected = float(poisson(mp.mpf(y), mp.mpf(rate)))
    np.testing.assert_allclose(evaluate("poisson_logpdf", y, rate), expected, atol=1e-8)


READINGS, COUNTS, CHANCES = [-1, 1e-9, 0.7, 40], [-1, 0, 1, 2, 7, 300], [0, 1e-12, 0.3, 1]
SCIPY = {
    "lognormal": (lambda y, m, s: stats.lognorm.logpdf(y, s, 0, np.exp(m)), READINGS, [-2, 3], [2]),
    "laplace": (stats.laplace.logpdf, READINGS, [-2, 3], [0.1, 2]),
    "gamma": (lambda y, a, b: stats.gamma.logpdf(y, a, 0, 1 / b), READINGS, [0.1, 7, 8, 90], [3]),
    "negative_binomial": (
        lambda y, mean, size: stats.nbinom.logpmf(y, size, size / (size + mean)),
        *(COUNTS, [0, 1e-3, 5, 280], [0.1, 1, 7, 8, 1000]),
    ),
    "binomial": (stats.binom.logpmf, COUNTS, [0, 1, 7, 300, 10**5], CHANCES),
    "bernoulli": (stats.bernoulli.logpmf, COUNTS, CHANCES),
}


@pytest.mark.parametrize("name", SCIPY)
def test_density_equals_scipys(evaluate, name):
    exact, *grids = SCIPY[name]
    arguments = np.array(list(itertools.product(*grids)), dtype=float).T
    found = evaluate(f"{name}_logpdf", *arguments)
    np.testing.assert_allclose(found, exact(*arguments), rtol=1e-9, atol=1e-9)


def test_a_negative_binomial_of_huge_size_is_poisson():
    y = np.array([0.0, 3, 50])
    found = compiled("negative_binomial_logpdf", y, 7.0, 1e15)
    np.testing.assert_allclose(found, stats.poisson.logpmf(y, 7), rtol=1e-11)
