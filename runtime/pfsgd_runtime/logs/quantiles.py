"""Exact quantiles of weighted particles, in time proportional to their number.

One pass weighs the bins of a histogram, and a second picks out the particles in the few bins that
hold a quantile, which is then selected among those alone. Parts of the cloud are fixed, so sums
do not depend on the threads.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.sample import value_of
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.native import (
    APART,
    LANES,
    Floats,
    Host,
    Integers,
    LaneRows,
    Struct,
    as_floats,
    jit,
    lane_rows,
    shared_out,
    where,
)
from pfsgd_runtime.particles import Particles

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_COUNT = len(LEVELS)
_REACH = 4.5  # standard deviations, within which every level lies (Cantelli)
_PART, _RUN = 2048, 64  # blocks
_BIN_BITS = 11
_BIN_MASK = 2**_BIN_BITS - 1
_WHOLE = 2.0**52  # adding it leaves the nearest whole number in the low bits


class Quantiles(Struct):
    host: Host
    particles: Particles
    periods: Floats
    levels: Floats
    bins: int
    parts: int
    state: int  # the one in hand
    picking: bool  # the second pass
    places: LaneRows  # [worker, block], the bins of the particles in hand
    place_bits: Integers  # the same memory
    mass: Floats  # [part, bin]
    wanted: Integers  # [bin]
    level_bins: Integers
    level_rests: Floats  # the weight that each level takes from its own bin
    picked: Integers  # a particle's bits, then its bin's; a part's start at its first particle
    picked_counts: Integers
    values: Floats  # of one bin's particles
    weights: Floats

    def __init__(self, host: Host, particles: Particles, periods: Floats) -> None:
        bins = min(max(particles.count // 2, 16), 2**_BIN_BITS)
        parts = -(-particles.blocks // _PART)
        places = lane_rows(min(host.threads, parts), _RUN + APART)
        super().__init__(
            host=host,
            particles=particles,
            periods=periods,
            levels=np.array(LEVELS),
            bins=bins,
            parts=parts,
            places=places,
            place_bits=places.view(np.int64),
            mass=np.zeros((parts, bins)),
            wanted=np.zeros(bins, np.int64),
            level_bins=np.zeros(_COUNT, np.int64),
            level_rests=np.zeros(_COUNT),
            picked=np.zeros(particles.blocks * LANES, np.int64),
            picked_counts=np.zeros(parts, np.int64),
            values=np.zeros(particles.count + 1),
            weights=np.zeros(particles.count + 1),
        )


@jit
def _find_places(quantiles: Quantiles, first: int, last: int, worker: int) -> None:
    """Each pass finds them afresh, which is quicker than reading them from memory."""
    particles, state, out = quantiles.particles, quantiles.state, quantiles.places[worker:]
    x, mean, unit = particles.x, particles.mean[state], quantiles.periods[state] / math.tau
    top = quantiles.bins - 1.0
    scale = top / (2 * _REACH * particles.std[state])
    for block in range(first, last):
        offset = x[block, state] - mean
        if unit > 0:
            offset = where(abs(offset) > math.pi * unit, unit * wrap(offset / unit), offset)
        place = offset * scale + top / 2
        out[block - first] = where(place > 0, where(place < top, place, top), 0.0) + _WHOLE


@jit
def _weigh_bins(quantiles: Quantiles, part: int, first: int, last: int, worker: int) -> None:
    mass, places = quantiles.mass[part:], quantiles.place_bits[worker:]
    for k in range(quantiles.bins):
        mass[k] = 0.0
    for start in range(first, last, _RUN):
        stop, weights = min(start + _RUN, last), as_floats(quantiles.particles.weights[start:])
        _find_places(quantiles, start, stop, worker)
        for block in range(stop - start):
            for i in range(block * LANES, block * LANES + LANES):
                mass[places[i] & _BIN_MASK] += weights[i]


@jit
def _pick(quantiles: Quantiles, part: int, first: int, last: int, worker: int) -> None:
    wanted, picked, end = quantiles.wanted, quantiles.picked, first * LANES
    places = quantiles.place_bits[worker:]
    for start in range(first, last, _RUN):
        stop, before = min(start + _RUN, last), end
        if quantiles.particles.blocks > _RUN:  # or the first pass has left them
            _find_places(quantiles, start, stop, worker)
        for i in range((stop - start) * LANES):
            picked[end] = start * LANES + i  # it stays only if its bin is wanted
            end += wanted[places[i] & _BIN_MASK]
        for k in range(before, end):
            picked[k] = picked[k] << _BIN_BITS | places[picked[k] - start * LANES] & _BIN_MASK
    quantiles.picked_counts[part] = end - first * LANES


@jit
def _do_parts(quantiles: Quantiles, first_part: int, last_part: int, worker: int) -> None:
    for part in range(first_part, last_part):
        first, last = part * _PART, min((part + 1) * _PART, quantiles.particles.blocks)
        if quantiles.picking:
            _pick(quantiles, part, first, last, worker)
        else:
            _weigh_bins(quantiles, part, first, last, worker)


_do_all = shared_out(_do_parts)


@jit
def _find_bins(quantiles: Quantiles) -> None:
    """Add the parts' histograms into the first, and walk up it to each level."""
    mass, k, before = quantiles.mass, 0, 0.0
    for part in range(1, quantiles.parts):
        for place in range(quantiles.bins):
            mass[place] += mass[part, place]
    for n in range(_COUNT):
        quantiles.wanted[quantiles.level_bins[n]] = 0
    for n in range(_COUNT):
        level, last = quantiles.levels[n], quantiles.bins - 1
        while before + mass[k] < level and k < last:
            before, k = before + mass[k], k + 1
        quantiles.level_bins[n], quantiles.level_rests[n] = k, level - before
        quantiles.wanted[k] = 1


