"""The log densities for plain Python, written for clarity. The compiled ones are in `densities`."""

import math
from collections.abc import Callable
from typing import Any

from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI, on_arrays

NARROW_WRAP = 2.0  # the spread at which three turns each way and four harmonics are both enough
_LARGE = 1e3  # from here, two terms of Stirling's series beat differences of lgamma


def _twin(density: Callable[..., float]) -> Callable[..., Any]:
    def guarded(y: float, *arguments: float) -> float:
        if math.isnan(y):
            return 0.0
        return density(y, *arguments) if all(map(math.isfinite, arguments)) else math.nan

    return on_arrays(guarded)


def _normal(y: float, mean: float, std: float) -> float:
    if std <= 0:
        return math.nan
    z = (y - mean) / std
    return -0.5 * z * z - math.log(std) - HALF_LOG_TWO_PI


def _wrapped_normal(y: float, angle: float, std: float) -> float:
    if std <= 0 or math.isinf(y - angle):
        return math.nan
    residual = math.atan2(math.sin(y - angle), math.cos(y - angle))
    if std >= NARROW_WRAP:
        waves = (math.exp(-0.5 * n * n * std * std) * math.cos(n * residual) for n in range(1, 5))
        return math.log1p(2 * sum(waves)) - 2 * HALF_LOG_TWO_PI
    shifts = [math.tau * turns for turns in range(-3, 4)]
    weights = (math.exp(-shift * (residual + shift / 2) / std / std) for shift in shifts)
    return _normal(residual, 0.0, std) + math.log(sum(weights))


def _student_t(y: float, df: float, location: float, scale: float) -> float:
    if df <= 0 or scale <= 0:
        return math.nan
    if df < _LARGE:
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    else:
        constant = (1 / (6 * df * df) - 1) / (4 * df) - HALF_LOG_TWO_PI
    z = abs(y - location) / scale / math.sqrt(df)
    logarithm = math.log(z) if z > 1e100 else math.log1p(z * z) / 2
    return constant - math.log(scale) - (df + 1) * logarithm


def _poisson(y: float, rate: float) -> float:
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


normal_twin = _twin(_normal)
wrapped_normal_twin = _twin(_wrapped_normal)
student_t_twin = _twin(_student_t)
poisson_twin = _twin(_poisson)
