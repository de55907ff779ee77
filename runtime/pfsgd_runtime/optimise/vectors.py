"""Arithmetic on vectors: flat `Floats` of `size` numbers, then zeros up to a multiple of 16."""

import numpy as np

from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Lanes,
    any_lane,
    as_lanes,
    begin_totals,
    clip,
    finish_totals,
    jit,
    lane_rows,
    multiply_add,
    splat,
    total,
    where,
)


def new_vectors(count: int, size: int) -> Floats:
    runs = -(-size // LANES)
    return lane_rows(count, runs).reshape(count, runs * LANES)


def new_vector(size: int) -> Floats:
    return np.asarray(new_vectors(1, size)[0])


@jit
def runs_of(size: int) -> int:
    """How many runs of 16 hold `size` numbers."""
    return (size + LANES - 1) // LANES


@jit
def fill(out: Floats, value: float, size: int) -> None:
    """Fill the padding too."""
    for k in range(runs_of(size)):
        as_lanes(out)[k] = value


@jit
def copy(out: Floats, source: Floats, size: int) -> None:
    for k in range(runs_of(size)):
        as_lanes(out)[k] = as_lanes(source)[k]


@jit
def add_scaled(out: Floats, factor: float, source: Floats, size: int) -> None:
    for k in range(runs_of(size)):
        as_lanes(out)[k] = multiply_add(factor, as_lanes(source)[k], as_lanes(out)[k])


@jit
def _row(rows: LaneRows, k: int, size: int) -> Lanes:
    return rows[k] if k < size else splat(0.0)


@jit
def _four_weighted(rows: LaneRows, k: int, size: int, weights: Lanes) -> Lanes:
    if k + 4 <= size:
        return begin_totals(weights, rows[k], rows[k + 1], rows[k + 2], rows[k + 3])
    a, b, c = _row(rows, k, size), _row(rows, k + 1, size), _row(rows, k + 2, size)
    return begin_totals(weights, a, b, c, 0.0) if k < size else splat(0.0)


@jit
def add_lanes(out: Floats, weights: Lanes, rows: LaneRows, size: int) -> None:
    """Add each lane's plan, times its weight. A lane of weight zero may be NaN: it is cleared."""
    for k in range(size if any_lane(weights == 0.0) else 0):
        rows[k] = where(weights == 0.0, 0.0, rows[k])
    for k in range(0, size, LANES):
        a, b = _four_weighted(rows, k, size, weights), _four_weighted(rows, k + 4, size, weights)
        c = _four_weighted(rows, k + 8, size, weights)
        d = _four_weighted(rows, k + 12, size, weights)
        as_lanes(out)[k // LANES] += finish_totals(a, b, c, d)


@jit
def dot(a: Floats, b: Floats, size: int) -> float:
    products = splat(0.0)
    for k in range(runs_of(size)):
        products = multiply_add(as_lanes(a)[k], as_lanes(b)[k], products)
    return float(total(products))


@jit
def all_finite(vector: Floats, size: int) -> bool:
    zeros = splat(0.0)
    for k in range(runs_of(size)):
        zeros += 0.0 * as_lanes(vector)[k]
    return bool(total(zeros) == 0.0)


@jit
def step_within(
    out: Floats, plan: Floats, length: float, direction: Floats, box: Floats, size: int
) -> None:
    """out = plan + length * direction, held between the two rows of `box`."""
    lower, upper = as_lanes(box), as_lanes(box[1:])
    for k in range(runs_of(size)):
        moved = multiply_add(length, as_lanes(direction)[k], as_lanes(plan)[k])
        as_lanes(out)[k] = clip(moved, lower[k], upper[k])
