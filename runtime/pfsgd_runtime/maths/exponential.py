"""The exponential, the logarithm, and the hyperbolic functions."""

import math

import numpy as np

from pfsgd_runtime.maths.coefficients import ATANH, EXP, LOG_2, SINH
from pfsgd_runtime.maths.floats import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    at_least,
    at_most,
    flip_sign,
    nearest_multiple,
    odd_series,
    polynomial,
    subtract_multiple,
)
from pfsgd_runtime.native.tracing import F64, U64, Value, lanewise, traced

EXP_RANGE = 750.0  # beyond it, exp is zero or infinite
_ONE, _ROOT_HALF, _TWO_TO_52 = (int(np.float64(x).view(np.uint64)) for x in (1, 0.5**0.5, 2**52))


def split_exp(x: Value, extra: Value | None = None) -> tuple[Value, Value]:
    """e and k with exp(x + extra) = (1 + e) 2^k, for x within EXP_RANGE and a small `extra`."""
    count, doublings = nearest_multiple(x, math.log(2))
    r = subtract_multiple(x, count, LOG_2)
    r = r if extra is None else r + extra
    return polynomial(r, EXP).multiply_add(r * r, r), doublings


def _power_of_two(doublings: Value) -> Value:
    return ((doublings + EXPONENT_BIAS) << MANTISSA_BITS).bits_as(F64)


def join_exp(excess: Value, doublings: Value) -> Value:
    """(1 + excess) 2^k, in two steps since 2^k alone may be no float."""
    half = doublings >> 1
    first = _power_of_two(half)
    return excess.multiply_add(first, first) * _power_of_two(doublings - half)


@lanewise(np.exp)
def exp(x: Value) -> Value:
    return join_exp(*split_exp(at_least(at_most(x, EXP_RANGE), -EXP_RANGE)))


@traced
def exp_of_negative(x: Value) -> Value:
    """exp(x) for x up to zero, with zero in place of subnormal numbers and NaN. It is quicker."""
    excess, doublings = split_exp(x)
    scaled = (1 + excess).bits_as(U64) + (doublings << MANTISSA_BITS)
    return (x > -708.0).select(scaled.bits_as(F64), 0)


def _moderate_expm1(x: Value) -> Value:
    excess, doublings = split_exp(x)
    scale = _power_of_two(doublings)
    return excess.multiply_add(scale, scale - 1)


@lanewise(np.expm1)
def expm1(x: Value) -> Value:
    """exp(x) - 1."""
    excess, doublings = split_exp(at_least(at_most(x, 710.0), -40.0))
    half = _power_of_two(doublings - 1)  # 2^k itself may be no float
    return (abs(x) < 2.0**-54).select(x, 2 * excess.multiply_add(half, half - 0.5))


def split_log(x: Value) -> tuple[Value, Value]:
    """f and k with x = (1 + f) 2^k and 1 + f within a factor sqrt(2) of one, for positive x."""
    subnormal = x < np.finfo(float).tiny
    bits = subnormal.select(x * 2.0**54, x).bits_as(U64)
    biased = (bits + (_ONE - _ROOT_HALF)) >> MANTISSA_BITS
    mantissa = (bits + _ONE - (biased << MANTISSA_BITS)).bits_as(F64)
    doublings = (biased | _TWO_TO_52).bits_as(F64) - (2.0**52 + EXPONENT_BIAS)
    return mantissa - 1, subnormal.select(doublings - 54, doublings)


@lanewise(np.log)
def log(x: Value) -> Value:
    f, doublings = split_log(x)
    # log(1 + f) = 2 atanh(s), and 2 s = f - s f. The exact f leads, so the error of s counts less.
    s = f / (2 + f)
    square = s * s
    shortfall = polynomial(square, [2 * c for c in ATANH]).multiply_add(square, -f)
    usual = subtract_multiple(shortfall.multiply_add(s, f), -doublings, LOG_2[::-1])
    unusual = x.equals(0).select(-math.inf, (x < 0).select(math.nan, x))
    return ((x > 0) & (x < math.inf)).select(usual, unusual)


@lanewise(np.log1p)
def log1p(x: Value) -> Value:
    """log(1 + x). The second term puts back what the sum's rounding lost."""
    rounded = 1 + x
    lost = ((rounded > 0) & (x < math.inf)).select((x - (rounded - 1)) / rounded, 0)
    return x.equals(0).select(x, log(rounded) + lost)


def _half_exp(size: Value) -> Value:
    excess, doublings = split_exp(at_most(size, EXP_RANGE))
    return join_exp(excess, doublings - 1)


@lanewise(np.sinh)
def sinh(x: Value) -> Value:
    half = _half_exp(abs(x))
    return (abs(x) < 1).select(odd_series(x, SINH), flip_sign(half - 0.25 / half, x.bits_as(U64)))


@lanewise(np.cosh)
def cosh(x: Value) -> Value:
    half = _half_exp(abs(x))
    return half + 0.25 / half


@lanewise(np.tanh)
def tanh(x: Value) -> Value:
    grown = _moderate_expm1(2 * at_most(abs(x), 20.0))
    return flip_sign(grown / (grown + 2), x.bits_as(U64))
