"""The coordinates in which particles are moved, chosen so that each state keeps to its support."""

import math

import numpy as np

from pfsgd_runtime.contract import Initial
from pfsgd_runtime.filtering.sample import Sample, value_of
from pfsgd_runtime.maths.exponential import exp, log
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.model import Model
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
    maximum,
    where,
)

# A constant's support is that of its prior. That of a state that moves is found from the particles.
MOVING, ANGLE, REAL, POSITIVE, BOUNDED, DISCRETE = range(6)

_CONSTANT_KINDS = {"choice": DISCRETE, "lognormal": POSITIVE, "uniform": BOUNDED}
_TINY = 1e-300
_ROUNDING = 1e-12


def kinds_of(model: Model) -> list[int]:
    layout, initial = model._layout, dict(zip(model.states, model._setup.initial, strict=True))
    noiseless = {*layout.noiseless_states, *layout.constant_states}
    # With no noise and no continuous start, a state has only the values that the choices lead to.
    countable = all(initial[name].distribution in ("fixed", "choice") for name in noiseless)
    kinds = []
    for name, (distribution, _) in initial.items():
        kind = ANGLE if name in layout.angles else MOVING
        if name in layout.constant_states:
            kind = _CONSTANT_KINDS.get(distribution, ANGLE if kind == ANGLE else REAL)
        kinds.append(DISCRETE if countable and name in noiseless else kind)
    return kinds


def _initial_spread(kind: int, initial: Initial) -> float:
    distribution, arguments = initial
    if distribution == "uniform":
        return math.pi / math.sqrt(3) if kind == BOUNDED else np.ptp(arguments) / math.sqrt(12)
    if distribution == "lognormal" and kind != POSITIVE:
        return math.exp(min(arguments[0], 700)) * arguments[1]
    return float(np.std(arguments[0]) if distribution in ("choice", "fixed") else arguments[1])


class Chart(Struct):
    """Coordinate a is that of state order[a]. The first `held` coordinates are not moved."""

    sample: Sample
    kinds: Integers
    ceiling: Floats  # [state], about the initial standard deviation of the coordinate
    bounds: Floats  # [state, 2], the ends of a uniform initial distribution
    centre: Floats  # [state], for the kind ANGLE
    order: Integers
    held: int
    w: LaneRows  # [block, coordinate]
    distinct: LaneRows  # zero for a particle that is a copy of the one before

    def __init__(self, sample: Sample) -> None:
        model, blocks = sample.system.model, sample.particles.blocks
        kinds, everywhere = kinds_of(model), (-math.inf, math.inf)
        bounds = [ends if name == "uniform" else everywhere for name, ends in model._setup.initial]
        super().__init__(
            sample=sample,
            kinds=np.array(kinds, np.int64),
            ceiling=np.array(list(map(_initial_spread, kinds, model._setup.initial))),
            bounds=np.array(bounds, np.float64),
            centre=np.zeros(len(model.states)),
            order=np.zeros(len(model.states), np.int64),
            w=lane_rows(blocks, len(model.states)),
            distinct=lane_rows(blocks),
        )


@jit
def to_chart(chart: Chart, j: int, x: Lanes) -> Lanes:
    kind = chart.kinds[j]
    if kind == ANGLE:
        return wrap(x - chart.centre[j])
    if kind == BOUNDED:
        x = maximum(x - chart.bounds[j, 0], _TINY) / maximum(chart.bounds[j, 1] - x, _TINY)
    return log(clip(x, _TINY, 1 / _TINY)) if kind in (POSITIVE, BOUNDED) else x


@jit
def shifted(chart: Chart, j: int, x: Lanes, w: Lanes, shift: Lanes) -> Lanes:
    """State j, now x, after its coordinate w has moved by `shift`."""
    kind, low, high = chart.kinds[j], chart.bounds[j, 0], chart.bounds[j, 1]
    if kind != POSITIVE and kind != BOUNDED:
        return x + shift
    moved = exp(clip(w + shift, math.log(_TINY), -math.log(_TINY)))
    if kind == BOUNDED:
        moved = clip(low + (high - low) * (moved / (1 + moved)), low, high)
    return where(shift == 0, x, moved)


@jit
def arrange(chart: Chart, ranks: Integers) -> None:
    """Order the states by rank, from 0 to 2, hold those of rank 0, and centre the angles."""
    states, place = chart.sample.system.states, 0
    for rank in range(3):
        for j in range(states):
            if ranks[j] == rank:
                chart.order[place], chart.centre[j] = j, chart.sample.particles.mean[j]
                place += 1
        if rank == 0:
            chart.held = place


@jit
def locate(chart: Chart) -> None:
    """Find the coordinates of particles that were just resampled."""
    sample = chart.sample
    for block in range(sample.particles.blocks):
        for a in range(sample.system.states):
            j = chart.order[a]
            chart.w[block, a] = to_chart(chart, j, sample.particles.x[block, j])
    last, distinct = -1, as_floats(chart.distinct)
    for i in range(sample.particles.blocks * LANES):
        distinct[i], last = sample.ancestors[i] != last, sample.ancestors[i]


@jit
def discount_kin(chart: Chart) -> None:
    """Neighbours that agree in a continuous state are copies too, which nothing has parted."""
    particles, distinct = chart.sample.particles, as_floats(chart.distinct)
    for j in range(chart.sample.system.states):
        varied = particles.std[j] > _ROUNDING * abs(particles.mean[j])
        if varied and chart.kinds[j] != DISCRETE and chart.ceiling[j] > 0:
            for i in range(1, particles.count):
                if value_of(particles.x, i, j) == value_of(particles.x, i - 1, j):
                    distinct[i] = 0.0
