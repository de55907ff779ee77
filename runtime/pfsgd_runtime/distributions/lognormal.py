"""lognormal(mu, sigma): the logarithm of the reading is normal(mu, sigma)."""

import math

from pfsgd_runtime.distributions.family import (
    POSITIVE,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_location,
    is_spread,
    plain,
)
from pfsgd_runtime.distributions.normal import (
    centred_logpdf,
    compare_centred,
    draw_normal,
    plain_normal,
)
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise


def _plain(y: float, mu: float, sigma: float) -> float:
    if y <= 0:
        return -math.inf if sigma > 0 else math.nan
    return plain_normal(math.log(y), mu, sigma) - math.log(y)


@lanewise(plain(_plain))
def lognormal_logpdf(y: Value, mu: Value, sigma: Value) -> Value:
    logarithm = log(y)
    density = (y > 0).select(centred_logpdf(logarithm - mu, sigma) - logarithm, -math.inf)
    return guarded(y, is_location(mu) & is_spread(sigma), density)


@jit
def _draw(mu: float, sigma: float, _: float, key: int, out: Floats) -> None:
    draw_normal(mu, sigma, 0.0, key, out)
    out[0] = math.exp(out[0])


def _compare(y: Value, mu: Value, sigma: Value) -> Comparison:
    return compare_centred(log(y) - mu, sigma)


LOGNORMAL = SensorFamily(lognormal_logpdf, _draw, comparing(_compare), POSITIVE)
