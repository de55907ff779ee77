"""The sensors' log densities, constants included.

Each is exactly zero where y is NaN, which is a missing measurement. Otherwise it is NaN where a
parameter is not finite, a spread or df is not positive, or a rate is negative.
"""

import math

from pfsgd_runtime.maths.coefficients import LGAMMA_HALF_STEP
from pfsgd_runtime.maths.density_twins import (
    NARROW_WRAP,
    normal_twin,
    poisson_twin,
    student_t_twin,
    wrapped_normal_twin,
)
from pfsgd_runtime.maths.exponential import exp, log, log1p
from pfsgd_runtime.maths.floats import (
    at_most,
    is_nan,
    nearest_multiple,
    polynomial,
    subtract_multiple,
)
from pfsgd_runtime.maths.rare import except_where
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI, STIRLING_FROM, lgamma, stirling_error
from pfsgd_runtime.maths.trigonometric import cos
from pfsgd_runtime.native.tracing import Value, lanewise

_NEGLIGIBLE = 37.0  # exp(-this) is lost beside one


def is_spread(x: Value) -> Value:
    return (x > 0) & (x < math.inf)


def is_location(x: Value) -> Value:
    return abs(x) < math.inf


def _guarded(y: Value, valid: Value, density: Value) -> Value:
    return is_nan(y).select(0, valid.select(density, math.nan))


def _normal(residual: Value, std: Value) -> Value:
    """A spread is usually the same for all particles, and its terms then leave the loop."""
    z = residual * (math.sqrt(0.5) / std)
    return (-z).multiply_add(z, is_spread(std).select(-HALF_LOG_TWO_PI - log(std), math.nan))


@lanewise(normal_twin)
def normal_logpdf(y: Value, mean: Value, std: Value) -> Value:
    return _guarded(y, is_location(mean), _normal(y - mean, std))


def _all_turns(distance: Value, std: Value) -> tuple[Value]:
    """The wrapped normal as a sum over turns when it is narrow, and a Fourier series when wide."""
    distance = at_most(distance, math.pi)  # beyond 2^52 turns it is only rounding
    narrow, rate = std < NARROW_WRAP, 2 * math.pi / std / std
    # Beside the nearest turn, the k-th one on either side weighs first^k q^(k (k - 1)/2).
    near, far = exp(rate * (distance - math.pi)), exp(-rate * (distance + math.pi))
    q = near * far
    turns = [first * (1 + first * q * (1 + first * q * q)) for first in (near, far)]
    rho, cosine = exp(-0.5 * std * std), cos(distance)
    before, harmonic, weight, ratio, series = std.like(1), cosine, rho, rho, std.like(0)
    for _ in range(4):
        series = weight.multiply_add(2 * harmonic, series)
        before, harmonic, ratio = harmonic, 2 * cosine * harmonic - before, ratio * rho * rho
        weight = weight * ratio
    base = (~narrow & is_spread(std)).select(-2 * HALF_LOG_TWO_PI, _normal(distance, std))
    return (base + log(1 + narrow.select(turns[0] + turns[1], series)),)


@lanewise(wrapped_normal_twin)
def wrapped_normal_logpdf(y: Value, angle: Value, std: Value) -> Value:
    # One piece of a turn is as exact as the residual itself. An infinite angle gives NaN.
    turns, _ = nearest_multiple(y - angle, math.tau)
    distance = abs(subtract_multiple(y - angle, turns, [math.tau]))
    nearest = _normal(distance, std)
    others_count = distance > math.pi - _NEGLIGIBLE / (2 * math.pi) * std * std
    [density] = except_where(others_count, [nearest], _all_turns, distance, std)
    return is_nan(y).select(0, density)


def _student_t_constant(df: Value) -> Value:
    """The log density at zero. A difference of two lgammas would cancel when df is large."""
    half = 0.5 * df
    small, ratio = half < 8, half / (half + 0.5)
    for step in range(1, 8):
        ratio = ratio * ((half + step) / (half + (step + 0.5)))
    inverse = 1 / small.select(half + 8, half)
    ratio = small.select(ratio / (half * inverse).intrinsic("sqrt"), 1)
    return log(ratio) + inverse * polynomial(inverse * inverse, LGAMMA_HALF_STEP) - HALF_LOG_TWO_PI


@lanewise(student_t_twin)
def student_t_logpdf(y: Value, df: Value, location: Value, scale: Value) -> Value:
    z = abs(y - location) / (scale * df.intrinsic("sqrt"))
    # Far out, z^2 could overflow, and one is lost beside it anyway.
    far = z > 1e100
    logarithm = log1p(far.select(z, z * z)) * far.select(df + 1, 0.5 * (df + 1))
    density = _student_t_constant(df) - log(scale) - logarithm
    valid = is_spread(df) & is_location(location) & is_spread(scale)
    return _guarded(y, valid, z.equals(math.inf).select(-math.inf, density))


@lanewise(poisson_twin)
def poisson_logpdf(y: Value, rate: Value) -> Value:
    """A negative count is impossible. A fractional one is interpolated by the gamma function."""
    # Measured from its peak at rate = y, so that large counts do not cancel.
    large = y >= STIRLING_FROM
    ratio = rate / large.select(y, 1)
    logarithm = log(ratio)
    peak = -0.5 * log(y) - HALF_LOG_TWO_PI - stirling_error(y)
    few = y.equals(0).select(0, y * logarithm) - rate - lgamma(y + 1)
    density = large.select(y.multiply_add(logarithm - (ratio - 1), peak), few)
    possible = (y >= 0) & (y < math.inf)
    return _guarded(y, (rate >= 0) & (rate < math.inf), possible.select(density, -math.inf))
