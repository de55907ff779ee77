"""The shrinkage-kernel move, which parts copies of a particle and keeps each cluster's moments.

In a cluster's whitened coordinates it is z -> sqrt(1 - h^2) z + h * noise. That is reversible for
the cluster's Gaussian, so it also serves as the proposal of a Metropolis test.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.chart import Chart, shifted
from pfsgd_runtime.filtering.mixture import Mixture, whiten
from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.native import (
    Floats,
    LaneRows,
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
    chart: Chart
    prior: Mixture  # it also has the walls
    proposal: Mixture
    power: float
    bandwidth: float
    inflation: float  # the share added to each variance, up to that of the initial distribution
    scatter: Floats  # [state]: the variance between copies that the model's own noise has made
    enough: float  # a state is left alone where that is this share of its cluster's variance
    accepted: float  # the share of particles that the last sweep moved

    # One block's scratch memory.
    stream: LaneRows
    noise: LaneRows
    z: LaneRows
    shift: LaneRows
    w: LaneRows
    x: LaneRows
    fit: LaneRows
    log_ratio: LaneRows

    def __init__(self, chart: Chart) -> None:
        size = chart.sample.system.states
        super().__init__(
            sample=chart.sample,
            chart=chart,
            prior=Mixture(chart),
            proposal=Mixture(chart),
            scatter=np.zeros(size),
            stream=lane_rows(STREAM_ROWS),
            fit=lane_rows(1),
            log_ratio=lane_rows(1),
            **{name: lane_rows(size) for name in ("noise", "z", "shift", "w", "x")},
        )


@jit
def _propose(move: Move, block: int) -> None:
    """Fill `shift`, and start `log_ratio` with the proposal's part."""
    mixture, z, shift = move.proposal if move.power > 0 else move.prior, move.z, move.shift
    size = mixture.size
    fill_normals(move.stream, move.noise, size, 1.0)
    move.log_ratio[0] = 0.0
    for c in range(mixture.clusters):
        inside, factor = mixture.labels[block] == c, mixture.factor[c * size :]
        if not any_lane(inside):
            continue
        whiten(mixture, c, move.chart.w[block:], z)
        for a in range(size):
            j = move.chart.order[a]
            fresh = move.scatter[j] > move.enough * mixture.spread[c, a] ** 2
            step = splat(0.0)
            if a >= move.chart.held and factor[a, a] > 0 and not fresh:
                h = move.bandwidth * (_ON_A_RIDGE if move.prior.bent[a] else 1.0)
                narrow = mixture.spread[c, a] < move.chart.ceiling[j]
                step = (math.sqrt(1 - h * h + narrow * move.inflation) - 1) * z[a] + h * move.noise[
                    a
                ]
            move.log_ratio[0] += where(inside, step * (z[a] + 0.5 * step), 0.0)
            z[a], change = step, splat(0.0)
            for b in range(move.chart.held, a + 1):
                change += factor[a, b] * z[b]
            shift[a] = where(inside, change, shift[a])


@jit
def _consult_prior(move: Move, block: int) -> None:
    """Fill `w` and `x`, and add the prior's part to `log_ratio`."""
    prior, chart, old = move.prior, move.chart, move.chart.w[block:]
    for a in range(prior.size):
        j = chart.order[a]
        move.w[a] = old[a] + move.shift[a]
        move.x[j] = shifted(chart, j, move.sample.particles.x[block, j], old[a], move.shift[a])
    log_ratio = move.log_ratio[0] if move.power > 0 else splat(0.0)
    for c in range(prior.clusters):
        inside, change = prior.labels[block] == c, splat(0.0)
        if not any_lane(inside):
            continue
        for turn in range(2 if move.power > 0 else 0):
            whiten(prior, c, move.w if turn else old, move.z)
            for a in range(prior.size):
                change += (0.5 - turn) * move.z[a] * move.z[a]
        for a in range(prior.size):
            within = (move.w[a] >= prior.low[c, a]) & (move.w[a] <= prior.high[c, a])
            change = where(within, change, -math.inf)
        log_ratio += where(inside, change, 0.0)
    move.log_ratio[0] = where(prior.labels[block] >= 0, log_ratio, -math.inf)


@jit
def _decide(move: Move, block: int) -> None:
    sample, system, log_ratio = move.sample, move.sample.system, move.log_ratio[0]
    accept = log_ratio == 0
    if move.power > 0:
        T = system.sensor_T[sample.row :]
        system.log_likelihood(1, system.P, T, sample.U, move.x, sample.y, move.fit)
        log_ratio += move.power * (move.fit[0] - sample.fit[block])
        accept = (log(uniforms(move.stream)) < log_ratio) & (move.fit[0] < math.inf)
        sample.fit[block] = where(accept, move.fit[0], sample.fit[block])
    x, w, changed = sample.particles.x[block:], move.chart.w[block:], splat(0.0)
    for j in range(system.states):
        changed = where(accept & (move.x[j] != x[j]), 1.0, changed)
        x[j], w[j] = where(accept, move.x[j], x[j]), where(accept, move.w[j], w[j])
    move.accepted += total(changed) / sample.particles.count


@jit
def sweep(move: Move, key: int) -> None:
    """Offer each particle one move."""
    size = move.prior.size
    seed_lanes(move.stream, key)
    move.accepted = 0.0
    for block in range(move.sample.particles.blocks):
        _propose(move, block)
        _consult_prior(move, block)
        _decide(move, block)
        pulse(move.sample.host, 100.0 + size * (30.0 + 5.0 * size))
