"""Keep the cloud varied where the model's own noise does not: moves after resampling."""

import math
from collections.abc import Callable

import numpy as np

from pfsgd_runtime.contract import SENSOR_ARGUMENTS
from pfsgd_runtime.filtering.bootstrap import Bootstrap, resample
from pfsgd_runtime.filtering.chart import DISCRETE, MOVING, Chart, arrange, discount_kin, locate
from pfsgd_runtime.filtering.clustering import cluster, unite
from pfsgd_runtime.filtering.mixture import Mixture
from pfsgd_runtime.filtering.moves import Move, sweep
from pfsgd_runtime.filtering.sample import MOVES, PROBE, RESAMPLING, value_of
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Integers,
    LaneRows,
    Struct,
    any_lane,
    as_floats,
    jit,
    lane_rows,
    total,
    where,
)
from pfsgd_runtime.native.structs import numba_type_for
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import fill_normals, seed_lanes

_FEWEST_PROBE_STEPS, _MOST_PROBE_STEPS = 3, 8  # three let noise reach a state through two others
_REACH = 20.0  # standard deviations, beyond which a reading is an outlier and no wall matters
_FELT = 0.01  # of a state's spread: less noise than this is a guard's, such as sqrt(x + 1e-12)
_CAUTION = 2.5  # 1 restores the variance that resampling loses, and 1 more covers the mean's error


class Renewal(Struct):
    """A state is stale if copies of a particle will hardly part in it by the next resampling."""

    bootstrap: Bootstrap
    move: Move
    moving: Integers  # [state], its rank in the chart
    twins: LaneRows  # two blocks, and room for a copy of both
    dW: LaneRows
    arguments: LaneRows  # of the sensors
    sensor_sums: LaneRows
    seen: Floats  # [state], the share of its variance that the readings explain through its mean
    cluster: Callable[[Mixture], None]  # by address, to be compiled only once
    sweep: Callable[[Move, int], None]

    def __init__(self, bootstrap: Bootstrap) -> None:
        system = bootstrap.sample.system
        super().__init__(
            bootstrap=bootstrap,
            move=Move(Chart(bootstrap.sample)),
            moving=np.zeros(system.states, np.int64),
            twins=lane_rows(4, system.states),
            dW=lane_rows(4, system.noises),
            arguments=lane_rows(SENSOR_ARGUMENTS * system.measurements),
            seen=np.zeros(system.states),
            sensor_sums=lane_rows(system.measurements, 4),
            cluster=cluster,
            sweep=sweep,
        )
        # Python calls this one, on an outlier, and must not then wait for the compiler.
        numba_type_for(Callable[[Renewal, int, float], None]).address_of(run_twins)


@jit
def _bandwidth(count: int, size: int) -> float:
    """Silverman's rule. It falls as particles are added, so the filter stays consistent."""
    return (4 / (count * (size + 2.0))) ** (1 / (size + 4.0))


@jit
def run_twins(renewal: Renewal, steps: int, noise: float) -> None:
    """Take integrator steps on `twins`, repeating the step in hand, with scaled noise."""
    sample, system = renewal.move.sample, renewal.move.sample.system
    spread = noise * math.sqrt(sample.dt / system.substeps)
    for k in range(steps):
        T = system.T[sample.row * system.substeps + k % system.substeps :]
        fill_normals(renewal.move.stream, renewal.dW, 2 * system.noises, spread)
        system.advance(2, system.P, T, sample.U, renewal.dW, renewal.twins)


@jit
def pick_twins(renewal: Renewal) -> None:
    twins, particles = renewal.twins, renewal.move.sample.particles
    for j in range(renewal.move.prior.size):
        for lane in range(LANES):
            as_floats(twins)[j, lane] = value_of(particles.x, lane * particles.count // LANES, j)
        twins[1, j] = twins[0, j]


@jit
def _is_crossed(renewal: Renewal, j: int, wall: float) -> bool:
    """Whether noise acts on particles that stand on this wall, or takes them to both its sides."""
    sample, twins = renewal.move.sample, renewal.twins
    pick_twins(renewal)
    twins[0, j] = twins[1, j] = wall
    run_twins(renewal, 1, 1.0)
    if any_lane(abs(twins[0, j] - twins[1, j]) > _FELT * sample.particles.std[j]):
        return True
    run_twins(renewal, _FEWEST_PROBE_STEPS * sample.system.substeps, 1.0)
    return any_lane((twins[0, j] - wall) * (twins[1, j] - wall) < 0)


@jit
def open_false_walls(renewal: Renewal, key: int) -> None:
    """A cloud may lie on one side of zero by chance, and a sharp reading on the other."""
    prior, chart = renewal.move.prior, renewal.move.chart
    seed_lanes(renewal.move.stream, key)
    for k in range(2 * prior.clusters * prior.size):
        place, side = k >> 1, k & 1
        j, walls = chart.order[place % prior.size], prior.high if side else prior.low
        wall = walls[place]
        guessed = (wall == 0) | (wall == 1) | (wall == chart.bounds[j, side])
        near = abs(wall - prior.mean[place]) < _REACH * prior.spread[place]
        if guessed and near and chart.kinds[j] == MOVING and _is_crossed(renewal, j, wall):
            walls[place] = math.inf if side else -math.inf


@jit
def _find_scatter(renewal: Renewal, age: int, key: int) -> None:
    """Run two copies of 16 particles for a few steps, and see how far they part in each state."""
    move, twins = renewal.move, renewal.twins
    pick_twins(renewal)
    steps = min(max(age, _FEWEST_PROBE_STEPS), _MOST_PROBE_STEPS)
    seed_lanes(move.stream, key)
    run_twins(renewal, steps * move.sample.system.substeps, 1.0)
    for j in range(move.prior.size):
        squares = (twins[0, j] - twins[1, j]) * (twins[0, j] - twins[1, j])
        variance = total(where(squares < math.inf, squares, 0.0)) / (2 * LANES)
        move.scatter[j] = variance * max(age / steps, 1.0)


@jit
def renew(renewal: Renewal, age: int, error: float, thinned: bool, key: int) -> None:
    """Resample, and move the stale states given the others, which stay exactly as they are.

    The last resampling was `age` steps ago. Chance has since moved the mean by a variance of
    `error` times the cloud's, which in a stale state nothing will ever undo. If tempering
    has `thinned` the cloud, it is a few families, which need a wider kernel to merge.
    """
    move, chart, particles = renewal.move, renewal.move.chart, renewal.move.sample.particles
    resample(renewal.bootstrap, stream_key(key, RESAMPLING, 0))
    _find_scatter(renewal, age, stream_key(key, PROBE, 0))
    # Copies must part by the spacing of the particles, which is wide in many dimensions.
    spacing, stale = particles.count ** (-1 / move.prior.size), 0
    move.enough = max(_bandwidth(particles.count, 1) / 2, spacing) ** 2
    for j in range(move.prior.size):
        is_stale = move.scatter[j] < move.enough * particles.std[j] ** 2
        renewal.moving[j] = is_stale & (chart.kinds[j] != DISCRETE)
        stale += renewal.moving[j]
    if stale:
        arrange(chart, renewal.moving)
        locate(chart)
        if thinned:
            discount_kin(chart)
        unite(move.prior)
        renewal.cluster(move.prior)
        move.power = 0.0
        move.bandwidth = _bandwidth(int(1 / error) + 2 if thinned else particles.count, stale)
        move.inflation = _CAUTION * error
        renewal.sweep(move, stream_key(key, MOVES, 0))
