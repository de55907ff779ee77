"""wrapped_normal(angle, std): a normal reading, give or take whole turns."""

import math

from pfsgd_runtime.distributions.family import (
    REALS,
    Comparison,
    SensorFamily,
    comparing,
    is_spread,
    plain,
)
from pfsgd_runtime.distributions.normal import (
    centred_logpdf,
    compare_centred,
    draw_normal,
    plain_normal,
)
from pfsgd_runtime.maths.exponential import exp, log
from pfsgd_runtime.maths.floats import (
    at_most,
    is_nan,
    nearest_multiple,
    subtract_multiple,
)
from pfsgd_runtime.maths.rare import except_where
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI
from pfsgd_runtime.maths.trigonometric import cos, wrap
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise, on_numbers

_NARROW = 2.0  # the spread at which three turns each way and four harmonics are both enough
_NEGLIGIBLE = 37.0  # exp(-this) is lost beside one

_wrap = on_numbers(wrap)


def _plain(y: float, angle: float, std: float) -> float:
    if std <= 0 or math.isinf(y - angle):
        return math.nan
    residual = math.atan2(math.sin(y - angle), math.cos(y - angle))
    if std >= _NARROW:
        waves = (math.exp(-0.5 * n * n * std * std) * math.cos(n * residual) for n in range(1, 5))
        return math.log1p(2 * sum(waves)) - 2 * HALF_LOG_TWO_PI
    shifts = [math.tau * turns for turns in range(-3, 4)]
    weights = (math.exp(-shift * (residual + shift / 2) / std / std) for shift in shifts)
    return plain_normal(residual, 0.0, std) + math.log(sum(weights))


def _all_turns(distance: Value, std: Value) -> tuple[Value]:
    """The wrapped normal as a sum over turns when it is narrow, and a Fourier series when wide."""
    distance = at_most(distance, math.pi)  # beyond 2^52 turns it is only rounding
    narrow, rate = std < _NARROW, 2 * math.pi / std / std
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
    base = (~narrow & is_spread(std)).select(-2 * HALF_LOG_TWO_PI, centred_logpdf(distance, std))
    return (base + log(1 + narrow.select(turns[0] + turns[1], series)),)


@lanewise(plain(_plain))
def wrapped_normal_logpdf(y: Value, angle: Value, std: Value) -> Value:
    # One piece of a turn is as exact as the residual itself. An infinite angle gives NaN.
    turns, _ = nearest_multiple(y - angle, math.tau)
    distance = abs(subtract_multiple(y - angle, turns, [math.tau]))
    nearest = centred_logpdf(distance, std)
    others_count = distance > math.pi - _NEGLIGIBLE / (2 * math.pi) * std * std
    [density] = except_where(others_count, [nearest], _all_turns, distance, std)
    return is_nan(y).select(0, density)


@jit
def _draw(angle: float, std: float, _: float, key: int, out: Floats) -> None:
    draw_normal(angle, std, 0.0, key, out)
    out[0] = _wrap(out[0])


def _compare(y: Value, angle: Value, std: Value) -> Comparison:
    return compare_centred(wrap(y - angle), std)


WRAPPED_NORMAL = SensorFamily(wrapped_normal_logpdf, _draw, comparing(_compare), REALS)
