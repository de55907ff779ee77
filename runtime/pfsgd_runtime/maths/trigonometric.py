"""Sines, cosines, their inverses, and angles modulo a turn."""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.maths.coefficients import ATAN, COS, HALF_PI, SIN
from pfsgd_runtime.maths.floats import (
    at_least,
    at_most,
    flip_sign,
    has_sign_bit,
    nearest_multiple,
    odd_series,
    polynomial,
    subtract_multiple,
)
from pfsgd_runtime.maths.huge_angles import reduce_huge_angle
from pfsgd_runtime.maths.rare import except_where
from pfsgd_runtime.native.tracing import F64, U32, U64, Value, lanewise

# Up to here the count of quarter turns has 15 bits, so its products with HALF_PI are exact.
_HUGE = 50_000.0


def _reduce(x: Value) -> tuple[Value, Value]:
    """x as a remainder within an eighth of a turn, and a count of quarter turns."""
    count, quarters = nearest_multiple(x, math.pi / 2)
    usual = subtract_multiple(x, count, HALF_PI), quarters
    remainder, quarters = except_where(abs(x) > _HUGE, usual, reduce_huge_angle, x)
    return remainder, quarters


@lanewise(lambda x: (np.sin(x), np.cos(x)))
def sincos(x: Value) -> tuple[Value, Value]:
    """The sine and the cosine, for the price of one."""
    remainder, quarters = _reduce(x)
    square = remainder * remainder
    sine, cosine = odd_series(remainder, SIN), polynomial(square, COS).multiply_add(square, 1)
    even, half_turn = (quarters & 1).equals(0), quarters << 62
    return (
        flip_sign(even.select(sine, cosine), half_turn),
        flip_sign(even.select(cosine, -sine), half_turn),
    )


@lanewise(np.sin)
def sin(x: Value) -> Value:
    return sincos(x)[0]


@lanewise(np.cos)
def cos(x: Value) -> Value:
    return sincos(x)[1]


@lanewise(np.tan)
def tan(x: Value) -> Value:
    sine, cosine = sincos(x)
    return sine / cosine


def _first_quadrant_angle(y: Value, x: Value) -> Value:
    steep = y > x
    slope = steep.select(x, y) / steep.select(y, x)
    slope = y.equals(x).select((x > 0).select(x.like(1), 0), slope)  # 0/0 and inf/inf
    upper = slope > math.tan(math.pi / 8)
    angle = odd_series(upper.select((slope - 1) / (slope + 1), slope), ATAN)
    angle = upper.select(angle + math.pi / 4, angle)
    return steep.select(math.pi / 2 - angle, angle)


@lanewise(np.arctan2)
def atan2(y: Value, x: Value) -> Value:
    angle = _first_quadrant_angle(abs(y), abs(x))
    return flip_sign(has_sign_bit(x).select(math.pi - angle, angle), y.bits_as(U64))


@lanewise(np.arctan)
def atan(x: Value) -> Value:
    return atan2(x, x.like(1))


def _other_side(x: Value) -> Value:
    return ((1 - x) * (1 + x)).intrinsic("sqrt")


@lanewise(np.arcsin)
def asin(x: Value) -> Value:
    return atan2(x, _other_side(x))


@lanewise(np.arccos)
def acos(x: Value) -> Value:
    return atan2(_other_side(x), x)


def _wrap_huge_angle(x: Value) -> tuple[Value]:
    remainder, quarters = reduce_huge_angle(x)
    count = (quarters & 3).convert("trunc", U32).convert("sitofp", F64)
    count = (count + remainder > 2).select(count - 4, count)
    return (count.multiply_add(math.pi / 2, remainder),)


def _wrap_numbers(x: Any) -> Any:
    return np.where(np.abs(x) <= np.pi, x, np.arctan2(np.sin(x), np.cos(x)))[()]


@lanewise(_wrap_numbers)
def wrap(x: Value) -> Value:
    """The same angle in [-pi, pi]. An angle that is already there is unchanged."""
    # Rounding the product first makes pi exactly half a turn, which then rounds to none.
    turns, _ = nearest_multiple(x * (0.5 / math.pi), 1.0)
    usual = subtract_multiple(x, turns, [4 * piece for piece in HALF_PI])
    [angle] = except_where(abs(x) > _HUGE, [usual], _wrap_huge_angle, x)
    return at_least(at_most(angle, math.pi), -math.pi)
