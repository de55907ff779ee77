"""The inner loop of the paper's Algorithm 1. It takes one path a step, so each lane is a run."""

import math

import numpy as np

from pfsgd_runtime.native import (
    Discarded,
    Floats,
    Host,
    LaneRows,
    Struct,
    as_floats,
    clip,
    jit,
    lane_rows,
    multiply_add,
    pulse,
)
from pfsgd_runtime.native.kernels import CostlessKernel
from pfsgd_runtime.paths import Paths
from pfsgd_runtime.randomness import STREAM_ROWS, fill_normals, uniforms
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.solver.batch import sum_substeps
from pfsgd_runtime.system import System


class SharedLanes(Struct):
    """Up to 16 runs at the same step. A run's numbers do not depend on its lane or neighbours."""

    system: System
    forward: CostlessKernel  # this method never reads a path's cost
    host: Host
    paths: Paths  # U holds the plans
    runs: int
    particles: Floats  # [lane * capacity + particle, state], equally weighted
    capacity: int
    count: int
    streams: LaneRows
    schedule: LaneRows  # the step of iteration l is 1 / (schedule[0] + schedule[1] * l)
    picks: LaneRows
    costs: Discarded
    row: int
    steps: int
    iterations: int  # done in the last call

    def __init__(self, system: System, host: Host, steps: int, runs: int, particles: int) -> None:
        what = f"{runs} runs of {particles:,} particles side by side"
        check_memory(3 * runs * particles * (system.states + 1), what, "use fewer particles")
        super().__init__(
            system=system,
            forward=system.model._module.forward,
            host=host,
            paths=Paths(system, steps),
            runs=runs,
            particles=np.zeros((runs * particles, system.states)),
            capacity=particles,
            streams=lane_rows(STREAM_ROWS),
            schedule=lane_rows(2),
            picks=lane_rows(1),
            costs=lane_rows(2),
        )


@jit
def _pick_starts(lanes: SharedLanes) -> None:
    lanes.picks[0] = uniforms(lanes.streams) * lanes.count
    starts, picks, particles = as_floats(lanes.paths.X), as_floats(lanes.picks), lanes.particles
    states, capacity = lanes.system.states, lanes.capacity
    for lane in range(lanes.runs):
        particle = lane * capacity + int(picks[lane])
        for j in range(states):
            starts[j, lane] = particles[particle, j]


@jit
def _descend(lanes: SharedLanes, iteration: int) -> None:
    system, U, G = lanes.system, lanes.paths.U, lanes.paths.G
    rate = -1.0 / (lanes.schedule[0] + lanes.schedule[1] * iteration)
    substeps = system.substeps
    sum_substeps(G, lanes.steps, system)
    for j in range(system.controls):
        low, high = system.lower[j], system.upper[j]
        if substeps == 1:
            for i in range(lanes.steps):
                U[i, j] = clip(multiply_add(rate, G[i, j], U[i, j]), low, high)
        else:
            for row in range(lanes.steps * substeps):
                U[row, j] = clip(multiply_add(rate, G[row // substeps, j], U[row, j]), low, high)


@jit
def iterate(lanes: SharedLanes, iterations: int) -> None:
    """For each iteration: a path from a random particle, its adjoint, and a step."""
    system, paths = lanes.system, lanes.paths
    fine, root_dt = lanes.steps * system.substeps, math.sqrt(system.dt / system.substeps)
    P, T = system.P, system.T[lanes.row * system.substeps :]
    lanes.iterations = 0
    while lanes.iterations < iterations and not lanes.host.late:
        _pick_starts(lanes)
        fill_normals(lanes.streams, paths.dW, fine * system.noises, root_dt)
        lanes.forward(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, lanes.costs)
        system.backward_paper(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, paths.G)
        _descend(lanes, lanes.iterations)
        lanes.iterations += 1
        pulse(lanes.host, fine * system.step_work)
