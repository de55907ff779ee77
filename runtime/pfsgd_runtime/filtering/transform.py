"""The unconstraining transform: coordinates in which particles can move freely.

A positive constant moves on a log scale, a bounded one on a logit scale, and a periodic state on
its circle. Any other state moves as it is, within bounds that are found from the particles.
"""

import math

import numpy as np

from pfsgd_runtime.distributions.initial import moments_of
from pfsgd_runtime.filtering.sample import Sample, value_of
from pfsgd_runtime.maths.exponential import exp, log
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Integers,
    LaneRows,
    Lanes,
    Struct,
    as_floats,
    clip,
    jit,
    lane_rows,
    largest,
    maximum,
    minimum,
    smallest,
    splat,
    where,
)

VARYING, PERIODIC, DISCRETE, REAL, POSITIVE, BOUNDED = range(6)  # from REAL on, constants

_CONSTANT_KINDS = {"choice": DISCRETE, "lognormal": POSITIVE, "uniform": BOUNDED}
_TINY = 1e-300
_ROUNDING = 1e-12


def kinds_of(sample: Sample) -> list[int]:
    model = sample.system.model
    layout, initial = model._layout, dict(zip(model.states, model._setup.initial, strict=True))
    noiseless = {*layout.noiseless_states, *layout.constant_states}
    # With no noise and no continuous start, a state has only the values that the choices lead to.
    countable = all(initial[name].distribution in ("fixed", "choice") for name in noiseless)
    kinds = []
    for (name, (distribution, _)), period in zip(initial.items(), sample.periods, strict=True):
        kind = PERIODIC if period else VARYING
        if name in layout.constant_states:
            kind = _CONSTANT_KINDS.get(distribution, PERIODIC if period else REAL)
        kinds.append(DISCRETE if countable and name in noiseless else kind)
    return kinds


class Transform(Struct):
    """Coordinate a is that of state order[a]. The first `held` coordinates are not moved."""

    sample: Sample
    kinds: Integers
    initial_spread: Floats  # [state], of its coordinate
    ends: Floats  # [state, 2], of a uniform initial distribution
    bounds: Floats  # [state, 2], of its coordinate: no move crosses them
    centre: Floats  # [state], where a periodic one's coordinate is zero
    ranks: Integers  # [state], by which `arrange` orders them
    order: Integers
    held: int
    w: LaneRows  # [block, coordinate]
    distinct: LaneRows  # zero for a particle that is a copy of the one before

    def __init__(self, sample: Sample) -> None:
        model, blocks, kinds = sample.system.model, sample.particles.blocks, kinds_of(sample)
        spread = np.sqrt(moments_of(model._setup.initial)[1].diagonal())
        ends = np.full((len(kinds), 2), (-math.inf, math.inf))
        for j, (distribution, arguments) in enumerate(model._setup.initial):
            if distribution == "uniform":
                ends[j] = arguments
            if kinds[j] in (POSITIVE, BOUNDED):
                spread[j] = arguments[1] if kinds[j] == POSITIVE else math.pi / math.sqrt(3)
        super().__init__(
            sample=sample,
            kinds=np.array(kinds, np.int64),
            initial_spread=spread,
            ends=ends,
            bounds=ends.copy(),
            centre=np.zeros(len(kinds)),
            ranks=np.zeros(len(kinds), np.int64),
            order=np.zeros(len(kinds), np.int64),
            w=lane_rows(blocks, len(kinds)),
            distinct=lane_rows(blocks),
        )


@jit
def _coordinate(transform: Transform, j: int, x: Lanes) -> Lanes:
    kind, sample = transform.kinds[j], transform.sample
    if kind == PERIODIC:
        unit = sample.periods[j] / math.tau
        return unit * wrap((x - transform.centre[j]) / unit)
    if kind == BOUNDED:
        x = maximum(x - transform.ends[j, 0], _TINY) / maximum(transform.ends[j, 1] - x, _TINY)
    return log(clip(x, _TINY, 1 / _TINY)) if kind in (POSITIVE, BOUNDED) else x


@jit
def shifted(transform: Transform, j: int, x: Lanes, w: Lanes, shift: Lanes) -> Lanes:
    """State j, now x, after its coordinate w has moved by `shift`."""
    kind, low, high = transform.kinds[j], transform.ends[j, 0], transform.ends[j, 1]
    if kind != POSITIVE and kind != BOUNDED:
        return x + shift
    moved = exp(clip(w + shift, math.log(_TINY), -math.log(_TINY)))
    if kind == BOUNDED:
        moved = clip(low + (high - low) * (moved / (1 + moved)), low, high)
    return where(shift == 0, x, moved)


@jit
def arrange(transform: Transform) -> None:
    """Order the states by rank, from 0 to 2, hold those of rank 0, and centre the periodic."""
    place = 0
    for rank in range(3):
        for j in range(transform.sample.system.states):
            if transform.ranks[j] == rank:
                transform.order[place], place = j, place + 1
                transform.centre[j] = transform.sample.particles.mean[j]
        if rank == 0:
            transform.held = place


@jit
def locate(transform: Transform, find_kin: bool) -> None:
    """Find the coordinates of particles that were just resampled, and which are copies.

    With `find_kin`, so are neighbours that agree in any continuous state: older copies, unparted.
    """
    sample, particles = transform.sample, transform.sample.particles
    for block in range(particles.blocks):
        for a in range(sample.system.states):
            j = transform.order[a]
            transform.w[block, a] = _coordinate(transform, j, particles.x[block, j])
    last, distinct = -1, as_floats(transform.distinct)
    for i in range(particles.blocks * LANES):
        distinct[i], last = sample.ancestors[i] != last, sample.ancestors[i]
    for j in range(sample.system.states if find_kin else 0):
        varied = particles.std[j] > _ROUNDING * abs(particles.mean[j])
        if varied and transform.kinds[j] != DISCRETE and transform.initial_spread[j] > 0:
            for i in range(1, particles.count):
                distinct[i] *= value_of(particles.x, i, j) != value_of(particles.x, i - 1, j)


@jit
def find_bounds(transform: Transform) -> None:
    """A state keeps its sign, a fraction stays one, and the ends of a uniform start hold."""
    particles = transform.sample.particles
    for j in range(transform.sample.system.states):
        high = transform.sample.periods[j] / 2 if transform.kinds[j] == PERIODIC else math.inf
        low, lows, highs = -high, splat(math.inf), splat(-math.inf)
        if transform.kinds[j] == VARYING:
            for block in range(particles.blocks):
                x = particles.x[block, j]
                lows, highs = minimum(lows, x), maximum(highs, x)
            least, most = smallest(lows), largest(highs)
            low = 0.0 if least >= 0 else low
            high = 0.0 if most <= 0 else 1.0 if least >= 0 and most <= 1 else high
            if transform.ends[j, 0] <= least and most <= transform.ends[j, 1]:
                low, high = max(low, transform.ends[j, 0]), min(high, transform.ends[j, 1])
        transform.bounds[j, 0], transform.bounds[j, 1] = low, high
