"""Find the particles of a belief that lie at given cumulative weights, sixteen at a time."""

from pfsgd_runtime.native import (
    LANES,
    LaneRows,
    Lanes,
    as_floats,
    count_lanes,
    jit,
    largest,
    running_total,
    splat,
    where,
)
from pfsgd_runtime.particles import Particles

Cursor = tuple[int, float]  # a block of particles, and the weight before it


@jit
def total_weight(belief: Particles) -> float:
    weight = 0.0
    for block in range(belief.blocks):
        weight += belief.block_weights[block]
    return weight


@jit
def copy_particle(belief: Particles, particle: int, out: LaneRows, lane: int, states: int) -> None:
    x = as_floats(belief.x[particle >> 4 :])
    for j in range(states):
        as_floats(out)[j, lane] = x[j, particle & (LANES - 1)]


@jit
def _find_blocks(belief: Particles, targets: Lanes, cursor: Cursor, found: LaneRows) -> Cursor:
    """Set found[0] to each target's block, and found[1] to the weight that it takes from there."""
    (block, before), farthest = cursor, largest(targets)
    blocks, befores = splat(block), splat(before)
    while block + 1 < belief.blocks and before + belief.block_weights[block] <= farthest:
        block, before = block + 1, before + belief.block_weights[block]
        passed = before <= targets
        blocks, befores = where(passed, blocks + 1, blocks), where(passed, before, befores)
    found[0], found[1] = blocks, targets - befores
    return block, before


@jit
def fetch(
    belief: Particles, targets: Lanes, cursor: Cursor, out: LaneRows, states: int, found: LaneRows
) -> Cursor:
    """Fill out[state], going on from `cursor`. `found` is two rows of scratch."""
    cursor, weights = _find_blocks(belief, targets, cursor, found), as_floats(belief.weights)
    for lane in range(LANES):
        block, rest = int(as_floats(found)[0, lane]), as_floats(found)[1, lane]
        passed = count_lanes(running_total(belief.weights[block]) <= rest)
        particle = block * LANES + min(int(passed), LANES - 1)
        while particle > 0 and not weights[particle] > 0.0:  # rounding can pass the last live one
            particle -= 1
        copy_particle(belief, particle, out, lane, states)
    return cursor
