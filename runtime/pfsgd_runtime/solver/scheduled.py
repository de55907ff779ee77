"""Plain gradient steps on a schedule: `full-gradient`, and `sgd` with a given `step_size`."""

import math

from pfsgd_runtime.native import LANES, jit
from pfsgd_runtime.optimise.vectors import add_scaled, dot, fill, step_within
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import stream_key, uniform_at
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.descent import Descent, refresh, spread_over_plan
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.starts import draw_batch, draw_every_particle

_POWER_ITERATIONS = 12
_WIDEST_RANGE = 100.0  # of curvatures; beyond it the paper's step would hardly decay


@jit
def _bend_along_direction(descent: Descent, radius: float) -> float:
    """How fast the gradient changes along `direction`, which becomes that change."""
    size, direction = descent.batch.size, descent.direction
    length = radius / max(math.sqrt(dot(direction, direction, size)), 1e-300)
    step_within(descent.trial, descent.plan, length, direction, descent.box, size)
    if evaluate(descent.batch, descent.trial, direction) == math.inf:
        fill(direction, 0.0, size)
        return 0.0
    add_scaled(direction, -1.0, descent.gradient, size)
    add_scaled(descent.trial, -1.0, descent.plan, size)
    moved = dot(descent.trial, descent.trial, size)
    return math.sqrt(dot(direction, direction, size) / moved) if moved > 0.0 else 0.0


@jit
def measure_schedule(planner: Planner, belief: Particles) -> None:
    """Once for each set of parameters: the largest curvature, by power iteration, and the smallest.

    A control that alternates at every step hardly moves the state, so it meets the least.
    """
    descent, size, controls = planner.descent, planner.batch.size, planner.batch.system.controls
    if (planner.is_warm and not planner.is_revised) or planner.step_size > 0.0:
        return
    key = stream_key(planner.key, 0, -1)
    draw_batch(planner.batch, belief, LANES, key)
    refresh(descent)
    span = 1.0 + math.sqrt(dot(descent.plan, descent.plan, size))
    fill(descent.direction, 0.0, size)
    for k in range(size):
        descent.direction[k] = 1.0 - 2.0 * (k // controls % 2)
    flattest = steepest = _bend_along_direction(descent, 1e-5 * span)
    for k in range(size):
        descent.direction[k] = uniform_at(key, k)
    for _ in range(_POWER_ITERATIONS):
        steepest = max(steepest, _bend_along_direction(descent, 1e-5 * span))
    if not steepest > 0.0:  # a linear cost, so go by its slope
        steepest = max(math.sqrt(dot(descent.gradient, descent.gradient, size)) / span, 1e-300)
    planner.steepest, planner.flattest = steepest, max(flattest, steepest / _WIDEST_RANGE)
    planner.is_warm, planner.is_revised = True, False


@jit
def first_rate(planner: Planner) -> float:
    """The factor on d cost / d plan in the first step. A given step_size multiplies Psi."""
    given = planner.step_size / planner.batch.system.dt
    return given if given > 0.0 else 1.0 / planner.steepest


@jit
def improve_on_schedule(planner: Planner, belief: Particles) -> None:
    descent, batch = planner.descent, planner.batch
    spread_over_plan(descent)
    measure_schedule(planner, belief)
    planner.failed = False
    for iteration in range(planner.given_iterations):
        key = stream_key(planner.key, planner.step, iteration)
        if planner.every_particle:
            draw_every_particle(batch, belief, planner.given_batch or 1, key)
        else:
            draw_batch(batch, belief, planner.given_batch or LANES, key)
        refresh(descent)
        planner.failed = descent.cost == math.inf
        if planner.failed or batch.host.late:
            return
        rate = first_rate(planner)
        step_within(descent.plan, descent.plan, -rate, descent.gradient, descent.box, batch.size)
        descent.iterations += 1


@jit
def keep_plan(planner: Planner, belief: Particles) -> None:
    """The method for a plan that is applied blindly."""
