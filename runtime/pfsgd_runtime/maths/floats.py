"""The pieces that the elementary functions are built from: bits, rounding and polynomials.

Nothing here needs a fused multiply-add to be right. Where a product must be exact, its factors are
short enough to make it so.
"""

from collections.abc import Sequence

from pfsgd_runtime.native.tracing import F64, U64, Value

SIGN_BIT = 1 << 63
MANTISSA_BITS = 52
EXPONENT_BIAS = 1023

# Adding this rounds to a whole number, and leaves that number in the sum's low bits. LLVM's own
# rounding becomes a call to libm on older CPUs.
ROUNDER = 1.5 * 2.0**52


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule, split into even and odd powers when long so that two chains run at once."""
    if len(coefficients) > 7:
        square = x * x
        odd, even = polynomial(square, coefficients[1::2]), polynomial(square, coefficients[::2])
        return odd.multiply_add(x, even)
    result = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result.multiply_add(x, coefficient)
    return result


def odd_series(x: Value, coefficients: Sequence[float]) -> Value:
    """x + x^3 P(x^2). Adding zero makes the inner product +0 at x = -0, which keeps the sign."""
    square = x * x
    return polynomial(square, coefficients).multiply_add(square, 0.0).multiply_add(x, x)


def nearest_multiple(x: Value, unit: float) -> tuple[Value, Value]:
    """The whole number nearest x/unit: as a float, and in the low bits of an integer."""
    shifted = x.multiply_add(1 / unit, ROUNDER)
    return shifted - ROUNDER, shifted.bits_as(U64)


def subtract_multiple(x: Value, count: Value, pieces: Sequence[float]) -> Value:
    """x - count * sum(pieces), where all but the last product are exact."""
    for piece in pieces:
        x = count.multiply_add(-piece, x)
    return x


def leading_bits(x: Value, count: int) -> Value:
    """x cut down to so many significant bits."""
    return (x.bits_as(U64) & (2**64 - 2 ** (MANTISSA_BITS + 1 - count))).bits_as(F64)


def ordered_sum(larger: Value, smaller: Value) -> tuple[Value, Value]:
    """The rounded sum, and what the rounding lost. `larger` may also be zero."""
    rounded = larger + smaller
    return rounded, (larger - rounded) + smaller


def flip_sign(x: Value, bits: Value) -> Value:
    """-x where the top bit is set."""
    return (x.bits_as(U64) ^ (bits & SIGN_BIT)).bits_as(F64)


def has_sign_bit(x: Value) -> Value:
    return x.bits_as(U64) >= SIGN_BIT


def is_whole(x: Value) -> Value:
    size = abs(x)
    return (size >= 2.0**52) | ((size + 2.0**52) - 2.0**52).equals(size)


def is_nan(x: Value) -> Value:
    return ~x.equals(x)


def at_most(x: Value, limit: float) -> Value:
    """min(x, limit) in one instruction. A NaN stays."""
    return (x > limit).select(limit, x)


def at_least(x: Value, limit: float) -> Value:
    return (x < limit).select(limit, x)
