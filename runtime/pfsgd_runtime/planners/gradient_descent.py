"""Projected gradient steps of one size: `full-gradient`, and `sgd` with a given `step_size`.

    u <- clip(u - rho Psi),    with Psi the mean over fresh paths at each iteration

With no `step_size`, rho dt is one over the cost's largest curvature, found by power iteration.
"""

import math

from pfsgd_runtime.native import LANES, Method, Struct, jit
from pfsgd_runtime.optimise.objective import Descent, refresh
from pfsgd_runtime.optimise.status import ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT
from pfsgd_runtime.optimise.vectors import add_scaled, dot, fill, step_within
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.batch import Batch, aim_batch
from pfsgd_runtime.planners.failure import explain_status
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of
from pfsgd_runtime.planners.sampling import draw_batch, draw_every_particle
from pfsgd_runtime.randomness import stream_key, uniform_at
from pfsgd_runtime.settings import METHODS, Solver

_POWER_ITERATIONS = 12
_WIDEST_RANGE = 100.0  # of curvatures; beyond it the paper's step would hardly decay


class Schedule(Struct):
    """The count and the size of the steps, for this method and for the paper's."""

    planner: Planner
    batch: Batch
    descent: Descent
    iterations: int
    step_size: float  # zero if not given
    steepest: float  # the cost's largest and smallest curvature
    flattest: float

    def __init__(self, planner: Planner, solver: Solver, paths: int) -> None:
        batch = Batch(planner.system, planner.host, planner.window, max(paths, LANES), reused=False)
        super().__init__(planner=planner, batch=batch, step_size=solver.step_size or 0.0)
        self.descent, given = Descent(batch.objective, planner.plan), solver.iterations
        self.iterations = METHODS[solver.method].iterations if given is None else given

    def explain(self) -> str:
        reason = explain_status(self.planner, self.batch, self.descent)
        if self.step_size > 0 and self.planner.iterations:
            reason += "\nOr solver.step_size is too large: lower it, or leave it out."
        return reason


class GradientDescent(Struct):
    schedule: Schedule
    uses_every_particle: bool
    paths: int  # in all, or else for each particle

    def __init__(self, planner: Planner, solver: Solver) -> None:
        every = solver.method == "full-gradient"
        paths = solver.batch or (1 if every else LANES)
        schedule = Schedule(planner, solver, paths * solver.particles if every else paths)
        super().__init__(schedule=schedule, uses_every_particle=every, paths=paths)
        planner.improve = Method(_improve, self)

    def fields(self) -> Fields:
        return fields_of(self.schedule, "steepest", "flattest")

    def prepare(self) -> None:
        """There is nothing more to compile."""

    def explain(self) -> str:
        return self.schedule.explain()


@jit
def _curvature_along_direction(descent: Descent, radius: float) -> float:
    """How fast the gradient changes along `direction`, which becomes that change."""
    objective, size, direction = descent.objective, descent.objective.size, descent.direction
    length = radius / max(math.sqrt(dot(direction, direction, size)), 1e-300)
    step_within(descent.trial, descent.x, length, direction, objective.box, size)
    if objective.evaluate(descent.trial, direction) == math.inf:
        fill(direction, 0.0, size)
        return 0.0
    add_scaled(direction, -1.0, descent.gradient, size)
    add_scaled(descent.trial, -1.0, descent.x, size)
    moved = dot(descent.trial, descent.trial, size)
    return math.sqrt(dot(direction, direction, size) / moved) if moved > 0.0 else 0.0


@jit
def _measure_curvatures(schedule: Schedule, belief: Particles) -> None:
    """A control that alternates at every step hardly moves the state, so it meets the least."""
    descent, size, controls = schedule.descent, schedule.batch.size, schedule.batch.system.controls
    key = stream_key(schedule.planner.key, 0, -1)
    draw_batch(schedule.batch, belief, LANES, key)
    refresh(descent)
    span = 1.0 + math.sqrt(dot(descent.x, descent.x, size))
    fill(descent.direction, 0.0, size)
    for k in range(size):
        descent.direction[k] = 1.0 - 2.0 * (k // controls % 2)
    flattest = steepest = _curvature_along_direction(descent, 1e-5 * span)
    for k in range(size):
        descent.direction[k] = uniform_at(key, k)
    for _ in range(_POWER_ITERATIONS):
        steepest = max(steepest, _curvature_along_direction(descent, 1e-5 * span))
    if not steepest > 0.0:  # a linear cost, so go by its slope
        steepest = max(math.sqrt(dot(descent.gradient, descent.gradient, size)) / span, 1e-300)
    schedule.steepest, schedule.flattest = steepest, max(flattest, steepest / _WIDEST_RANGE)


@jit
def begin_schedule(schedule: Schedule, belief: Particles) -> float:
    """Returns the first step's factor on d cost / d plan. A given `step_size` multiplies Psi."""
    planner = schedule.planner
    aim_batch(schedule.batch, planner)
    if schedule.step_size > 0.0:
        return schedule.step_size / planner.system.dt
    if planner.is_new or planner.is_revised:
        _measure_curvatures(schedule, belief)
        planner.is_new = planner.is_revised = False
    return 1.0 / schedule.steepest


@jit
def end_schedule(schedule: Schedule, failed: bool) -> None:
    """These methods stop at their count, and make no test of optimality."""
    planner = schedule.planner
    planner.failed, planner.path_steps = failed, planner.path_steps + schedule.batch.path_steps
    planner.status = NOT_FINITE if failed else TIME_LIMIT if planner.host.late else ITERATION_LIMIT


@jit
def _improve(method: GradientDescent, belief: Particles) -> None:
    schedule, planner, batch = method.schedule, method.schedule.planner, method.schedule.batch
    descent, rate, failed = schedule.descent, begin_schedule(schedule, belief), False
    for iteration in range(schedule.iterations):
        key = stream_key(planner.key, planner.step, iteration)
        if method.uses_every_particle:
            draw_every_particle(batch, belief, method.paths, key)
        else:
            draw_batch(batch, belief, method.paths, key)
        refresh(descent)
        failed = descent.cost == math.inf
        if failed or batch.host.late:
            break
        step_within(descent.x, descent.x, -rate, descent.gradient, batch.objective.box, batch.size)
        planner.iterations += 1
    end_schedule(schedule, failed)
