"""`Mixture`: equally weighted particles in clusters, each with a Gaussian fit.

A cluster is cut in two for as long as one Gaussian would misdescribe it, as in G-means (Hamerly and
Elkan, 2003). The tests, in order, are for: the values of a `choice`; a valley between modes; a
hidden noise level, which is sliced; and the bend of a ridge. An axis below `size` is a whitened
coordinate, and one from `size` on is a standardised one.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.transform import DISCRETE, Transform
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Integers,
    LaneRows,
    Struct,
    as_floats,
    clip,
    count_from,
    jit,
    lane_rows,
    pulse,
    smallest,
    splat,
    total,
    where,
)

_MAX_CLUSTERS, _MAX_SLICES = 32, 16
_MEMBERS = 8  # distinct ones for each coordinate and two more, below which no shape shows
_SINGULAR = 1e-12  # of a variance: what rounding may leave of one that others explain wholly
_BINS, _BIN = 64, 1 / 8  # a histogram's, in standard deviations; the end bins take all beyond
_VALLEY = 3.0  # sqrt(peak) - 2 sqrt(valley): about six times the noise of counting
_GAP = 20  # empty bins that set even one particle apart
_BEND = 0.1  # the share of a coordinate's variance that the square of another explains
_SURE_BEND = 40.0  # that share times the distinct members: about six times its noise, squared
_THIN = 0.01  # the share of the variance within a slice, which is that of the information lost


class Mixture(Struct):
    """Tables are [cluster, coordinate]. A padding lane has the label -1."""

    transform: Transform
    size: int  # coordinates
    blocks: int
    clusters: int
    labels: LaneRows
    members: Floats
    distinct: Floats  # members that are not copies of another: the evidence for a shape
    mean: Floats
    spread: Floats
    factor: Floats  # [cluster * size + a, b], the lower Cholesky factor of the covariance
    inverse: Floats  # of its diagonal; zero where the coordinates before leave no freedom
    bent: Integers  # [coordinate]: in it, some cluster is only a piece of a curved ridge
    influence: Floats  # [state], on other states' noise; above zero, it is cut in slices
    sliced: bool
    whole_mean: Floats  # [coordinate], before any cut
    whole_spread: Floats

    # Scratch memory.
    settled: Integers
    z: LaneRows
    sums: LaneRows
    histogram: Floats
    axis: int
    cut: float

    def __init__(self, transform: Transform) -> None:
        size, blocks = transform.sample.system.states, transform.sample.particles.blocks
        super().__init__(
            transform=transform,
            size=size,
            blocks=blocks,
            labels=lane_rows(blocks),
            factor=np.zeros((_MAX_CLUSTERS * size, size)),
            bent=np.zeros(size, np.int64),
            settled=np.zeros(_MAX_CLUSTERS, np.int64),
            z=lane_rows(2 * size + 1),
            sums=lane_rows(size, 2 * size),
            histogram=np.zeros((2 * size, _BINS)),
            **{name: np.zeros(size) for name in ("influence", "whole_mean", "whole_spread")},
            **{name: np.zeros(_MAX_CLUSTERS) for name in ("members", "distinct")},
            **{name: np.zeros((_MAX_CLUSTERS, size)) for name in ("mean", "spread", "inverse")},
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
def _find_mean(mixture: Mixture, c: int) -> None:
    """Measured from the least member, so that members that agree have exactly their value."""
    w, labels, members, distinct = mixture.transform.w, mixture.labels, splat(0.0), splat(0.0)
    for block in range(mixture.blocks):
        members += where(labels[block] == c, 1.0, 0.0)
        distinct += where(labels[block] == c, mixture.transform.distinct[block], 0.0)
    mixture.members[c], mixture.distinct[c] = total(members), total(distinct)
    for a in range(mixture.size):
        lows, above = splat(math.inf), splat(0.0)
        for block in range(mixture.blocks):
            lows = where((labels[block] == c) & (w[block, a] < lows), w[block, a], lows)
        low = smallest(lows)
        for block in range(mixture.blocks):
            above += where(labels[block] == c, w[block, a] - low, 0.0)
        mixture.mean[c, a] = low + total(above) / mixture.members[c]


@jit
def _find_factor(mixture: Mixture, c: int) -> None:
    size, z, sums, sample = mixture.size, mixture.z, mixture.sums, mixture.transform.sample
    for k in range(2 * size * size):
        sums[k] = 0.0
    for block in range(mixture.blocks):
        inside = mixture.labels[block] == c
        for a in range(size):
            z[a] = where(inside, mixture.transform.w[block, a] - mixture.mean[c, a], 0.0)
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
def _project(mixture: Mixture, c: int, block: int) -> None:
    w, size = mixture.transform.w[block:], mixture.size
    whiten(mixture, c, w, mixture.z)
    for a in range(size):
        scale = 1 / mixture.spread[c, a] if mixture.spread[c, a] > 0 else 0.0
        mixture.z[size + a] = (w[a] - mixture.mean[c, a]) * scale


@jit
def _survey(mixture: Mixture, c: int) -> None:
    """Histograms of the distinct particles on every axis, and third and fourth moments."""
    size, z, sums, sample = mixture.size, mixture.z, mixture.sums, mixture.transform.sample
    lanes = as_floats(z)
    for k in range(2 * size * _BINS):
        mixture.histogram[k] = 0.0
    for k in range(2 * size * size):
        sums[k] = 0.0
    for block in range(mixture.blocks):
        _project(mixture, c, block)
        inside = mixture.labels[block] == c
        for a in range(size):
            square = where(inside, z[a] * z[a], 0.0)
            for b in range(size):
                sums[a, b] += square * z[b]
                sums[a, size + b] += square * z[b] * z[b]
        z[2 * size] = where(inside, mixture.transform.distinct[block], 0.0)
        for axis in range(1, 2 * size):  # axis 0 is the same as axis `size`
            bins = clip(z[axis] * (1 / _BIN) + _BINS / 2, 0.0, _BINS - 1.0)
            z[axis] = where(bins == bins, bins, 0.0)
            for lane in range(LANES):
                mixture.histogram[axis, int(lanes[axis, lane])] += lanes[2 * size, lane]
        pulse(sample.host, size * (40.0 + 5.0 * size))


@jit
def _find_valley(mixture: Mixture, c: int) -> None:
    best = _VALLEY
    for axis in range(1, 2 * mixture.size):
        counts, left, right = mixture.histogram[axis:], 0.0, 0.0
        for k in range(_BINS - 1, -1, -1):  # the spare row 0 takes the peak to the right
            mixture.histogram[0, k], right = right, max(right, counts[k])
        empty = 0
        for k in range(_BINS):
            peak = min(left, mixture.histogram[0, k])
            left, empty = max(left, counts[k]), empty + 1 if counts[k] == 0 else 0
            if peak > 4 * counts[k]:
                depth = math.sqrt(peak) - 2 * math.sqrt(counts[k]) + _VALLEY * (empty >= _GAP)
                # In a run of empty bins, cut in the middle.
                if depth + 1e-3 * empty > best:
                    best, mixture.axis = depth + 1e-3 * empty, axis
                    mixture.cut = (k + 1 - max(empty, 1) / 2) * _BIN - _BINS * _BIN / 2


@jit
def _find_bend(mixture: Mixture, c: int) -> None:
    """In an arc, one coordinate follows another's square. In a ring, the two squares do."""
    size, sums, members = mixture.size, mixture.sums, mixture.members[c]
    best = max(_BEND, _SURE_BEND / mixture.distinct[c])
    for a in range(size):
        own = total(sums[a, size + a]) / members - 1  # the variance of the square
        skew = total(sums[a, a]) / members
        for b in range(size):
            other = total(sums[b, size + b]) / members - 1
            if a != b and own - skew * skew > 0.01 and other > 0.01:
                arc = (total(sums[a, b]) / members) ** 2 / (own - skew * skew)
                ring = min(total(sums[a, size + b]) / members - 1, 0.0) ** 2 / (own * other)
                if max(arc, ring) > best:
                    best, mixture.axis, mixture.cut = max(arc, ring), a, 0.0
                    mixture.bent[a] = mixture.bent[b] = True


