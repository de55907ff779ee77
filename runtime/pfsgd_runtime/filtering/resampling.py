"""Replace weighted particles by equally weighted copies."""

import math

from pfsgd_runtime.filtering.sample import Sample, blocks_of, copy_rows
from pfsgd_runtime.native import LANES, as_floats, jit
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
    particles, ancestors, offset = (
        sample.particles,
        sample.ancestors,
        uniform_at(sample.resampling_key, 0),
    )
    weights, scale = (
        as_floats(particles.weights),
        particles.count / sample.cumulative[particles.blocks],
    )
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
def keep_chunk(sample: Sample, chunk: int, worker: int) -> None:
    first, last = blocks_of(sample, chunk)
    rows = (last - first) * sample.system.states
    copy_rows(sample.particles.x[first:], sample.before[first:], rows)


@jit
def systematic_chunk(sample: Sample, chunk: int, worker: int) -> None:
    """Copies of a particle lie side by side."""
    ancestors, (first, last) = sample.ancestors, blocks_of(sample, chunk)
    end = min(last * LANES, sample.particles.count)
    _systematic_ancestors(sample, first * LANES, end)
    for i in range(end, last * LANES):
        ancestors[i] = ancestors[i - 1]


@jit
def multinomial_chunk(sample: Sample, chunk: int, worker: int) -> None:
    """An independent draw for each particle, as in the paper."""
    weights, (first, last) = as_floats(sample.particles.weights), blocks_of(sample, chunk)
    for i in range(first * LANES, last * LANES):
        target = uniform_at(sample.resampling_key, i) * sample.cumulative[sample.particles.blocks]
        block = _block_at(sample, target)
        reached, pick = sample.cumulative[block], 0
        for lane in range(LANES):
            pick = lane if (reached <= target) & (weights[block, lane] > 0) else pick
            reached += weights[block, lane]
        sample.ancestors[i] = block * LANES + pick


@jit
def gather_chunk(sample: Sample, chunk: int, worker: int) -> None:
    """Make each particle a copy of its ancestor."""
    states, (first, last) = sample.system.states, blocks_of(sample, chunk)
    old, new, ancestors = as_floats(sample.before), as_floats(sample.particles.x), sample.ancestors
    for block in range(first, last):
        for j in range(states):
            for lane in range(LANES):
                pick = ancestors[block * LANES + lane]
                new[block * states + j, lane] = old[(pick >> 4) * states + j, pick & (LANES - 1)]


@jit
def mark_even(sample: Sample) -> None:
    sample.even = True
