"""The default method, which finds its own steps and stops by itself."""

import math

from pfsgd_runtime.native import LANES, jit
from pfsgd_runtime.optimise.vectors import copy, step_within
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.cold import plan_cold
from pfsgd_runtime.solver.descent import spread_over_plan
from pfsgd_runtime.solver.direction import find_direction
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.refitting import (
    new_paths,
)
from pfsgd_runtime.solver.warm import plan_warm

_MAX_ITERATIONS = 20_000
_MAX_LOOP_ITERATIONS = 2_000


@jit
def _outlook_changed(planner: Planner, belief: Particles) -> bool:
    """Might another valley be the best by now?"""
    waited = planner.step - planner.searched_at
    if waited >= 8 and (
        planner.is_revised or (planner.recedes and 2 * waited >= planner.batch.steps)
    ):
        return True
    for j in range(planner.batch.system.states):
        if belief.std[j] < 0.25 * planner.searched_std[j]:
            return True
    return False


@jit
def _use_up_iterations(planner: Planner, belief: Particles) -> None:
    """Spend the rest of a given count on small batches, with steps that average them all."""
    descent, batch = planner.descent, planner.batch
    seen = batch.count
    if descent.spread == 0.0 and not batch.host.late:  # another batch would be the same
        descent.iterations = descent.limit
    while descent.iterations < descent.limit and not batch.host.late:
        new_paths(planner, belief, LANES, -descent.iterations - 1)
        descent.iterations, seen = descent.iterations + 1, seen + batch.count
        if descent.cost < math.inf and descent.spread > 0.0:
            find_direction(descent)
            share = batch.count / seen
            step_within(
                descent.trial, descent.plan, share, descent.direction, descent.box, batch.size
            )
            if evaluate(batch, descent.trial, descent.trial_gradient) < descent.cost:
                copy(descent.plan, descent.trial, batch.size)


@jit
def improve_automatically(planner: Planner, belief: Particles) -> None:
    descent, given = planner.descent, planner.given_iterations
    most = _MAX_ITERATIONS if planner.thorough else _MAX_LOOP_ITERATIONS
    descent.limit = descent.iterations + (given if given >= 0 else most)
    planner.failed = False
    spread_over_plan(descent)
    if planner.is_warm and not _outlook_changed(planner, belief):
        plan_warm(planner, belief)
    else:
        plan_cold(planner, belief)
    if given >= 0 and not planner.failed:
        _use_up_iterations(planner, belief)
