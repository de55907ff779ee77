"""Split a cloud where one Gaussian would misdescribe it: at modes, noise levels and bends.

An axis below `size` is a whitened coordinate, and one from `size` on is a standardised one.
"""

import math

from pfsgd_runtime.filtering.chart import DISCRETE
from pfsgd_runtime.filtering.mixture import (
    BINS,
    MAX_CLUSTERS,
    Mixture,
    find_factor,
    find_means,
    find_walls,
    lend_shapes,
    whiten,
)
from pfsgd_runtime.native import (
    LANES,
    as_floats,
    clip,
    count_from,
    jit,
    pulse,
    total,
    where,
)

_REACH = 4.0  # of a histogram, in standard deviations; the end bins take all beyond
_BIN = 2 * _REACH / BINS
_GAP = 20  # empty bins that set even one particle apart
_VALLEY = 3.0  # sqrt(peak) - 2 sqrt(valley): about six times the noise of counting
_BEND = 0.1  # the share of a coordinate's variance that the square of another explains
_SURE_BEND = 40.0  # that share times the distinct members
_BEND_MEMBERS = 8  # for each coordinate, and two more
_SLICE_MEMBERS = 8  # likewise
_MAX_SLICES = MAX_CLUSTERS // 2
_THIN = 0.01  # the share of the variance within a slice, which is that of the information lost


@jit
def _project(mixture: Mixture, c: int, block: int) -> None:
    w, size = mixture.chart.w[block:], mixture.size
    whiten(mixture, c, w, mixture.z)
    for a in range(size):
        scale = 1 / mixture.spread[c, a] if mixture.spread[c, a] > 0 else 0.0
        mixture.z[size + a] = (w[a] - mixture.mean[c, a]) * scale


@jit
def _survey(mixture: Mixture, c: int) -> None:
    """Histograms of the distinct particles on every axis, and third and fourth moments."""
    size, z, sums, sample = mixture.size, mixture.z, mixture.sums, mixture.chart.sample
    for k in range(2 * size * BINS):
        mixture.histogram[k] = 0.0
    for k in range(2 * size * size):
        sums[k] = 0.0
    for block in range(sample.particles.blocks):
        _project(mixture, c, block)
        inside = mixture.labels[block] == c
        for a in range(size):
            square = where(inside, z[a] * z[a], 0.0)
            for b in range(size):
                sums[a, b] += square * z[b]
                sums[a, size + b] += square * z[b] * z[b]
        z[2 * size] = where(inside, mixture.chart.distinct[block], 0.0)
        for axis in range(1, 2 * size):  # axis 0 is the same as axis `size`
            bins = clip(z[axis] * (1 / _BIN) + BINS / 2, 0.0, BINS - 1.0)
            z[axis] = where(bins == bins, bins, 0.0)
            for lane in range(LANES):
                mixture.histogram[axis, int(as_floats(z)[axis, lane])] += as_floats(z)[
                    2 * size, lane
                ]
        pulse(sample.host, size * (40.0 + 5.0 * size))


@jit
def _find_valley(mixture: Mixture, c: int) -> None:
    best = _VALLEY
    for axis in range(1, 2 * mixture.size):
        counts, left, right = mixture.histogram[axis:], 0.0, 0.0
        for k in range(BINS - 1, -1, -1):  # the spare row 0 takes the peak to the right
            mixture.histogram[0, k], right = right, max(right, counts[k])
        empty = 0
        for k in range(BINS):
            peak = min(left, mixture.histogram[0, k])
            left, empty = max(left, counts[k]), empty + 1 if counts[k] == 0 else 0
            if peak > 4 * counts[k]:
                depth = math.sqrt(peak) - 2 * math.sqrt(counts[k]) + _VALLEY * (empty >= _GAP)
                # In a run of empty bins, cut in the middle.
                if depth + 1e-3 * empty > best:
                    best, mixture.axis = depth + 1e-3 * empty, axis
                    mixture.cut = (k + 1 - max(empty, 1) / 2) * _BIN - _REACH


@jit
def _find_bend(mixture: Mixture, c: int) -> None:
    """In an arc, one coordinate follows another's square. In a ring, the two squares do."""
    size, sums, members = mixture.size, mixture.sums, mixture.members[c]
    best = max(_BEND, _SURE_BEND / mixture.distinct[c])
    if mixture.distinct[c] < _BEND_MEMBERS * (size + 2):
        return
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
    if mixture.clusters >= _MAX_SLICES or mixture.distinct[c] < _SLICE_MEMBERS * (mixture.size + 2):
        return
    for a in range(mixture.size):
        share = (mixture.spread[c, a] / mixture.whole_spread[a]) ** 2
        sway = share * mixture.sway[mixture.chart.order[a]]
        if share > _THIN and sway > best:
            best, mixture.axis, mixture.cut, mixture.sliced = sway, mixture.size + a, 0.0, True


@jit
def _split(mixture: Mixture, c: int) -> None:
    for block in range(mixture.chart.sample.particles.blocks):
        _project(mixture, c, block)
        beyond = (mixture.labels[block] == c) & (mixture.z[mixture.axis] > mixture.cut)
        mixture.labels[block] = where(beyond, mixture.clusters, mixture.labels[block])
    mixture.settled[mixture.clusters] = False
    mixture.clusters += 1


@jit
def _choose_cut(mixture: Mixture, c: int) -> None:
    for a in range(mixture.chart.held):
        if mixture.chart.kinds[mixture.chart.order[a]] == DISCRETE and mixture.spread[c, a] > 0:
            mixture.axis, mixture.cut = mixture.size + a, 0.0
            return
    _survey(mixture, c)
    _find_valley(mixture, c)
    if mixture.axis < 0:
        _find_slice(mixture, c)
    if mixture.axis < 0:
        _find_bend(mixture, c)


@jit
def unite(mixture: Mixture) -> None:
    """Start from one cluster, with no state to be sliced."""
    particles = mixture.chart.sample.particles
    for block in range(particles.blocks):
        mixture.labels[block] = where(count_from(block * LANES) < particles.count, 0.0, -1.0)
    mixture.clusters, mixture.sliced = 1, False
    for j in range(mixture.size):
        mixture.sway[j] = 0.0


@jit
def cluster(mixture: Mixture) -> None:
    """Split the clusters further, and fit each. Rounds of splits share out the clusters."""
    fitted = 0
    for c in range(mixture.clusters):
        mixture.settled[c] = False
    for a in range(mixture.size):
        mixture.bent[a] = False
    while fitted < mixture.clusters:
        for c in range(mixture.clusters):
            if not mixture.settled[c]:
                find_means(mixture, c)
                find_factor(mixture, c)
                for a in range(mixture.size if mixture.clusters == 1 else 0):
                    mixture.whole_mean[a] = mixture.mean[0, a]
                    mixture.whole_spread[a] = mixture.spread[0, a]
                mixture.axis = -1
                if mixture.clusters < MAX_CLUSTERS and mixture.members[c] > 0:
                    _choose_cut(mixture, c)
                if mixture.axis >= 0:
                    _split(mixture, c)
                else:
                    find_walls(mixture, c)
                    mixture.settled[c], fitted = True, fitted + 1
    lend_shapes(mixture)
