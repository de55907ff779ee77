"""A loop's later plans, each a few steps from the one before."""

import math

from pfsgd_runtime.native import jit
from pfsgd_runtime.optimise.vectors import step_within
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.solver.cold import plan_cold
from pfsgd_runtime.solver.direction import find_direction
from pfsgd_runtime.solver.minimise import floored_yardstick, newton_disagrees, yardstick
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.refitting import (
    ROUGH,
    new_paths,
    paths_needed,
    refit,
    retreat,
    weigh_stakes,
)
from pfsgd_runtime.solver.scales import lacks_a_scale

# Shares of the yardstick.
_REGRET = 4e-3  # left by the optimiser over all the plans of a loop

_CHECK_EVERY = 10  # steps between a loop's checks of its batch


@jit
def _warm_share(planner: Planner) -> float:
    """At worst all that a plan leaves is in its first control, and so is paid at every step."""
    share = min(_REGRET / planner.batch.steps, ROUGH)
    # One of Newton's steps removes what a loose tolerance would let plain steps leave.
    return share if planner.descent.curvature.in_use else share * planner.at_stake


@jit
def _check_paths(planner: Planner, belief: Particles, start_cost: float) -> None:
    """See from fresh paths what the batch loses, and resize it."""
    descent, used = planner.descent, planner.batch.count
    planner.checked_at = planner.step
    weigh_stakes(planner)
    new_paths(planner, belief, 4 * used, 1)
    if not retreat(planner):
        return
    find_direction(descent)
    before, promise = descent.cost, 0.0 if planner.has_kinks else descent.promise
    if planner.has_kinks or promise > _warm_share(planner) * planner.yardstick:
        planner.converged = refit(planner, _warm_share(planner), planner.yardstick, start_cost)
    loss = max(promise, before - descent.cost) / (1.0 + planner.batch.count / used)
    planner.paths = max(paths_needed(planner, loss), used // 2)


@jit
def plan_warm(planner: Planner, belief: Particles) -> None:
    descent = planner.descent
    new_paths(planner, belief, planner.paths, 0)
    if descent.cost == math.inf:
        plan_cold(planner, belief)
        return
    # The last steps have little cost left, which is no reason to polish them harder.
    start_cost, floor = descent.cost, 0.8 * planner.yardstick
    share, is_new = _warm_share(planner), lacks_a_scale(descent)
    planner.converged = refit(planner, share, floor, start_cost)
    if is_new:  # the first plan had no slope by which to judge the valley
        newton_disagrees(descent, share * yardstick(descent, start_cost))
        planner.converged = refit(planner, share, floor, start_cost)
    planner.yardstick = floored_yardstick(descent, start_cost, floor)
    is_due = planner.step >= planner.checked_at + _CHECK_EVERY and not planner.given_batch
    if is_due and descent.spread > 0.0 and planner.converged:
        _check_paths(planner, belief, start_cost)
    if planner.converged and not (planner.failed or planner.has_kinks or descent.curvature.in_use):
        # The step that was too small to be worth a trial is still a gain.
        size = planner.batch.size
        step_within(descent.plan, descent.plan, 1.0, descent.direction, descent.box, size)
