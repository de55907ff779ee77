"""Limited-memory BFGS, over the variables that no bound holds.

Nocedal and Wright, Numerical Optimization (2006), Algorithm 7.4. With pairs s = x' - x and
y = g' - g, the two loops multiply a vector by the inverse Hessian that the pairs imply. Between the
loops the caller multiplies by its first estimate H0, times the scaling s.y / y.H0 y.
"""

import numpy as np

from pfsgd_runtime.native import Floats, Struct, as_lanes, jit, multiply_add, splat, total
from pfsgd_runtime.optimise.vectors import add_scaled, dot, new_vectors, runs_of

MOST_PAIRS = 24


class History(Struct):
    moves: Floats  # [pair], s
    changes: Floats  # [pair], y
    pairs: int  # stored so far; the newest is in row (pairs - 1) % MOST_PAIRS
    depth: int  # how many of them the loops use
    scaling: float
    factors: Floats  # [age]: 1 / s.y, and the first loop's coefficient

    def __init__(self, capacity: int) -> None:
        super().__init__(factors=np.zeros((MOST_PAIRS, 2)), depth=MOST_PAIRS, scaling=1.0)
        self.moves, self.changes = np.split(new_vectors(2 * MOST_PAIRS, capacity), 2)


@jit
def forget(history: History) -> None:
    history.pairs, history.scaling = 0, 1.0


@jit
def remember(history: History, x: Floats, gradient: Floats, new: Floats, size: int) -> None:
    """Store the pair that leads to `new`, whose two rows are a point and its gradient."""
    row = history.pairs % MOST_PAIRS
    move, change = as_lanes(history.moves[row:]), as_lanes(history.changes[row:])
    for k in range(runs_of(size)):
        move[k] = as_lanes(new)[k] - as_lanes(x)[k]
        change[k] = as_lanes(new[1:])[k] - as_lanes(gradient)[k]
    history.pairs += 1


@jit
def truncate(history: History, size: int, old_size: int) -> None:
    """Drop the last variables from every pair."""
    for pair in range(min(history.pairs, MOST_PAIRS)):
        for k in range(size, old_size):
            history.moves[pair, k] = history.changes[pair, k] = 0.0


@jit
def row_at(history: History, age: int) -> int:
    return (history.pairs - 1 - age) % MOST_PAIRS


@jit
def first_loop(history: History, vector: Floats, free: Floats, size: int) -> int:
    """Returns the age of the newest pair that counts, or -1 if none does."""
    newest = -1
    for age in range(min(history.pairs, history.depth)):
        move, change = (
            history.moves[row_at(history, age) :],
            history.changes[row_at(history, age) :],
        )
        curvatures, alongs = splat(0.0), splat(0.0)
        for k in range(runs_of(size)):
            free_move = as_lanes(move)[k] * as_lanes(free)[k]
            curvatures = multiply_add(free_move, as_lanes(change)[k], curvatures)
            alongs = multiply_add(free_move, as_lanes(vector)[k], alongs)
        # A pair that shows no positive curvature would point the direction uphill.
        inverse = 1.0 / total(curvatures) if total(curvatures) > 1e-300 else 0.0
        history.factors[age, 0], history.factors[age, 1] = inverse, inverse * total(alongs)
        add_scaled(vector, -history.factors[age, 1], change, size)
        if newest < 0 and inverse > 0.0:
            newest = age
    return newest


@jit
def second_loop(history: History, vector: Floats, free: Floats, size: int) -> None:
    values = as_lanes(vector)
    for age in range(min(history.pairs, history.depth) - 1, -1, -1):
        move, change = (
            history.moves[row_at(history, age) :],
            history.changes[row_at(history, age) :],
        )
        share = history.factors[age, 1] - history.factors[age, 0] * dot(change, vector, size)
        for k in range(runs_of(size)):
            values[k] = multiply_add(share * as_lanes(free)[k], as_lanes(move)[k], values[k])