@jit
def _find_slice(mixture: Mixture, c: int) -> None:
    """Halve the cluster in the state whose spread leaves its noise most uneven."""
    best = 0.0
    for a in range(mixture.size):
        share = (mixture.spread[c, a] / mixture.whole_spread[a]) ** 2
        unevenness = share * mixture.influence[mixture.transform.order[a]]
        if share > _THIN and unevenness > best:
            best = unevenness
            mixture.axis = mixture.size + a
            mixture.cut = 0.0
            mixture.sliced = True


@jit
def _split(mixture: Mixture, c: int) -> None:
    for block in range(mixture.blocks):
        _project(mixture, c, block)
        beyond = (mixture.labels[block] == c) & (mixture.z[mixture.axis] > mixture.cut)
        mixture.labels[block] = where(beyond, mixture.clusters, mixture.labels[block])
    mixture.clusters += 1


@jit
def _choose_cut(mixture: Mixture, c: int) -> None:
    for a in range(mixture.transform.held):
        if (
            mixture.transform.kinds[mixture.transform.order[a]] == DISCRETE
            and mixture.spread[c, a] > 0
        ):
            mixture.axis, mixture.cut = mixture.size + a, 0.0
            return
    _survey(mixture, c)
    _find_valley(mixture, c)
    if mixture.distinct[c] < _MEMBERS * (mixture.size + 2):
        return
    if mixture.axis < 0 and mixture.clusters < _MAX_SLICES:
        _find_slice(mixture, c)
    if mixture.axis < 0:
        _find_bend(mixture, c)


@jit
def _lend_shapes(mixture: Mixture) -> None:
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


@jit
def fit_mixture(mixture: Mixture, clusters: int) -> None:
    """Fit and split so many labelled clusters, or one of all. Rounds of splits share the rest."""
    count, fitted = mixture.transform.sample.particles.count, 0
    for block in range(mixture.blocks if clusters == 1 else 0):
        mixture.labels[block] = where(count_from(block * LANES) < count, 0.0, -1.0)
    mixture.clusters, mixture.sliced = clusters, False
    for c in range(_MAX_CLUSTERS):
        mixture.settled[c] = False
    for a in range(mixture.size):
        mixture.bent[a] = False
    while fitted < mixture.clusters:
        for c in range(mixture.clusters):
            if not mixture.settled[c]:
                _find_mean(mixture, c)
                _find_factor(mixture, c)
                for a in range(mixture.size if mixture.clusters == 1 else 0):
                    mixture.whole_mean[a] = mixture.mean[0, a]
                    mixture.whole_spread[a] = mixture.spread[0, a]
                mixture.axis = -1
                if mixture.clusters < _MAX_CLUSTERS and mixture.members[c] > 0:
                    _choose_cut(mixture, c)
                if mixture.axis >= 0:
                    _split(mixture, c)
                else:
                    mixture.settled[c], fitted = True, fitted + 1
    _lend_shapes(mixture)
