"""The states' distributions at time zero, and draws from them."""

import numpy as np

from pfsgd_runtime.distributions.initial import (
    CHOICE,
    FIXED,
    LOGNORMAL,
    UNIFORM,
    initial_family,
    moments_of,
)
from pfsgd_runtime.distributions.normal import normal_quantile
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


class Prior(Struct):
    """It holds a random stream, so each thread needs its own."""

    states: int
    is_random: bool
    kinds: Integers
    arguments: Floats  # [state, 2]
    first_choice: Integers  # a state's rows of `choices` end where the next state's start
    choices: Floats  # [choice, 2]: a value, and the probability of those before it
    is_correlated: bool
    slopes: Floats  # [state, earlier state], of a multivariate normal's conditional means
    stream: LaneRows
    normals: LaneRows

    def __init__(self, model: Model) -> None:
        initial = model._setup.initial
        kinds = [initial_family(kind).kind for kind, _ in initial]
        arguments = np.zeros((len(initial), 2))
        tables = [np.zeros((0, 2))] * len(initial)
        for j, (_, given) in enumerate(initial):
            if kinds[j] == CHOICE:
                tables[j] = _choice_table(*given)
            else:
                arguments[j] = given[0], given[-1]
        slopes = _condition(model, arguments)
        super().__init__(
            is_correlated=slopes.any(),
            slopes=slopes,
            states=len(initial),
            is_random=any(kind != FIXED for kind in kinds),
            kinds=np.array(kinds, np.int64),
            arguments=arguments,
            first_choice=np.cumsum([0, *map(len, tables)], dtype=np.int64),
            choices=np.concatenate(tables),
            stream=lane_rows(STREAM_ROWS),
            normals=lane_rows(len(initial)),
        )


def _condition(model: Model, arguments: Floats) -> Floats:
    """Give each part of a multivariate normal its spread given those before. Returns its slopes."""
    slopes, covariance = np.zeros((len(arguments),) * 2), None
    for j, (name, given) in enumerate(model._setup.initial):
        if name == "multivariate_normal":
            covariance = moments_of(model._setup.initial)[1] if covariance is None else covariance
            before = slice(j + 2 - len(given), j)
            unit = np.sqrt(covariance.diagonal()[before])
            unit[unit == 0] = 1
            inverse = np.linalg.pinv(covariance[before, before] / unit / unit[:, None], 1e-12)
            slopes[j, before] = inverse @ (covariance[before, j] / unit) / unit
            arguments[j, 1] = max(given[-1] - slopes[j, before] @ covariance[before, j], 0) ** 0.5
    return slopes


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
def quantile(prior: Prior, state: int, u: Lanes) -> Lanes:
    """One state from a uniform draw. Follow a block of these with `correlate`."""
    kind, first, second = prior.kinds[state], prior.arguments[state, 0], prior.arguments[state, 1]
    if kind == FIXED:
        return splat(first)
    if kind == UNIFORM:
        return clip((1 - u) * first + u * second, first, second)
    if kind == CHOICE:
        return choose(prior, state, u)
    normal = first + second * normal_quantile(u)
    return exp(normal) if kind == LOGNORMAL else normal


@jit
def correlate(prior: Prior, x: LaneRows, blocks: int) -> None:
    """Turn independent draws of the states into joint ones."""
    for j in range(prior.states if prior.is_correlated else 0):
        for k in range(j):
            for block in range(blocks if prior.slopes[j, k] else 0):
                x[block, j] += prior.slopes[j, k] * (x[block, k] - prior.arguments[k, 0])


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
    correlate(prior, x, blocks)
