"""The shrinkage kernel (Liu and West, 2001), which parts copies and keeps each cluster's moments.

In a cluster's whitened coordinates it is z -> sqrt(1 - h^2) z + h noise. That is reversible for
the cluster's Gaussian, so it also serves as the proposal of a Metropolis test.
"""

import math
from collections.abc import Callable

from pfsgd_runtime.filtering.mixture import Mixture, fit_mixture, whiten
from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.filtering.transform import Transform, shifted
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.native import (
    LaneRows,
    Lanes,
    Struct,
    any_lane,
    jit,
    lane_rows,
    pulse,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness.streams import STREAM_ROWS, fill_normals, seed_lanes, uniforms

_ON_A_RIDGE = 0.25  # of the bandwidth: a straight move leaves a curved ridge, and so blurs it


class Move(Struct):
    """With `power` above zero, the target is the `prior` mixture times the likelihood to it."""

    sample: Sample
    transform: Transform
    prior: Mixture
    proposal: Mixture
    fit_mixture: Callable[[Mixture, int], None]  # by address, to be compiled only once
    power: float
    bandwidth: float
    inflation: float  # the share added to each variance, up to that of the initial distribution
    accepted: float  # the share of particles that the last sweep moved

    # One block's scratch memory.
    stream: LaneRows
    noise: LaneRows
    z: LaneRows
    shift: LaneRows
    w: LaneRows
    x: LaneRows
    fit: LaneRows

    def __init__(self, sample: Sample) -> None:
        transform = Transform(sample)
        super().__init__(
            sample=sample,
            transform=transform,
            prior=Mixture(transform),
            proposal=Mixture(transform),
            fit_mixture=fit_mixture,
            stream=lane_rows(STREAM_ROWS),
            fit=lane_rows(1),
            **{name: lane_rows(sample.system.states) for name in ("noise", "z", "shift", "w", "x")},
        )


@jit
def _propose(move: Move, block: int) -> Lanes:
    """Fill `shift`. Returns the proposal's part of the log ratio."""
    mixture, z, shift = move.proposal if move.power > 0 else move.prior, move.z, move.shift
    size, transform, log_ratio = mixture.size, move.transform, splat(0.0)
    fill_normals(move.stream, move.noise, size, 1.0)
    for c in range(mixture.clusters):
        inside, factor = mixture.labels[block] == c, mixture.factor[c * size :]
        if not any_lane(inside):
            continue
        whiten(mixture, c, transform.w[block:], z)
        for a in range(size):
            step, change = splat(0.0), splat(0.0)
            if a >= transform.held and factor[a, a] > 0:
                h = move.bandwidth * (_ON_A_RIDGE if move.prior.bent[a] else 1.0)
                narrow = mixture.spread[c, a] < transform.initial_spread[transform.order[a]]
                kept = math.sqrt(1 - h * h + narrow * move.inflation)
                step = (kept - 1) * z[a] + h * move.noise[a]
            log_ratio += where(inside, step * (z[a] + 0.5 * step), 0.0)
            z[a] = step
            for b in range(transform.held, a + 1):
                change += factor[a, b] * z[b]
            shift[a] = where(inside, change, shift[a])
    return log_ratio


@jit
def _target_ratio(move: Move, block: int) -> Lanes:
    """The target's part of the log ratio. The new likelihood is left in `fit`."""
    prior, sample, system = move.prior, move.sample, move.sample.system
    T = system.sensor_T[sample.row :]
    system.log_likelihood(1, system.P, T, sample.U, move.x, sample.y, move.fit)
    log_ratio = move.power * (move.fit[0] - sample.fit[block])
    for c in range(prior.clusters):
        inside = prior.labels[block] == c
        for turn in range(2 if any_lane(inside) else 0):
            whiten(prior, c, move.w if turn else move.transform.w[block:], move.z)
            for a in range(prior.size):
                log_ratio += where(inside, (0.5 - turn) * move.z[a] * move.z[a], 0.0)
    return log_ratio


@jit
def sweep(move: Move, key: int) -> None:
    """Offer each particle one move."""
    sample, transform, size = move.sample, move.transform, move.prior.size
    seed_lanes(move.stream, key)
    move.accepted = 0.0
    for block in range(sample.particles.blocks):
        x, w, changed = sample.particles.x[block:], transform.w[block:], splat(0.0)
        log_ratio, accept = _propose(move, block), move.prior.labels[block] >= 0
        for a in range(size):
            j = transform.order[a]
            move.w[a] = w[a] + move.shift[a]
            move.x[j] = shifted(transform, j, x[j], w[a], move.shift[a])
            accept &= (move.w[a] >= transform.bounds[j, 0]) & (move.w[a] <= transform.bounds[j, 1])
        if move.power > 0:
            log_ratio += _target_ratio(move, block)
            accept &= (log(uniforms(move.stream)) < log_ratio) & (move.fit[0] < math.inf)
            sample.fit[block] = where(accept, move.fit[0], sample.fit[block])
        for j in range(size):
            changed = where(accept & (move.x[j] != x[j]), 1.0, changed)
            x[j], w[j] = where(accept, move.x[j], x[j]), where(accept, move.w[j], w[j])
        move.accepted += total(changed) / sample.particles.count
        pulse(sample.host, 100.0 + size * (30.0 + 5.0 * size))
