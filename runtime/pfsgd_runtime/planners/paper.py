"""The paper's Algorithm 1: stochastic gradient descent, on one path at each iteration.

    for each control step n:                                        `loop`
        for l = 0 ... L - 1:                                        `iterate`
            pick one particle at random, as X_n                     `_pick_starts`
            simulate one path X under the plan u                    the kernel `forward`
            solve the adjoint BSDE backward for Y, Z and Psi        the kernel `backward_paper`
            u <- clip(u - rho_l Psi)                                `_descend`
        apply u_n, measure, and update the particle filter          `loop`, `filtering`

The step is rho_l dt = 1 / (steepest + flattest l), from the cost's curvatures, unless `step_size`
gives it. One path fills only one lane, so up to sixteen runs iterate side by side.
"""

import math

import numpy as np

from pfsgd_runtime.native import (
    LANES,
    Discarded,
    Floats,
    Host,
    LaneRows,
    Method,
    Struct,
    as_floats,
    clip,
    jit,
    lane_rows,
    multiply_add,
    pulse,
)
from pfsgd_runtime.native.kernels import CostlessKernel
from pfsgd_runtime.optimise.objective import refresh
from pfsgd_runtime.optimise.vectors import all_finite, copy, fill
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.paths import Paths, sum_substeps
from pfsgd_runtime.planners.gradient_descent import Schedule, begin_schedule, end_schedule
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of
from pfsgd_runtime.planners.sampling import draw_batch
from pfsgd_runtime.randomness import STREAM_ROWS, fill_normals, seed_lane, stream_key, uniforms
from pfsgd_runtime.settings import Solver, check_memory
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


class Paper(Struct):
    """One run's planner. By default it has the lanes to itself."""

    schedule: Schedule
    lanes: SharedLanes
    lane: int

    def __init__(
        self, planner: Planner, solver: Solver, lanes: SharedLanes | None = None, lane: int = 0
    ) -> None:
        super().__init__(schedule=Schedule(planner, solver, LANES), lane=lane)
        system, host = planner.system, planner.host
        self.lanes = lanes or SharedLanes(system, host, planner.window, 1, solver.particles)
        if lanes is None:
            planner.improve = Method(_improve, self)

    def fields(self) -> Fields:
        return fields_of(self.schedule, "steepest", "flattest")

    def prepare(self) -> None:
        """There is nothing more to compile."""

    def explain(self) -> str:
        return self.schedule.explain()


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


@jit
def enter_lane(paper: Paper, belief: Particles) -> None:
    """Copy a run's plan, particles and step sizes into its lane."""
    lanes, lane, schedule, planner = paper.lanes, paper.lane, paper.schedule, paper.schedule.planner
    system, first_rate = planner.system, begin_schedule(schedule, belief)
    lanes.row, lanes.steps, lanes.count = schedule.batch.row, planner.steps, belief.count
    seed_lane(lanes.streams, lane, stream_key(planner.key, planner.step, 0))
    as_floats(lanes.schedule)[0, lane] = 1.0 / first_rate
    as_floats(lanes.schedule)[1, lane] = 0.0 if schedule.step_size > 0.0 else schedule.flattest
    for particle in range(belief.count):
        block = as_floats(belief.x[particle // LANES :])
        for j in range(system.states):
            lanes.particles[lane * lanes.capacity + particle, j] = block[j, particle % LANES]
    for row in range(planner.steps * system.substeps):
        for j in range(system.controls):
            held = planner.plan[row // system.substeps * system.controls + j]
            as_floats(lanes.paths.U[row:])[j, lane] = held


@jit
def leave_lane(paper: Paper, belief: Particles) -> None:
    """Take the run's plan back, if it is still finite."""
    lanes, batch, descent = paper.lanes, paper.schedule.batch, paper.schedule.descent
    planner, system = paper.schedule.planner, batch.system
    fill(descent.trial, 0.0, batch.size)
    for i in range(batch.steps):
        controls = as_floats(lanes.paths.U[i * system.substeps :])
        for j in range(system.controls):
            descent.trial[i * system.controls + j] = controls[j, paper.lane]
    planner.iterations += lanes.iterations
    batch.path_steps += lanes.iterations * batch.steps * system.substeps
    end_schedule(paper.schedule, not all_finite(descent.trial, batch.size))
    if planner.failed:  # leave a batch from which to explain it
        draw_batch(batch, belief, LANES, planner.key)
        refresh(descent)
    else:
        copy(planner.plan, descent.trial, batch.size)


@jit
def _improve(paper: Paper, belief: Particles) -> None:
    enter_lane(paper, belief)
    iterate(paper.lanes, paper.schedule.iterations)
    leave_lane(paper, belief)
