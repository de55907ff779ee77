"""Replace weighted particles by equally weighted copies."""

import math

from pfsgd_runtime.filtering.sample import Sample, blocks_of, copy_rows
from pfsgd_runtime.native import LANES, Integers, LaneRows, as_floats, jit, pulse, shared_out
from pfsgd_runtime.randomness.keys import uniform_at


@jit
def gather(source: LaneRows, target: LaneRows, width: int, picks: Integers, blocks: int) -> None:
    """Make particle i of `target` a copy of particle picks[i] of `source`."""
    old, new = as_floats(source), as_floats(target)
    for block in range(blocks):
        for lane in range(LANES):
            pick = picks[block * LANES + lane]
            start = (pick >> 4) * width * LANES + (pick & (LANES - 1))
            for j in range(width):
                new[block * width + j, lane] = old[start + j * LANES]


@jit
def _accumulate(sample: Sample) -> None:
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
    particles, ancestors, offset = sample.particles, sample.ancestors, sample.offset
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
def _keep_chunks(sample: Sample, first_chunk: int, last_chunk: int, worker: int) -> None:
    first, last = blocks_of(sample, first_chunk)[0], blocks_of(sample, last_chunk - 1)[1]
    rows = (last - first) * sample.system.states
    copy_rows(sample.particles.x[first:], sample.before[first:], rows)


@jit
def _resample_chunks(sample: Sample, first_chunk: int, last_chunk: int, worker: int) -> None:
    particles, ancestors = sample.particles, sample.ancestors
    for chunk in range(first_chunk, last_chunk):
        first, last = blocks_of(sample, chunk)
        end = min(last * LANES, particles.count)
        _systematic_ancestors(sample, first * LANES, end)
        for i in range(end, last * LANES):
            ancestors[i] = ancestors[end - 1]
        picks = ancestors[first * LANES :]
        gather(sample.before, particles.x[first:], sample.system.states, picks, last - first)


_keep_all, _resample_all = shared_out(_keep_chunks), shared_out(_resample_chunks)


@jit
def resample(sample: Sample, key: int) -> None:
    """Systematic resampling. Copies lie side by side, and the old particles stay in `before`."""
    rows = sample.particles.blocks * sample.system.states
    _accumulate(sample)
    sample.offset = uniform_at(key, 0)
    _keep_all(sample.host, sample, sample.chunks, 8.0 * rows)
    _resample_all(sample.host, sample, sample.chunks, 12.0 * rows + 40.0 * sample.particles.blocks)
    sample.even = True


@jit
def resample_multinomial(sample: Sample, key: int) -> None:
    """An independent draw for each particle, as in the paper."""
    particles, states = sample.particles, sample.system.states
    weights = as_floats(particles.weights)
    _accumulate(sample)
    for i in range(particles.blocks * LANES):
        target = uniform_at(key, i) * sample.cumulative[particles.blocks]
        block = _block_at(sample, target)
        reached, pick = sample.cumulative[block], 0
        for lane in range(LANES):
            pick = lane if (reached <= target) & (weights[block, lane] > 0) else pick
            reached += weights[block, lane]
        sample.ancestors[i] = block * LANES + pick
        pulse(sample.host, 40.0)
    copy_rows(particles.x, sample.before, particles.blocks * states)
    gather(sample.before, particles.x, states, sample.ancestors, particles.blocks)
    sample.even = True
