"""Starts spread evenly over the initial distribution, for a plan made before any measurement.

Path p takes, in state j, the quantile frac(shift_j + p * stride_j). The random shifts make each
path an exact draw, and the irrational strides leave no gaps, in the tails least of all.
"""

import math

from pfsgd_runtime.distributions.initial import FIXED
from pfsgd_runtime.filtering.prior import Prior, correlate, quantile
from pfsgd_runtime.native import LANES, LaneRows, clip, count_from, jit, where
from pfsgd_runtime.randomness import uniform_at

_ROUNDER = 2.0**52  # adding it rounds a positive number to a whole one


@jit
def _next_prime(after: int) -> int:
    candidate, divisor = after + 1, 2
    while divisor * divisor <= candidate:
        if candidate % divisor == 0:
            candidate, divisor = candidate + 1, 1
        divisor += 1
    return candidate


@jit
def spread_starts(prior: Prior, x: LaneRows, blocks: int, key: int) -> None:
    """Fill x[block, state]."""
    prime = 1
    for j in range(prior.states):
        if prior.kinds[j] == FIXED:
            for block in range(blocks):
                x[block, j] = prior.arguments[j, 0]
            continue
        prime = _next_prime(prime)
        shift, stride = uniform_at(key, j), math.sqrt(prime) % 1.0
        for block in range(blocks):
            turns = shift + count_from(block * LANES) * stride
            rest = turns - (turns + _ROUNDER - _ROUNDER)
            x[block, j] = quantile(
                prior, j, clip(where(rest < 0, rest + 1, rest), 1e-16, 1 - 1e-16)
            )
    correlate(prior, x, blocks)
