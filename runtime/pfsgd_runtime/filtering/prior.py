"""The states' distributions at time zero, and draws from them."""

import numpy as np

from pfsgd_runtime.contract import INITIAL_DISTRIBUTIONS
from pfsgd_runtime.maths.exponential import exp
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import (
    Floats,
    Integers,
    LaneRows,
    Lanes,
    Struct,
    clip,
    jit,
    lane_rows,
    splat,
    where,
)
from pfsgd_runtime.randomness.streams import STREAM_ROWS, fill_antithetic, seed_lanes, uniforms

FIXED, NORMAL, UNIFORM, LOGNORMAL, CHOICE = range(len(INITIAL_DISTRIBUTIONS))


class Prior(Struct):
    """Independent states. It holds a random stream, so each thread needs its own."""

    states: int
    is_random: bool
    kinds: Integers
    arguments: Floats  # [state, 2]
    first_choice: Integers  # a state's rows of `choices` end where the next state's start
    choices: Floats  # [choice, 2]: a value, and the probability of those before it
    stream: LaneRows
    normals: LaneRows

    def __init__(self, model: Model) -> None:
        initial = model._setup.initial
        kinds = [INITIAL_DISTRIBUTIONS.index(kind) for kind, _ in initial]
        arguments = np.zeros((len(initial), 2))
        tables = [np.zeros((0, 2))] * len(initial)
        for j, (_, given) in enumerate(initial):
            if kinds[j] == CHOICE:
                tables[j] = _choice_table(*given)
            else:
                arguments[j] = given[0], given[-1]
        super().__init__(
            states=len(initial),
            is_random=any(kind != FIXED for kind in kinds),
            kinds=np.array(kinds, np.int64),
            arguments=arguments,
            first_choice=np.cumsum([0, *map(len, tables)], dtype=np.int64),
            choices=np.concatenate(tables),
            stream=lane_rows(STREAM_ROWS),
            normals=lane_rows(len(initial)),
        )


def _choice_table(values: Floats, weights: Floats) -> Floats:
    shares = np.asarray(weights, np.float64) / np.max(weights)
    before = (np.cumsum(shares) - shares) / shares.sum()
    return np.column_stack([values, before])[shares > 0]


@jit
def choose(prior: Prior, state: int, u: Lanes) -> Lanes:
    chosen = splat(0.0)
    for row in range(prior.first_choice[state], prior.first_choice[state + 1]):
        chosen = where(u > prior.choices[row, 1], prior.choices[row, 0], chosen)
    return chosen


@jit
def draw_initial(prior: Prior, x: LaneRows, blocks: int, key: int) -> None:
    """Fill x[block, state]. Each lane is an exact draw; normals pair lane k with lane k + 8."""
    seed_lanes(prior.stream, key)
    for block in range(blocks):
        if prior.is_random:
            fill_antithetic(prior.stream, prior.normals, prior.states, 1.0)
        for j in range(prior.states):
            kind, first, second = prior.kinds[j], prior.arguments[j, 0], prior.arguments[j, 1]
            if kind == FIXED:
                x[block, j] = first
            elif kind == UNIFORM:
                u = uniforms(prior.stream)
                x[block, j] = clip((1 - u) * first + u * second, first, second)
            elif kind == CHOICE:
                x[block, j] = choose(prior, j, uniforms(prior.stream))
            else:
                normal = first + second * prior.normals[j]
                x[block, j] = exp(normal) if kind == LOGNORMAL else normal
