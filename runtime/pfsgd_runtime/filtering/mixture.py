"""`Mixture`: equally weighted particles, in clusters that each have a Gaussian fit."""

import math

import numpy as np

from pfsgd_runtime.filtering.chart import ANGLE, MOVING, Chart
from pfsgd_runtime.native import (
    Floats,
    Integers,
    LaneRows,
    Struct,
    jit,
    lane_rows,
    largest,
    pulse,
    smallest,
    splat,
    total,
    where,
)

MAX_CLUSTERS = 32
BINS = 64

_SINGULAR = 1e-12  # of a variance: what rounding may leave of one that others explain wholly
_MISSED = 16.0  # particles that a Gaussian would have put beyond a hard edge


class Mixture(Struct):
    """Tables are [cluster, coordinate]. A padding lane has the label -1."""

    chart: Chart
    size: int  # coordinates
    clusters: int
    bent: Integers  # [coordinate]: in it, some cluster is only a piece of a curved ridge
    sway: Floats  # [state]: how much it sets other states' noise; above zero, it is cut in slices
    sliced: bool
    labels: LaneRows
    members: Floats
    distinct: Floats  # members that are not copies of another: the evidence for a shape
    mean: Floats
    spread: Floats
    factor: Floats  # [cluster * size + a, b], the lower Cholesky factor of the covariance
    inverse: Floats  # of its diagonal; zero where the coordinates before leave no freedom
    low: Floats  # walls that no move crosses
    high: Floats

    # Scratch memory.
    settled: Integers
    whole_mean: Floats  # [coordinate], before any cut
    whole_spread: Floats
    z: LaneRows
    sums: LaneRows
    histogram: Floats
    axis: int
    cut: float

    def __init__(self, chart: Chart) -> None:
        size = chart.sample.system.states
        tables = ("mean", "spread", "inverse", "low", "high")
        super().__init__(
            chart=chart,
            size=size,
            labels=lane_rows(chart.sample.particles.blocks),
            members=np.zeros(MAX_CLUSTERS),
            distinct=np.zeros(MAX_CLUSTERS),
            factor=np.zeros((MAX_CLUSTERS * size, size)),
            bent=np.zeros(size, np.int64),
            sway=np.zeros(size),
            whole_mean=np.zeros(size),
            whole_spread=np.zeros(size),
            settled=np.zeros(MAX_CLUSTERS, np.int64),
            z=lane_rows(2 * size + 1),
            sums=lane_rows(size, 2 * size),
            histogram=np.zeros((2 * size, BINS)),
            **{name: np.zeros((MAX_CLUSTERS, size)) for name in tables},
        )


@jit
def whiten(mixture: Mixture, c: int, w: LaneRows, z: LaneRows) -> None:
    """From one block's coordinates, those in which cluster c is a standard normal."""
    factor = mixture.factor[c * mixture.size :]
    for a in range(mixture.size):
        rest = w[a] - mixture.mean[c, a]
        for b in range(a):
            rest -= factor[a, b] * z[b]
        z[a] = rest * mixture.inverse[c, a]


@jit
def find_means(mixture: Mixture, c: int) -> None:
    """Also the extremes, which `find_walls` turns into walls."""
    w, blocks = mixture.chart.w, mixture.chart.sample.particles.blocks
    members, distinct = splat(0.0), splat(0.0)
    for block in range(blocks):
        members += where(mixture.labels[block] == c, 1.0, 0.0)
        distinct += where(mixture.labels[block] == c, mixture.chart.distinct[block], 0.0)
    mixture.members[c], mixture.distinct[c] = total(members), total(distinct)
    for a in range(mixture.size):
        lows, highs, above = splat(math.inf), splat(-math.inf), splat(0.0)
        for block in range(blocks):
            inside, value = mixture.labels[block] == c, w[block, a]
            lows = where(inside & (value < lows), value, lows)
            highs = where(inside & (value > highs), value, highs)
        low = smallest(lows)
        for block in range(blocks):
            above += where(mixture.labels[block] == c, w[block, a] - low, 0.0)
        mixture.low[c, a], mixture.high[c, a] = low, largest(highs)
        mixture.mean[c, a] = low + total(above) / mixture.members[c]
        pulse(mixture.chart.sample.host, 10.0 * blocks)


@jit
def find_factor(mixture: Mixture, c: int) -> None:
    size, z, sums, sample = mixture.size, mixture.z, mixture.sums, mixture.chart.sample
    for k in range(2 * size * size):
        sums[k] = 0.0
    for block in range(sample.particles.blocks):
        inside = mixture.labels[block] == c
        for a in range(size):
            z[a] = where(inside, mixture.chart.w[block, a] - mixture.mean[c, a], 0.0)
            for b in range(a + 1):
                sums[a, b] += z[a] * z[b]
        pulse(sample.host, 2.0 * size * size)
    factor = mixture.factor[c * size :]
    for a in range(size):
        variance = left = total(sums[a, a]) / mixture.members[c]
        for b in range(a):
            rest = total(sums[a, b]) / mixture.members[c]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            factor[a, b] = rest * mixture.inverse[c, b]
            left -= factor[a, b] * factor[a, b]
        free = left > _SINGULAR * variance
        mixture.spread[c, a], factor[a, a] = math.sqrt(variance), math.sqrt(left) if free else 0.0
        mixture.inverse[c, a] = 1 / factor[a, a] if free else 0.0


@jit
def _is_edge(members: float, deviations: float) -> bool:
    """Whether a Gaussian would have had many particles beyond this, the farthest one."""
    return members * 0.5 * math.erfc(deviations / math.sqrt(2.0)) > _MISSED


@jit
def find_walls(mixture: Mixture, c: int) -> None:
    """A state keeps its sign, a fraction stays one, and initial bounds and hard edges hold."""
    for a in range(mixture.size):
        j = mixture.chart.order[a]
        kind, bounds = mixture.chart.kinds[j], mixture.chart.bounds[j:]
        least, most, mean = mixture.low[c, a], mixture.high[c, a], mixture.mean[c, a]
        high = math.pi if kind == ANGLE else math.inf
        low = -high
        if kind == MOVING:
            low = 0.0 if least >= 0 else low
            high = 0.0 if most <= 0 else 1.0 if least >= 0 and most <= 1 else high
            if bounds[0] <= least and most <= bounds[1]:
                low, high = max(low, bounds[0]), min(high, bounds[1])
            evidence = 0.0 if mixture.sway[j] else mixture.distinct[c]  # a slice's edges are cuts
            if _is_edge(evidence, (mean - least) / mixture.spread[c, a]):
                low = least
            if _is_edge(evidence, (most - mean) / mixture.spread[c, a]):
                high = most
        mixture.low[c, a], mixture.high[c, a] = low, high


@jit
def lend_shapes(mixture: Mixture) -> None:
    """A cluster too small to show a covariance takes the largest's, or its copies would stick."""
    size, lender = mixture.size, 0
    for c in range(mixture.clusters):
        lender = c if mixture.distinct[c] > mixture.distinct[lender] else lender
    for c in range(mixture.clusters):
        for a in range(size if mixture.distinct[c] < size + 4 else 0):
            mixture.spread[c, a] = mixture.spread[lender, a]
            mixture.inverse[c, a] = mixture.inverse[lender, a]
            for b in range(a + 1):
                mixture.factor[c * size + a, b] = mixture.factor[lender * size + a, b]
