"""negative_binomial(mean, size): a count of variance mean + mean^2/size."""

import math

from pfsgd_runtime.distributions.family import (
    COUNTS,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_rate,
    is_spread,
    plain,
    surprise_of,
    times_log,
)
from pfsgd_runtime.distributions.gamma import standard_gamma
from pfsgd_runtime.distributions.poisson import poisson_quantile
from pfsgd_runtime.maths.exponential import log, log1p
from pfsgd_runtime.maths.special import STIRLING_FROM, lgamma, stirling_error
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise
from pfsgd_runtime.randomness.keys import stream_key, uniform_at


def _plain(y: float, mean: float, size: float) -> float:
    if mean < 0 or size <= 0:
        return math.nan
    if not 0 <= y < math.inf or (y > 0 and mean == 0):
        return -math.inf
    ways = math.lgamma(y + size) - math.lgamma(size) - math.lgamma(y + 1)
    return ways - size * math.log1p(mean / size) - (y * math.log1p(size / mean) if y else 0.0)


@lanewise(plain(_plain))
def negative_binomial_logpdf(y: Value, mean: Value, size: Value) -> Value:
    # `rising` falls to zero as the size grows, where its lgammas would cancel.
    errors = stirling_error(y + size) - stirling_error(size)
    stirling = (size + y - 0.5) * log1p(y / size) - y + errors
    rising = (size >= STIRLING_FROM).select(
        stirling, lgamma(y + size) - lgamma(size) - y * log(size)
    )
    density = rising - lgamma(y + 1) + times_log(y, mean) - (size + y) * log1p(mean / size)
    return guarded(y, is_rate(mean) & is_spread(size), is_rate(y).select(density, -math.inf))


@jit
def _draw(mean: float, size: float, _: float, key: int, out: Floats) -> None:
    """A Poisson count whose rate is a gamma draw."""
    out[0] = math.nan
    if 0 <= mean < math.inf and 0 < size < math.inf:
        rate = mean * (standard_gamma(size, stream_key(key, 0, 0)) / size)
        out[0] = poisson_quantile(rate, uniform_at(key, 0))


def _compare(y: Value, mean: Value, size: Value) -> Comparison:
    half_deviance = times_log(y, y / mean) - (y + size) * log1p((y - mean) / (mean + size))
    return Comparison(y - mean, mean + mean * mean / size, surprise_of(half_deviance))


NEGATIVE_BINOMIAL = SensorFamily(negative_binomial_logpdf, _draw, comparing(_compare), COUNTS)
