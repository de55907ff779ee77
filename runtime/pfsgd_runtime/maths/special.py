"""The sign, the error function and the logarithm of the gamma function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfsgd_runtime.maths.coefficients import ERF, ERF_TAIL, LGAMMA, STIRLING
from pfsgd_runtime.maths.exponential import exp, log
from pfsgd_runtime.maths.floats import at_most, flip_sign, nearest_multiple, polynomial
from pfsgd_runtime.native.tracing import U64, Value, lanewise

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
STIRLING_FROM = 7.5


def on_arrays(function: Callable[..., float]) -> Callable[..., Any]:
    """A function of floats, for arrays too. NumPy has no such special functions of its own."""
    each = np.vectorize(lambda *numbers: function(*map(float, numbers)), otypes=[float])
    return lambda *arguments: each(*arguments)[()]


@lanewise(np.sign)
def sign(x: Value) -> Value:
    return (x > 0).select(1, (x < 0).select(-1, abs(x)))


@lanewise(on_arrays(math.erf))
def erf(x: Value) -> Value:
    size = at_most(abs(x), 6.0)
    square = size * size
    near = polynomial(square, ERF).multiply_add(size, size)
    far = 1 - exp(-square) * polynomial((size - 2) / (size + 2), ERF_TAIL)
    return flip_sign((size < 1).select(near, far), x.bits_as(U64))


def stirling_error(x: Value) -> Value:
    """lgamma(x) less the leading terms of Stirling's series, from STIRLING_FROM on."""
    inverse = 1 / x
    return inverse * polynomial(inverse * inverse, STIRLING)


def _lgamma_number(x: float) -> float:
    if x > 0:
        try:
            return math.lgamma(x)
        except OverflowError:
            return math.inf
    return math.inf if x == 0 else math.nan


@lanewise(on_arrays(_lgamma_number))
def lgamma(x: Value) -> Value:
    """log(gamma(x)), or NaN for x < 0."""
    # gamma(x + 1) = x gamma(x) carries a small x to 2 + offset, at the price of one logarithm.
    whole, _ = nearest_multiple(x, 1.0)
    offset = x - whole
    factor = (whole < 1).select(x.multiply_add(x, x), (whole < 2).select(x, 1))
    for step in range(2, 7):
        factor = (whole > step).select(factor * (offset + step), factor)
    large = x >= STIRLING_FROM
    logarithm = log(large.select(x, factor))
    small = polynomial(offset, LGAMMA).multiply_add(
        offset, (whole < 2).select(-logarithm, logarithm)
    )
    stirling = (x - 0.5).multiply_add(logarithm - 1, HALF_LOG_TWO_PI - 0.5 + stirling_error(x))
    return (x < 0).select(math.nan, large.select(stirling, small))
