"""gamma(shape, rate): a positive reading of mean shape/rate."""

import math

from pfsgd_runtime.distributions.family import (
    POSITIVE,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_spread,
    plain,
    surprise_of,
)
from pfsgd_runtime.distributions.normal import (
    one_normal_quantile,
)
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI, STIRLING_FROM, lgamma, stirling_error
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise
from pfsgd_runtime.randomness.keys import uniform_at

_SMALLEST = 5e-324  # a draw with a tiny shape may underflow, and zero is no possible reading


def _plain(y: float, shape: float, rate: float) -> float:
    if shape <= 0 or rate <= 0:
        return math.nan
    if not 0 < y < math.inf:
        return -math.inf
    return shape * math.log(rate * y) - math.log(y) - rate * y - math.lgamma(shape)


@lanewise(plain(_plain))
def gamma_logpdf(y: Value, shape: Value, rate: Value) -> Value:
    # Measured from the mean, so that the terms of a large shape do not cancel.
    ratio = rate * y / shape
    stirling = 0.5 * log(shape) - HALF_LOG_TWO_PI - stirling_error(shape)
    peak = (shape >= STIRLING_FROM).select(stirling, shape * log(shape) - shape - lgamma(shape))
    density = shape * (log(ratio) - (ratio - 1)) + peak - log(y)
    return guarded(y, is_spread(shape) & is_spread(rate), is_spread(y).select(density, -math.inf))


@jit
def standard_gamma(shape: float, key: int) -> float:
    """A draw at rate one, by Marsaglia and Tsang's rejection method (2000)."""
    boost = uniform_at(key, 0) ** (1 / shape) if shape < 1 else 1.0
    d, index = shape + (shape < 1) - 1 / 3, 1
    while True:
        z = one_normal_quantile(uniform_at(key, index))
        step = z / math.sqrt(9 * d)
        growth = step * (3 + step * (3 + step))
        log_ratio = 0.5 * z * z + d * (3 * math.log1p(step) - growth)
        if step > -1 and math.log(uniform_at(key, index + 1)) < log_ratio:
            return d * (1 + step) ** 3 * boost
        index += 2


@jit
def _draw(shape: float, rate: float, _: float, key: int, out: Floats) -> None:
    valid = 0 < shape < math.inf and 0 < rate < math.inf
    out[0] = max(standard_gamma(shape, key) / rate, _SMALLEST) if valid else math.nan


def _compare(y: Value, shape: Value, rate: Value) -> Comparison:
    mean = shape / rate
    return Comparison(y - mean, mean / rate, surprise_of(shape * (y / mean - 1 - log(y / mean))))


GAMMA = SensorFamily(gamma_logpdf, _draw, comparing(_compare), POSITIVE)
