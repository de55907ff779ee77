"""laplace(location, scale): a reading whose tails fall exponentially."""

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
    surprise_of,
)
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.floats import (
    at_least,
)
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise
from pfsgd_runtime.randomness.keys import uniform_at


def _plain(y: float, location: float, scale: float) -> float:
    return -abs(y - location) / scale - math.log(2 * scale) if scale > 0 else math.nan


@lanewise(plain(_plain))
def laplace_logpdf(y: Value, location: Value, scale: Value) -> Value:
    density = -abs(y - location) * (1 / scale) - log(2 * scale)
    return guarded(y, is_location(location) & is_spread(scale), density)


@jit
def _draw(location: float, scale: float, _: float, key: int, out: Floats) -> None:
    u, valid = uniform_at(key, 0), abs(location) < math.inf and 0 < scale < math.inf
    standard = math.log(2 * u) if u < 0.5 else -math.log(2 - 2 * u)
    out[0] = location + scale * standard if valid else math.nan


def _compare(y: Value, location: Value, scale: Value) -> Comparison:
    """Within one scale of the peak, where the slope jumps, the variance is Fisher's."""
    scales = abs(y - location) / scale
    return Comparison(y - location, scale * scale * at_least(scales, 1.0), surprise_of(scales))


LAPLACE = SensorFamily(laplace_logpdf, _draw, comparing(_compare), REALS)
