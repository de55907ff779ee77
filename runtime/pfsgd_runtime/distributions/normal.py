"""normal(mean, std), and the parts of multivariate_normal(mean, covariance).

The compiler turns each such part into a normal reading, given those before it that are present.
"""

import math

from pfsgd_runtime.distributions.family import (
    REALS,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_location,
    is_spread,
    plain,
)
from pfsgd_runtime.maths.coefficients import NORMAL_QUANTILE
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.floats import polynomial
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise, on_numbers, traced
from pfsgd_runtime.randomness.keys import uniform_at


def plain_normal(y: float, mean: float, std: float) -> float:
    if std <= 0:
        return math.nan
    z = (y - mean) / std
    return -0.5 * z * z - math.log(std) - HALF_LOG_TWO_PI


def centred_logpdf(residual: Value, std: Value) -> Value:
    """A spread is usually the same for all particles, and its terms then leave the loop."""
    z = residual * (math.sqrt(0.5) / std)
    return (-z).multiply_add(z, is_spread(std).select(-HALF_LOG_TWO_PI - log(std), math.nan))


@lanewise(plain(plain_normal))
def normal_logpdf(y: Value, mean: Value, std: Value) -> Value:
    return guarded(y, is_location(mean), centred_logpdf(y - mean, std))


@traced
def normal_quantile(u: Value) -> Value:
    lower = u < 0.5
    t = (-log(2 * lower.select(u, 1 - u))).intrinsic("sqrt")
    size = t * polynomial((t - 2) / (t + 2), NORMAL_QUANTILE)
    return lower.select(-size, size)


one_normal_quantile = on_numbers(normal_quantile)


@jit
def draw_normal(mean: float, std: float, _: float, key: int, out: Floats) -> None:
    valid = abs(mean) < math.inf and 0 < std < math.inf
    out[0] = mean + std * one_normal_quantile(uniform_at(key, 0)) if valid else math.nan


def compare_centred(residual: Value, std: Value) -> Comparison:
    return Comparison(residual, std * std, abs(residual) / std)


def _compare(y: Value, mean: Value, std: Value) -> Comparison:
    return compare_centred(y - mean, std)


NORMAL = SensorFamily(normal_logpdf, draw_normal, comparing(_compare), REALS)
MULTIVARIATE_NORMAL = NORMAL._replace(conditional=True)
