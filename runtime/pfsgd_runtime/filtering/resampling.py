"""Replace weighted particles by equally weighted copies: systematic or multinomial resampling."""

import math

from pfsgd_runtime.filtering.sample import Sample, blocks_of
from pfsgd_runtime.native import LANES, as_floats, count_from, jit, where
from pfsgd_runtime.randomness.keys import uniform_at


@jit
def accumulate(sample: Sample) -> None:
    reached = 0.0
    for block in range(sample.particles.blocks):
        reached += sample.particles.block_weights[block]
        sample.cumulative[block + 1] = reached


@jit
def _block_at(sample: Sample, target: float) -> int:
    """The last block with weight that starts at or before `target`."""
    low, size = 0, sample.particles.blocks
    while size > 1:
        half = size >> 1
        low += half if sample.cumulative[low + half] <= target else 0
        size -= half
    while low > 0 and not sample.particles.block_weights[low] > 0:
        low -= 1
    return low


@jit
def _systematic_ancestors(sample: Sample, first: int, last: int) -> None:
    """Fill ancestors[first:last]. Each particle marks its first copy, which spares a search."""
    particles, ancestors = sample.particles, sample.ancestors
    weights, offset = as_floats(particles.weights), uniform_at(sample.resampling_key, 0)
    scale = particles.count / sample.cumulative[particles.blocks]
    for i in range(first, last):
        ancestors[i] = 0
    block, leading = _block_at(sample, (first + offset) / scale), True
    while block < particles.blocks:
        place = sample.cumulative[block] * scale - offset
        if place > last and not leading:
            break
        for lane in range(LANES):
            weight = weights[block, lane]
            copy = first if leading else max(math.ceil(place), first)
            if weight > 0 and copy < last:
                ancestors[copy], leading = block * LANES + lane, False
            place += weight * scale
        block += 1
    latest = 0
    for i in range(first, last):
        latest = ancestors[i] = max(latest, ancestors[i])


@jit
def _multinomial_ancestors(sample: Sample, first: int, last: int) -> None:
    """An independent draw for each particle, as in the paper."""
    weights = as_floats(sample.particles.weights)
    for i in range(first, last):
        target = uniform_at(sample.resampling_key, i) * sample.cumulative[sample.particles.blocks]
        block = _block_at(sample, target)
        reached, pick = sample.cumulative[block], 0
        for lane in range(LANES):
            pick = lane if (reached <= target) & (weights[block, lane] > 0) else pick
            reached += weights[block, lane]
        sample.ancestors[i] = block * LANES + pick


@jit
def resample_chunk(sample: Sample, chunk: int) -> None:
    """Make each particle a copy of its ancestor. Systematic copies lie side by side."""
    particles = sample.particles
    ancestors = sample.ancestors
    first, last = blocks_of(sample, chunk)
    end, states = min(last * LANES, particles.count), sample.system.states
    if sample.multinomial:
        _multinomial_ancestors(sample, first * LANES, end)
    else:
        _systematic_ancestors(sample, first * LANES, end)
    for i in range(end, last * LANES):
        ancestors[i] = ancestors[i - 1]
    old, new = as_floats(sample.parents if sample.moved else sample.saved_x), as_floats(particles.x)
    even = -math.log(particles.count)
    for block in range(first, last):
        sample.log_weights[block] = where(count_from(block * LANES) < end, even, -math.inf)
        for j in range(states):
            for lane in range(LANES):
                pick = ancestors[block * LANES + lane]
                new[block * states + j, lane] = old[(pick >> 4) * states + j, pick & (LANES - 1)]
