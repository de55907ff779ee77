"""Choose where a batch's paths start, so that a few of them represent the belief.

Every start is a real particle, so none leaves the model's domain. Each is the one of two candidates
that better balances those before it, and small changes of weight then match the belief's mean.
"""

import math

from pfsgd_runtime.maths import wrap
from pfsgd_runtime.native import (
    LANES,
    Lanes,
    any_lane,
    as_floats,
    clip,
    count_from,
    jit,
    splat,
    total,
    where,
)
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.batch import Batch
from pfsgd_runtime.planners.picking import copy_particle, fetch, total_weight
from pfsgd_runtime.randomness import stream_key, uniform_at

_SWEEPS = 3


@jit
def resize_batch(batch: Batch, belief: Particles, count: int, key: int) -> None:
    batch.count, batch.blocks = count, (count + LANES - 1) // LANES
    batch.key, batch.drawn = key, False
    for j in range(batch.system.states):
        batch.centre[j] = belief.mean[j]
    for block in range(batch.blocks):
        batch.weights[block] = where(count_from(block * LANES) < count, 1.0 / count, 0.0)


@jit
def _inverse_std(batch: Batch, belief: Particles, state: int) -> float:
    """Zero for a state that cannot be balanced: a known one, or an angle with no clear mean."""
    std = belief.std[state]
    return 0.0 if not std > 0.0 or batch.turns[state] * std > 1.0 else 1.0 / std


@jit
def _scores(batch: Batch, belief: Particles, x: Lanes, state: int) -> Lanes:
    """Distances from the belief's mean, in standard deviations."""
    deviation, turn = x - belief.mean[state], batch.turns[state]
    if turn > 0.0 and any_lane(abs(deviation) * turn > math.pi):
        deviation = wrap(deviation * turn) / turn
    return deviation * _inverse_std(batch, belief, state)


@jit
def _pick_from_pairs(batch: Batch, belief: Particles, block: int, key: int) -> None:
    """In each lane, keep the start or take its rival, whichever brings the tally nearer zero."""
    states, tally, starts = batch.system.states, batch.tally, batch.starts[block:]
    rivals, own_scores, rival_scores = batch.rivals, batch.rivals[1:], batch.rivals[2:]
    for j in range(states):
        own_scores[j] = _scores(batch, belief, starts[j], j)
        rival_scores[j] = _scores(batch, belief, rivals[j], j)
    own, rival = as_floats(own_scores), as_floats(rival_scores)
    for lane in range(min(LANES, batch.count - block * LANES)):
        lean = 0.0
        for j in range(states):
            lean += tally[j] * (own[j, lane] - rival[j, lane])
        if lean == 0.0:
            lean = uniform_at(key, 3 * (block * LANES + lane) + 2) - 0.5
        # An index, not a branch, since no processor could predict it.
        chosen = as_floats(batch.rivals[1 + (lean > 0.0) :])
        for j in range(states):
            tally[j] += chosen[j, lane]
        as_floats(batch.scratch)[lane] = lean
    for j in range(states):
        starts[j] = where(batch.scratch[0] > 0.0, rivals[j], starts[j])


@jit
def _choose_balanced(batch: Batch, belief: Particles, key: int) -> None:
    """Starts come from strata of the belief's first half, and their rivals from the second's."""
    states, count, targets = batch.system.states, batch.count, batch.scratch
    stratum, own, rival = 0.5 * total_weight(belief) / count, (0, 0.0), (0, 0.0)
    for j in range(states):
        batch.tally[j] = 0.0
    for block in range(batch.blocks):
        first = block * LANES
        for lane in range(LANES):
            path = min(first + lane, count - 1)
            as_floats(targets)[0, lane] = (path + uniform_at(key, 3 * path)) * stratum
            as_floats(targets)[1, lane] = (count + path + uniform_at(key, 3 * path + 1)) * stratum
        own = fetch(belief, targets[0], own, batch.starts[block:], states, targets[2:])
        rival = fetch(belief, targets[1], rival, batch.rivals, states, targets[2:])
        _pick_from_pairs(batch, belief, block, key)


@jit
def _live_scores(batch: Batch, belief: Particles, block: int, state: int) -> Lanes:
    scores = _scores(batch, belief, batch.starts[block, state], state)
    return where(batch.weights[block] > 0.0, scores, 0.0)


@jit
def _match_mean(batch: Batch, belief: Particles, state: int) -> None:
    """Tilt the weights along one state, by so little that all stay positive."""
    mass, first, second = splat(0.0), splat(0.0), splat(0.0)
    for block in range(batch.blocks):
        weights, z = batch.weights[block], _live_scores(batch, belief, block, state)
        mass, first, second = mass + weights, first + weights * z, second + weights * z * z
    mean = total(first) / total(mass)
    tilt = -mean / max(total(second) / total(mass) - mean * mean, 0.25)
    for block in range(batch.blocks):
        factor = clip(1.0 + tilt * (_live_scores(batch, belief, block, state) - mean), 0.5, 1.5)
        batch.weights[block] *= factor


@jit
def _normalise(batch: Batch) -> None:
    mass = splat(0.0)
    for block in range(batch.blocks):
        mass += batch.weights[block]
    for block in range(batch.blocks):
        batch.weights[block] *= 1.0 / total(mass)


@jit
def _is_certain(belief: Particles, states: int) -> bool:
    doubt = 0.0
    for j in range(states):
        doubt += belief.std[j]
    return doubt == 0.0


@jit
def draw_batch(batch: Batch, belief: Particles, count: int, key: int) -> None:
    """Make the batch `count` new paths from the belief."""
    resize_batch(batch, belief, count, key)
    states = batch.system.states
    for block in range(batch.blocks):
        for j in range(states):
            batch.starts[block, j] = belief.mean[j]
    if _is_certain(belief, states):
        return
    _choose_balanced(batch, belief, stream_key(key, 0, 1))
    for _ in range(_SWEEPS if count >= LANES else 0):
        for j in range(states):
            _match_mean(batch, belief, j)
    _normalise(batch)


@jit
def draw_every_particle(batch: Batch, belief: Particles, repeats: int, key: int) -> None:
    """Make the batch `repeats` new paths from each particle, at its weight."""
    resize_batch(batch, belief, belief.count * repeats, key)
    for path in range(batch.count):
        particle = path // repeats
        as_floats(batch.weights)[path] = as_floats(belief.weights)[particle]
        copy_particle(
            belief, particle, batch.starts[path // LANES :], path % LANES, batch.system.states
        )
    _normalise(batch)
