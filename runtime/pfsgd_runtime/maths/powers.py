"""x^y for any real y, with the special cases of C's `pow`.

exp(y log x) magnifies the logarithm's error up to 700 times, so that is carried in two floats.
"""

import math

import numpy as np

from pfsgd_runtime.maths.coefficients import ATANH_TAIL, LOG_2
from pfsgd_runtime.maths.exponential import EXP_RANGE, join_exp, split_exp, split_log
from pfsgd_runtime.maths.floats import (
    at_least,
    at_most,
    has_sign_bit,
    is_nan,
    is_whole,
    leading_bits,
    ordered_sum,
    polynomial,
)
from pfsgd_runtime.native.tracing import Value, lanewise

_HUGE_EXPONENT = 2.0**70  # takes every base but one out of range


def _long_log(x: Value) -> tuple[Value, Value]:
    """log(x) to about 65 bits, as a float of 26 bits and the rest, for positive finite x."""
    f, doublings = split_log(x)
    # log(1 + f) = 2 atanh(s) + 2 atanh(rest), where s is so short that its cube is exact.
    s, short_f = leading_bits(f / (2 + f), 17), leading_bits(f, 26)
    rest = ((f - 2 * s) - s * short_f - s * (f - short_f)) / (2 + f - s * f)
    square = s * s
    cube = square * s
    third = leading_bits(cube * (1 / 3), 26)
    small = ((cube - 3 * third) + rest * rest * rest) * (1 / 3) + rest
    small = polynomial(square, ATANH_TAIL).multiply_add(cube * square, small)
    high, first_loss = ordered_sum(doublings * LOG_2[0], 2 * s)
    high, second_loss = ordered_sum(high, 2 * third)
    low = doublings.multiply_add(LOG_2[1], first_loss + second_loss) + 2 * small
    short = leading_bits(high + low, 26)
    return short, (high - short) + low


def _positive_power(x: Value, y: Value) -> Value:
    high, low = _long_log(x)
    y = at_least(at_most(y, _HUGE_EXPONENT), -_HUGE_EXPONENT)
    short_y = leading_bits(y, 26)
    exact, extra = short_y * high, (y - short_y).multiply_add(high, y * low)
    held = at_least(at_most(exact, EXP_RANGE), -EXP_RANGE)
    return join_exp(*split_exp(held, held.equals(exact).select(extra, 0)))


@lanewise(np.float_power)
def power(x: Value, y: Value) -> Value:
    size, whole = abs(x), is_whole(y)
    ordinary = (size > 0) & (size < math.inf)
    extreme = ((size > 1) ^ (y > 0)).select(0, x.like(math.inf))
    result = ordinary.select(_positive_power(size, y), extreme)
    result = (has_sign_bit(x) & whole & ~is_whole(y * 0.5)).select(-result, result)
    undefined = is_nan(x) | is_nan(y) | (ordinary & (x < 0) & ~whole)
    return (x.equals(1) | y.equals(0)).select(1, undefined.select(math.nan, result))
