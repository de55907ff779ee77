"""student_t(df, location, scale): a reading with heavy tails."""

import math

from pfsgd_runtime.distributions.family import (
    FAR,
    REALS,
    Comparison,
    SensorFamily,
    comparing,
    guarded,
    is_location,
    is_spread,
    plain,
)
from pfsgd_runtime.maths.coefficients import LGAMMA_HALF_STEP
from pfsgd_runtime.maths.exponential import expm1, log, log1p
from pfsgd_runtime.maths.floats import (
    at_most,
    polynomial,
)
from pfsgd_runtime.maths.special import HALF_LOG_TWO_PI
from pfsgd_runtime.maths.trigonometric import cos
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise, on_numbers
from pfsgd_runtime.randomness.keys import uniform_at

_LARGE = 1e3  # from this df, two terms of Stirling's series beat a difference of lgammas
_FAR_WITH_A_VARIANCE = 60.0  # scales: likelier a fault of the sensor than a draw from its tail


def _plain(y: float, df: float, location: float, scale: float) -> float:
    if df <= 0 or scale <= 0:
        return math.nan
    if df < _LARGE:
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    else:
        constant = (1 / (6 * df * df) - 1) / (4 * df) - HALF_LOG_TWO_PI
    z = abs(y - location) / scale / math.sqrt(df)
    logarithm = math.log(z) if z > 1e100 else math.log1p(z * z) / 2
    return constant - math.log(scale) - (df + 1) * logarithm


def _constant(df: Value) -> Value:
    """The log density at zero. A difference of two lgammas would cancel when df is large."""
    half = 0.5 * df
    small, ratio = half < 8, half / (half + 0.5)
    for step in range(1, 8):
        ratio = ratio * ((half + step) / (half + (step + 0.5)))
    inverse = 1 / small.select(half + 8, half)
    ratio = small.select(ratio / (half * inverse).intrinsic("sqrt"), 1)
    return log(ratio) + inverse * polynomial(inverse * inverse, LGAMMA_HALF_STEP) - HALF_LOG_TWO_PI


@lanewise(plain(_plain))
def student_t_logpdf(y: Value, df: Value, location: Value, scale: Value) -> Value:
    z = abs(y - location) / (scale * df.intrinsic("sqrt"))
    # Far out, z^2 could overflow, and one is lost beside it anyway.
    far = z > 1e100
    logarithm = log1p(far.select(z, z * z)) * far.select(df + 1, 0.5 * (df + 1))
    density = _constant(df) - log(scale) - logarithm
    valid = is_spread(df) & is_location(location) & is_spread(scale)
    return guarded(y, valid, z.equals(math.inf).select(-math.inf, density))


@on_numbers
def _standard(df: Value, u: Value, v: Value) -> Value:
    """One coordinate of the round bivariate t, whose radius has a closed form (Bailey, 1994)."""
    radius = (df * expm1(at_most(-2 * log(u) / df, 700.0))).intrinsic("sqrt")
    return radius * cos(2 * math.pi * v)


@jit
def _draw(df: float, location: float, scale: float, key: int, out: Floats) -> None:
    valid = 0 < df < math.inf and abs(location) < math.inf and 0 < scale < math.inf
    t = _standard(df, uniform_at(key, 0), uniform_at(key, 1))
    out[0] = location + scale * t if valid else math.nan


def _compare(y: Value, df: Value, location: Value, scale: Value) -> Comparison:
    """A reading that the tails can explain is no surprise at all."""
    residual = y - location
    scales = abs(residual) / scale
    rare = df * log(1 + scales * scales / df) > FAR * FAR
    rare |= (df > 2) & (scales > _FAR_WITH_A_VARIANCE)
    variance = (df * scale * scale + residual * residual) / (df + 1)
    return Comparison(residual, variance, rare.select(scales, 0))


STUDENT_T = SensorFamily(student_t_logpdf, _draw, comparing(_compare), REALS)
