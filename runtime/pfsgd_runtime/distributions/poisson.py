"""poisson(rate): a count whose variance is its mean."""

import math

import numpy as np

from pfsgd_runtime.distributions.family import (
    COUNTS,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_rate,
    plain,
    surprise_of,
    times_log,
)
from pfsgd_runtime.distributions.normal import (
    one_normal_quantile,
)
from pfsgd_runtime.maths.exponential import exp, log
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI, STIRLING_FROM, lgamma, stirling_error
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise, on_numbers
from pfsgd_runtime.randomness.keys import uniform_at

_LARGE = 1e3  # from this count, two terms of Stirling's series beat a difference of large terms
_SUMMED_RATES = 500.0  # here the expansion is off by one in 1e-6 of draws, and above it in fewer

_exp = on_numbers(exp)


def _plain(y: float, rate: float) -> float:
    if rate < 0:
        return math.nan
    if y == 0:
        return -rate
    if not 0 < y < math.inf or rate / y == 0:
        return -math.inf
    if y < _LARGE:
        return y * math.log(rate) - rate - math.lgamma(y + 1)
    peak = (1 / (30 * y * y) - 1) / (12 * y) - math.log(y) / 2 - HALF_LOG_TWO_PI
    return peak + y * (math.log(rate / y) - (rate / y - 1))


@lanewise(plain(_plain))
def poisson_logpdf(y: Value, rate: Value) -> Value:
    """A negative count is imis_rate(y). A fractional one is interpolated by the gamma function."""
    # Measured from its peak at rate = y, so that large counts do not cancel.
    large = y >= STIRLING_FROM
    ratio = rate / large.select(y, 1)
    logarithm = log(ratio)
    peak = -0.5 * log(y) - HALF_LOG_TWO_PI - stirling_error(y)
    few = y.equals(0).select(0, y * logarithm) - rate - lgamma(y + 1)
    density = large.select(y.multiply_add(logarithm - (ratio - 1), peak), few)
    return guarded(y, is_rate(rate), is_rate(y).select(density, -math.inf))


@jit
def poisson_quantile(rate: float, u: float) -> float:
    """The least count whose cumulative probability reaches u."""
    if rate > _SUMMED_RATES:
        # The Cornish-Fisher expansion, to the term in 1/rate (Giles, 2016).
        z, root = one_normal_quantile(u), math.sqrt(rate)
        last = (-16 + z * z * (7 + 3 * z * z)) / (810 * rate)
        count = rate + (z * root + (2 + z * z) * (1 / 6 - z / (72 * root)) + last)
        return float(np.int64(count)) if count < 2.0**52 else count
    count, term = 0.0, _exp(-rate)
    reached = term
    # Rounding can leave the sum short of the largest u; the terms then stop counting.
    while reached < u and term > reached * 2.0**-53:
        count += 1
        term *= rate / count
        reached += term
    return count


@jit
def _draw(rate: float, _: float, __: float, key: int, out: Floats) -> None:
    out[0] = poisson_quantile(rate, uniform_at(key, 0)) if 0 <= rate < math.inf else math.nan


def _compare(y: Value, rate: Value) -> Comparison:
    return Comparison(y - rate, rate, surprise_of(times_log(y, y / rate) - (y - rate)))


_SUPPORT = COUNTS._replace(advice="it is a Poisson count, so give a whole number, 0 or more")
POISSON = SensorFamily(poisson_logpdf, _draw, comparing(_compare), _SUPPORT)
