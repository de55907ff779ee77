"""Sixteen xoshiro256++ generators (Blackman and Vigna) side by side, and normals made in bulk.

A `state` is a view of STREAM_ROWS rows of `Lanes`, whose floats are only containers for bits.
"""

from typing import Any

import numpy as np

from pfsgd_runtime.maths.coefficients import SINGLE_COS, SINGLE_LOG, SINGLE_SIN
from pfsgd_runtime.maths.floats import polynomial
from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.lanes import LANES, Lanes
from pfsgd_runtime.native.tracing import F32, F64, U32, U64, Value, traced
from pfsgd_runtime.native.views import LaneRows, as_floats
from pfsgd_runtime.randomness.keys import GOLDEN, hashed, mix

STREAM_ROWS = 4

_SEEDING = -1  # an index that `uniform_at` has no use for, so one key can serve both
_ONE = int(np.float64(1).view(np.uint64))
_SINGLE_ROOT_HALF = int(np.float32(0.5**0.5).view(np.uint32))
_SINGLE_MANTISSA_BITS = 23


@traced
def _first_state(bits: Value) -> tuple[Value, ...]:
    counts = np.arange(LANES * STREAM_ROWS, dtype=np.uint64).reshape(LANES, STREAM_ROWS)
    start = bits.bits_as(U64)
    return tuple(mix(start + start.each(row * GOLDEN)).bits_as(F64) for row in counts.T)


@jit
def seed_lanes(state: LaneRows, key: int) -> None:
    """Start sixteen independent streams."""
    bits = np.uint64(hashed(key, _SEEDING)).view(np.float64)
    state[0], state[1], state[2], state[3] = _first_state(bits)


@jit
def seed_lane(state: LaneRows, lane: int, key: int) -> None:
    """Start one lane's stream. It is the same stream whichever lane holds it."""
    for row in range(STREAM_ROWS):
        word = np.uint64(hashed(hashed(key, _SEEDING), row))
        as_floats(state)[row, lane] = word.view(np.float64)


def _rotated(word: Value, bits: int) -> Value:
    return (word << bits) | (word >> (64 - bits))


@traced
def _next(*state: Value) -> tuple[Value, ...]:
    """64 random bits in each lane, and the next state."""
    a, b, c, d = (row.bits_as(U64) for row in state)
    words = _rotated(a + d, 23) + a, a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17), _rotated(b ^ d, 45)
    return tuple(word.bits_as(F64) for word in words)


@traced
def _uniform(bits: Value) -> Value:
    return ((bits.bits_as(U64) >> 12) | _ONE).bits_as(F64) - (1 - 2.0**-53)


@jit
def uniforms(state: LaneRows) -> Lanes:
    """A uniform in each lane, strictly between 0 and 1."""
    bits, state[0], state[1], state[2], state[3] = _next(state[0], state[1], state[2], state[3])
    return _uniform(bits)


def _halves(pair: Value) -> tuple[Value, Value]:
    """Between the stages below, a row holds two rows of single-precision floats."""
    singles = pair.bits_as(F32)
    return singles.shuffle(range(LANES)), singles.shuffle(range(LANES, 2 * LANES))


def _paired(first: Value, second: Value) -> Value:
    return first.shuffle(range(2 * LANES), second).bits_as(F64)


def _squared_radius(bits: Value) -> Value:
    """-2 log u for a uniform u of 31 bits. Its root reaches 6.66."""
    u = (bits >> 1).convert("sitofp", F32).multiply_add(2.0**-31, 2.0**-32).bits_as(U32)
    exponent = (u - _SINGLE_ROOT_HALF) & (2**32 - 2**_SINGLE_MANTISSA_BITS)
    f = (u - exponent).bits_as(F32) - 1
    whole = exponent.convert("sitofp", F32) * (-2 * np.log(2) / 2**_SINGLE_MANTISSA_BITS)
    return polynomial(f, SINGLE_LOG).multiply_add(f, whole)


@traced
def _polar(bits: Value) -> Value:
    """Box and Muller's squared radii, with the radii's signs, and their angles in half turns."""
    halves = bits.bits_as(U32)
    low, high = (halves.shuffle(range(first, 2 * LANES, 2)) for first in (0, 1))
    # The angle covers half a turn, which needs no reduction, and a spare bit signs the radius.
    signed = _squared_radius(high).bits_as(U32) | (high << 31)
    return _paired(signed.bits_as(F32), low.convert("sitofp", F32) * 2.0**-32)


@traced
def _cartesian(polar: Value) -> Value:
    signed, half_turns = _halves(polar)
    radius = abs(signed).intrinsic("sqrt").intrinsic("copysign", signed)
    square = half_turns * half_turns
    cosine, sine = polynomial(square, SINGLE_COS), polynomial(square, SINGLE_SIN) * half_turns
    return _paired(radius * cosine, radius * sine)


@traced
def _two_rows(normals: Value, scale: Value) -> tuple[Value, ...]:
    return tuple(half.convert("fpext", F64) * scale for half in _halves(normals))


@traced
def _four_mirrored_rows(normals: Value, scale: Value) -> tuple[Value, ...]:
    half = LANES // 2
    rows = _two_rows(normals, scale)
    parts = [row.shuffle(range(first, first + half)) for row in rows for first in (0, half)]
    return tuple(part.shuffle(range(LANES), -part) for part in parts)


@jit
def _fill_singles(state: LaneRows, out: LaneRows, rows: int, stride: int) -> None:
    """Short loops overlap their iterations better than one long one, so normals take four."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for row in range(0, rows, stride):
        out[row], a, b, c, d = _next(a, b, c, d)
    state[0], state[1], state[2], state[3] = a, b, c, d
    for row in range(0, rows, stride):
        out[row] = _polar(out[row])
    for row in range(0, rows, stride):
        out[row] = _cartesian(out[row])


@jit
def fill_normals(state: LaneRows, out: LaneRows, rows: int, scale: Any) -> None:
    """Fill out[0:rows] with normals of spread `scale`. A lane's come from its own stream alone."""
    _fill_singles(state, out, rows, 2)
    for row in range(0, rows, 2):
        first, second = _two_rows(out[row], scale)
        # Rows past the end land on the last one, and are overwritten at once.
        out[min(row + 1, rows - 1)] = second
        out[row] = first


@jit
def fill_antithetic(state: LaneRows, out: LaneRows, rows: int, scale: float) -> None:
    """The same at half the cost, with lanes 8 to 15 minus lanes 0 to 7. Streams are shared."""
    _fill_singles(state, out, rows, 4)
    for row in range(0, rows, 4):
        first, second, third, fourth = _four_mirrored_rows(out[row], scale)
        out[min(row + 3, rows - 1)] = fourth
        out[min(row + 2, rows - 1)] = third
        out[min(row + 1, rows - 1)] = second
        out[row] = first