@jit
def _collect(quantiles: Quantiles, wanted: int) -> int:
    """Fill `values` and `weights` from one bin, with no branch to wait on a cache miss."""
    particles, count = quantiles.particles, 0
    values, weights, state = quantiles.values, quantiles.weights, quantiles.state
    for part in range(quantiles.parts):
        picked = quantiles.picked[part * _PART * LANES :]
        for k in range(quantiles.picked_counts[part]):
            i, place = picked[k] >> _BIN_BITS, picked[k] & _BIN_MASK
            values[count] = value_of(particles.x, i, state)
            weights[count] = weight = as_floats(particles.weights)[i]
            count += (place == wanted) & (weight > 0)
    period = quantiles.periods[state]
    for k in range(count if period else 0):
        values[k] -= period * np.rint((values[k] - particles.mean[state]) / period)
    return count


@jit
def _select(values: Floats, weights: Floats, count: int, rest: float) -> float:
    """The least value at which the weight reaches `rest`."""
    while True:
        pivot, below, level = values[count >> 1], 0.0, 0.0
        for k in range(count):
            below += weights[k] * (values[k] < pivot)
            level += weights[k] * (values[k] == pivot)
        if below < rest <= below + level:
            return pivot
        side, kept = -1.0 if rest <= below else 1.0, 0
        for k in range(count):
            values[kept], weights[kept] = values[k], weights[k]
            kept += side * (values[k] - pivot) > 0
        if not kept:  # by rounding
            return pivot
        count, rest = kept, rest if side < 0 else rest - below - level


@jit
def find_quantiles(quantiles: Quantiles, states: int, out: Floats) -> None:
    """Fill out[level * states + j]. A periodic state's lie within half a period of its mean."""
    for j in range(states):
        quantiles.state, quantiles.picking = j, False
        _do_all(quantiles.host, quantiles, quantiles.parts, 1.5 * quantiles.particles.count)
        _find_bins(quantiles)
        quantiles.picking = True
        _do_all(quantiles.host, quantiles, quantiles.parts, 1.0 * quantiles.particles.count)
        for n in range(_COUNT):
            count, rest = _collect(quantiles, quantiles.level_bins[n]), quantiles.level_rests[n]
            out[n * states + j] = _select(quantiles.values, quantiles.weights, count, rest)
