"""Reduce an angle of any size exactly, by Payne and Hanek's method.

An angle is a whole number times a power of two. Of the digits of 2/pi, those that the power moves
far left of the point only add whole turns, so a window of 192 bits is enough.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from pfsgd_runtime.maths.coefficients import TWO_OVER_PI
from pfsgd_runtime.maths.floats import EXPONENT_BIAS, MANTISSA_BITS, at_least, flip_sign
from pfsgd_runtime.native.tracing import F64, U64, Value

_DIGITS, _DIGIT_BITS = int(TWO_OVER_PI, 16), 4 * len(TWO_OVER_PI)
_WINDOW, _LOADED = ir.IntType(192), ir.IntType(256)
_POINT = 190  # quarter turns are counted modulo four, in the window's top two bits
_HALF_PI = (1 << _DIGIT_BITS + 62) // _DIGITS  # times 2^62
_MANTISSA = (1 << MANTISSA_BITS) - 1


def _window(builder: Any, exponent: Any) -> Any:
    """The bits of 2/pi that matter to a float with this biased exponent."""
    digits = cgutils.make_bytearray(_DIGITS.to_bytes(_DIGIT_BITS // 8 + 32, "little"))
    table = cgutils.global_constant(builder, builder.module.get_unique_name("two_over_pi"), digits)
    dropped = builder.sub(U64(_DIGIT_BITS + EXPONENT_BIAS + MANTISSA_BITS - _POINT), exponent)
    first_byte = builder.gep(table, [U64(0), builder.lshr(dropped, U64(3))])
    loaded = builder.load(builder.bitcast(first_byte, _LOADED.as_pointer()), align=1)
    shift = builder.zext(builder.and_(dropped, U64(7)), _LOADED)
    return builder.trunc(builder.lshr(loaded, shift), _WINDOW)


def _to_float(builder: Any, fixed: Any) -> Any:
    """A signed fixed-point number as a float, from three pieces that each convert exactly."""
    result = F64(0)
    for shift in (140, 88, 36):
        piece = builder.trunc(builder.ashr(fixed, _WINDOW(shift)), U64)
        unsigned = piece if shift == 140 else builder.and_(piece, U64(_MANTISSA))
        scaled = builder.fmul(builder.sitofp(unsigned, F64), F64(2.0 ** (shift - _POINT)))
        result = builder.fadd(result, scaled)
    return result


def _reduce_one(builder: Any, bits: Any) -> tuple[Any, Any]:
    mantissa = builder.or_(builder.and_(bits, U64(_MANTISSA)), U64(1 << MANTISSA_BITS))
    window = _window(builder, builder.lshr(bits, U64(MANTISSA_BITS)))
    quarters = builder.mul(builder.zext(mantissa, _WINDOW), window)
    nearest = builder.lshr(builder.add(quarters, _WINDOW(1 << _POINT - 1)), _WINDOW(_POINT))
    fraction = builder.ashr(builder.shl(quarters, _WINDOW(2)), _WINDOW(64))  # signed, times 2^128
    angle = _to_float(builder, builder.mul(fraction, _WINDOW(_HALF_PI)))
    return angle, builder.trunc(nearest, U64)


def reduce_huge_angle(x: Value) -> tuple[Value, Value]:
    """x as a remainder and a count of quarter turns, where |x| >= 1."""
    builder, bits = x.builder, at_least(abs(x), 1.0).bits_as(U64)
    places = [cgutils.alloca_once(builder, value.llvm.type) for value in (x, bits)]
    with cgutils.for_range(builder, U64(x.count)) as loop:
        found = _reduce_one(builder, builder.extract_element(bits.llvm, loop.index))
        for place, scalar in zip(places, found, strict=True):
            builder.store(builder.insert_element(builder.load(place), scalar, loop.index), place)
    angle, quarters = (Value(builder, builder.load(place)) for place in places)
    nan_if_infinite = x - x
    return flip_sign(angle, x.bits_as(U64)) + nan_if_infinite, (x < 0).select(-quarters, quarters)
