"""`Sample`: the memory that every pass over the particles works on.

A pass takes fixed chunks of blocks. Each chunk has its own random stream and its own row of
`sums`, and the rows are added in order, so no number depends on the threads.
"""

import math

import numpy as np

from pfsgd_runtime.native import (
    APART,
    LANES,
    Floats,
    Host,
    Integers,
    LaneRows,
    Lanes,
    Struct,
    as_floats,
    count_from,
    is_finite,
    jit,
    lane_rows,
    where,
)
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness.streams import STREAM_ROWS
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System

CHUNK = 64  # blocks

# Columns of `sums`. Those of state j follow, from MOMENTS + 3 * j.
TOP, MASS, SQUARES, BEST, LOST, FIRST_LOST, MOMENTS = range(7)

# What a key is used for within one update.
NOISE, RESAMPLING, PROBE, MOVES, TEMPERING = range(5)


class Sample(Struct):
    """A particle's trial log weight is its base, plus `power` times its fit."""

    system: System
    host: Host
    particles: Particles
    chunks: int
    log_weights: LaneRows  # the base; their exponentials add up to one
    even: bool  # the particles were just resampled, so the base is `even_log_weight` instead
    even_log_weight: float
    fit: LaneRows  # the log density of y; NaN for a particle that is lost
    power: float
    shares: LaneRows  # the trial weights, as shares of the largest in their chunk
    before: LaneRows  # the particles as the update found them, or as last resampled from
    ancestors: Integers
    cumulative: Floats  # the weight before each block, and the total
    resampling_key: int

    # The step in hand.
    row: int
    dt: float
    U: LaneRows
    y: Floats
    key: int

    # What `assess` found of the trial weights.
    top: float
    log_mass: float  # of their sum, less `top`
    ess: float
    lost: int
    first_lost: int
    tempered_mass: float  # the log-likelihood that earlier stages of tempering took in

    sums: Floats
    centre: Floats  # the heaviest particle, about which moments are taken
    streams: LaneRows  # one for each worker
    dW: LaneRows  # a chunk's for each worker

    def __init__(self, system: System, host: Host, count: int) -> None:
        check_memory(count * (3 * system.states + 8), f"{count:,} particles", "use fewer particles")
        particles = Particles(system.states, count)
        blocks, chunks = particles.blocks, -(-particles.blocks // CHUNK)
        workers = min(host.threads, chunks)
        super().__init__(
            system=system,
            host=host,
            particles=particles,
            chunks=chunks,
            log_weights=lane_rows(blocks),
            even_log_weight=-math.log(count),
            fit=lane_rows(blocks),
            shares=lane_rows(blocks),
            before=lane_rows(blocks, system.states),
            ancestors=np.zeros(blocks * LANES, np.int64),
            cumulative=np.zeros(blocks + 1),
            U=lane_rows(1, system.controls),
            y=np.zeros(system.measurements),
            sums=np.zeros((chunks, MOMENTS + 3 * system.states)),
            centre=np.zeros(system.states),
            streams=lane_rows(workers * APART, STREAM_ROWS),
            dW=lane_rows((workers - 1) * (CHUNK + APART) + min(CHUNK, blocks), system.noises),
        )


def by_particle(rows: LaneRows, count: int) -> Floats:
    """A copy of [block, ...] rows as [particle, ...]."""
    return np.array(np.moveaxis(rows, -1, 1).reshape(-1, *rows.shape[1:-1])[:count])


def into_rows(rows: LaneRows, values: Floats, padding: float | Floats) -> None:
    """The reverse of `by_particle`."""
    padded = np.empty((len(rows) * LANES, *rows.shape[1:-1]))
    padded[: len(values)], padded[len(values) :] = values, padding
    rows[:] = np.moveaxis(padded.reshape(len(rows), LANES, *rows.shape[1:-1]), 1, -1)


@jit
def blocks_of(sample: Sample, chunk: int) -> tuple[int, int]:
    return chunk * CHUNK, min((chunk + 1) * CHUNK, sample.particles.blocks)


@jit
def base_of(sample: Sample, block: int) -> Lanes:
    if sample.even:
        real = count_from(block * LANES) < sample.particles.count
        return where(real, sample.even_log_weight, -math.inf)
    return sample.log_weights[block]


@jit
def trial_of(sample: Sample, block: int) -> Lanes:
    trial = base_of(sample, block) + sample.power * sample.fit[block]
    return where(is_finite(trial), trial, -math.inf)


@jit
def copy_rows(source: LaneRows, target: LaneRows, rows: int) -> None:
    for k in range(rows):
        target[k] = source[k]


@jit
def value_of(rows: LaneRows, particle: int, j: int) -> float:
    return as_floats(rows[particle >> 4 :])[j, particle & (LANES - 1)]
