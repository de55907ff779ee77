"""Choose where a batch's paths start, so that a few of them represent the belief.

Every start is a real particle, so none leaves the model's domain. Each is the one of two candidates
that better balances those before it, and small changes of weight then match the belief's mean.
"""

import math

from pfsgd_runtime.maths import wrap
from pfsgd_runtime.native import (
    LANES,
    Lanes,
    as_floats,
    clip,
    count_from,
    jit,
    splat,
    total,
    where,
)
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import stream_key, uniform_at
from pfsgd_runtime.solver.batch import Batch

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
def _total_weight(belief: Particles) -> float:
    weight = 0.0
    for block in range(belief.blocks):
        weight += belief.block_weights[block]
    return weight


@jit
def _seek(belief: Particles, block: int, before: float, target: float) -> tuple[int, float, int]:
    """Go on from `block`, which has weight `before` it, to the particle at cumulative `target`."""
    while block + 1 < belief.blocks and before + belief.block_weights[block] <= target:
        before += belief.block_weights[block]
        block += 1
    weights, reached, lane = as_floats(belief.weights), before, 0
    for k in range(LANES - 1):
        reached += weights[block, k]
        lane += reached <= target
    particle = block * LANES + lane
    while particle > 0 and not weights[particle] > 0.0:  # rounding can pass the last live one
        particle -= 1
    return block, before, particle


@jit
def _coordinate(belief: Particles, particle: int, state: int) -> float:
    return float(as_floats(belief.x[particle // LANES :])[state, particle % LANES])


@jit
def _inverse_std(batch: Batch, belief: Particles, state: int) -> float:
    """Zero for a state that cannot be balanced: a known one, or an angle with no clear mean."""
    std = belief.std[state]
    return 0.0 if not std > 0.0 or (batch.system.is_angle[state] and std > 1.0) else 1.0 / std


@jit
def _deviation(batch: Batch, belief: Particles, state: int, x: float) -> float:
    deviation = x - belief.mean[state]
    if batch.system.is_angle[state] and abs(deviation) > math.pi:
        deviation -= math.tau * math.floor(deviation / math.tau + 0.5)
    return deviation


@jit
def _choose_balanced(batch: Batch, belief: Particles, key: int) -> None:
    states, count, weight = batch.system.states, batch.count, _total_weight(belief)
    tally, stratum = batch.tally, 0.5 * weight / count
    for j in range(states):
        tally[0, j], tally[1, j] = 0.0, _inverse_std(batch, belief, j) ** 2
    block_a, before_a, block_b, before_b = 0, 0.0, 0, 0.0
    for path in range(count):
        target_a = (path + uniform_at(key, 3 * path)) * stratum
        target_b = (count + path + uniform_at(key, 3 * path + 1)) * stratum
        block_a, before_a, a = _seek(belief, block_a, before_a, target_a)
        block_b, before_b, b = _seek(belief, block_b, before_b, target_b)
        lean = 0.0
        for j in range(states):
            gap = _deviation(batch, belief, j, _coordinate(belief, a, j))
            gap -= _deviation(batch, belief, j, _coordinate(belief, b, j))
            lean += tally[0, j] * tally[1, j] * gap
        if lean == 0.0:
            lean = uniform_at(key, 3 * path + 2) - 0.5
        for j in range(states):
            x = _coordinate(belief, b if lean > 0.0 else a, j)
            as_floats(batch.starts[path // LANES :])[j, path % LANES] = x
            tally[0, j] += _deviation(batch, belief, j, x)


@jit
def _scores(batch: Batch, belief: Particles, block: int, state: int) -> Lanes:
    deviation = batch.starts[block, state] - belief.mean[state]
    if batch.system.is_angle[state]:
        deviation = wrap(deviation)
    return where(batch.weights[block] > 0.0, deviation * _inverse_std(batch, belief, state), 0.0)


@jit
def _match_mean(batch: Batch, belief: Particles, state: int) -> None:
    """Tilt the weights along one state, by so little that all stay positive."""
    mass, first, second = splat(0.0), splat(0.0), splat(0.0)
    for block in range(batch.blocks):
        weights, z = batch.weights[block], _scores(batch, belief, block, state)
        mass, first, second = mass + weights, first + weights * z, second + weights * z * z
    mean = total(first) / total(mass)
    tilt = -mean / max(total(second) / total(mass) - mean * mean, 0.25)
    for block in range(batch.blocks):
        factor = clip(1.0 + tilt * (_scores(batch, belief, block, state) - mean), 0.5, 1.5)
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
        for j in range(batch.system.states):
            x = _coordinate(belief, particle, j)
            as_floats(batch.starts[path // LANES :])[j, path % LANES] = x
    _normalise(batch)
