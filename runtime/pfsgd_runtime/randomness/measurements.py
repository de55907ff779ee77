"""Draw what a simulated sensor reads.

A draw is a smooth or monotone function of at most two uniforms, with no rejection, so two runs with
one key meet the same luck even where their states differ.
"""

import math

import numpy as np

from pfsgd_runtime.contract import SENSOR_DISTRIBUTIONS
from pfsgd_runtime.maths.coefficients import NORMAL_QUANTILE
from pfsgd_runtime.maths.exponential import exp, expm1, log
from pfsgd_runtime.maths.floats import at_most, polynomial
from pfsgd_runtime.maths.trigonometric import cos, wrap
from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.tracing import Value, on_numbers, traced
from pfsgd_runtime.randomness.keys import uniform_at

_WRAPPED_NORMAL, _STUDENT_T, _POISSON = (
    SENSOR_DISTRIBUTIONS.index(name) for name in ("wrapped_normal", "student_t", "poisson")
)
_SUMMED_RATES = 500.0  # here the expansion is off by one in 1e-6 of draws, and above it in fewer

_exp, _wrap = on_numbers(exp), on_numbers(wrap)


@traced
def normal_quantile(u: Value) -> Value:
    lower = u < 0.5
    t = (-log(2 * lower.select(u, 1 - u))).intrinsic("sqrt")
    size = t * polynomial((t - 2) / (t + 2), NORMAL_QUANTILE)
    return lower.select(-size, size)


_normal_quantile = on_numbers(normal_quantile)


@on_numbers
def _student_t(df: Value, u: Value, v: Value) -> Value:
    """One coordinate of the round bivariate t, whose radius has a closed form (Bailey, 1994)."""
    radius = (df * expm1(at_most(-2 * log(u) / df, 700.0))).intrinsic("sqrt")
    return radius * cos(2 * math.pi * v)


@jit
def poisson_quantile(rate: float, u: float) -> float:
    """The least count whose cumulative probability reaches u."""
    if rate > _SUMMED_RATES:
        # The Cornish-Fisher expansion, to the term in 1/rate (Giles, 2016).
        z, root = _normal_quantile(u), math.sqrt(rate)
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
def draw_measurement(distribution: int, a0: float, a1: float, a2: float, key: int) -> float:
    """A draw from SENSOR_DISTRIBUTIONS[distribution], or NaN if an argument is invalid."""
    u = uniform_at(key, 0)
    if distribution == _POISSON:
        return poisson_quantile(a0, u) if 0 <= a0 < math.inf else math.nan
    if distribution == _STUDENT_T:
        valid = 0 < a0 < math.inf and abs(a1) < math.inf and 0 < a2 < math.inf
        return a1 + a2 * _student_t(a0, u, uniform_at(key, 1)) if valid else math.nan
    if not (abs(a0) < math.inf and 0 < a1 < math.inf):
        return math.nan
    normal = a0 + a1 * _normal_quantile(u)
    return _wrap(normal) if distribution == _WRAPPED_NORMAL else normal
