"""`Sample`: the memory that every pass over the particles works on.

A pass takes fixed chunks of blocks. Each chunk has its own random stream and its own row of
`sums`, and the rows are added in order, so no number depends on the threads.
"""

import numpy as np

from pfsgd_runtime.filtering.periods import periods_of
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
)
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness.streams import STREAM_ROWS
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System

CHUNK = 64  # blocks

# Columns of `sums`. Those of state j follow, from MOMENTS + 3 * j.
TOP, MASS, SQUARES, BEST, LOST, MOMENTS = range(6)

# What a key is used for within one update.
NOISE, RESAMPLING, PROBE, MOVES, TEMPERING = range(5)


class Sample(Struct):
    """A particle's trial log weight is its log weight, plus `power` times its fit."""

    system: System
    host: Host
    particles: Particles
    periods: Floats  # [state], zero unless it is periodic
    chunks: int
    log_weights: LaneRows  # their exponentials add up to one
    fit: LaneRows  # the log density of y; NaN for a particle that is lost
    power: float

    # The particles as the update found them, so that it can be undone.
    saved: Integers  # [chunk], whether it has been copied yet
    saved_x: LaneRows
    saved_log_weights: LaneRows
    saved_weights: LaneRows

    multinomial: bool
    resampling_key: int
    resampled: bool  # in this update
    moved: bool  # since they were saved; resampling then copies from `parents`
    parents: LaneRows
    ancestors: Integers
    cumulative: Floats  # the weight before each block, and the total

    # The step in hand.
    row: int
    dt: float
    U: LaneRows
    y: Floats
    key: int

    # What was found of the trial weights. If none is above zero, `top` is minus infinity.
    top: float
    log_mass: float  # of their sum, less `top`
    ess: float
    lost: int
    plain_ess: float  # before any tempering
    tempered_mass: float  # the log-likelihood that earlier stages of tempering took in

    sums: Floats
    centre: Floats  # the heaviest particle, about which moments are taken
    streams: LaneRows  # one for each worker
    dW: LaneRows  # a chunk's for each worker

    def __init__(self, system: System, host: Host, count: int, multinomial: bool) -> None:
        check_memory(count * (4 * system.states + 8), f"{count:,} particles", "use fewer particles")
        particles = Particles(system.states, count)
        blocks, chunks = particles.blocks, -(-particles.blocks // CHUNK)
        workers = min(host.threads, chunks)
        by_block = ("log_weights", "fit", "saved_log_weights", "saved_weights")
        super().__init__(
            system=system,
            host=host,
            particles=particles,
            periods=periods_of(system.model),
            chunks=chunks,
            saved=np.zeros(chunks, np.int64),
            saved_x=lane_rows(blocks, system.states),
            multinomial=multinomial,
            parents=lane_rows(blocks, system.states),
            ancestors=np.zeros(blocks * LANES, np.int64),
            cumulative=np.zeros(blocks + 1),
            U=lane_rows(1, system.controls),
            y=np.zeros(system.measurements),
            sums=np.zeros((chunks, MOMENTS + 3 * system.states)),
            centre=np.zeros(system.states),
            streams=lane_rows(workers * APART, STREAM_ROWS),
            dW=lane_rows((workers - 1) * (CHUNK + APART) + min(CHUNK, blocks), system.noises),
            **{name: lane_rows(blocks) for name in by_block},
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
def copy_rows(source: LaneRows, target: LaneRows, rows: int) -> None:
    for k in range(rows):
        target[k] = source[k]


@jit
def value_of(rows: LaneRows, particle: int, j: int) -> float:
    return as_floats(rows[particle >> 4 :])[j, particle & (LANES - 1)]
