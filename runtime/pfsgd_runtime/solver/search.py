"""The search from many starts that precedes a first plan, and the check that follows it."""

import math

from pfsgd_runtime.native import jit, where
from pfsgd_runtime.optimise.vectors import copy, fill, step_within
from pfsgd_runtime.randomness import uniform_at
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.descent import Descent, refresh
from pfsgd_runtime.solver.kinks import measure_ranges, minimise_over_kinks, sits_on_kinks
from pfsgd_runtime.solver.minimise import (
    FIRST_DAMPING,
    minimise,
    newton_disagrees,
    runs_away,
    yardstick,
)
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.scales import measure_scales
from pfsgd_runtime.solver.scatter import find_footing, scatter
from pfsgd_runtime.solver.scouts import explore, is_near, take_best

_COARSE = 1e-3  # of the yardstick: enough to tell one valley from another
_SCOUT_ITERATIONS = 150
_STAGE = 30  # iterations after which a rival must show that it can still win
_STAGES = 10
_WALL_PROBES = 8
_KICKS = 8
_KICK = 0.02  # of the range that a control covers


@jit
def _start_afresh(planner: Planner) -> bool:
    """Assume nothing learnt elsewhere about the plan as it stands. Is its cost finite?"""
    descent = planner.descent
    refresh(descent)
    if descent.cost < math.inf:
        descent.curvature.damping = FIRST_DAMPING
        measure_scales(descent)
    return descent.cost < math.inf


@jit
def _descend(planner: Planner, start_cost: float, to_beat: float, floor: float) -> None:
    """Roughly to the bottom of the plan's valley, unless that is clearly too high."""
    descent, limit = planner.descent, planner.descent.limit
    for _ in range(_STAGES if _start_afresh(planner) else 0):
        before = descent.cost
        start_cost = start_cost if start_cost < math.inf else before
        descent.limit = min(limit, descent.iterations + _STAGE)
        settled = minimise(descent, _COARSE, floor, start_cost, 3 if planner.thorough else 0)
        settled = settled and not newton_disagrees(
            descent, _COARSE * max(floor, yardstick(descent, start_cost))
        )
        if settled or descent.cost - 3.0 * (before - descent.cost) > to_beat:
            break
    descent.limit = limit


@jit
def _keep_better(planner: Planner, best_cost: float, margin: float) -> float:
    """Set the plan aside if it beats the best by the margin. Returns the best cost."""
    descent = planner.descent
    if descent.cost < best_cost - margin:
        copy(planner.best, descent.plan, planner.batch.size)
        return descent.cost
    return best_cost


@jit
def search(planner: Planner, start_cost: float, key: int) -> None:
    """Leave in the plan the best, on this batch, of itself and the scouts' finds, each improved."""
    descent, scouts, batch = planner.descent, planner.scouts, planner.batch
    first = descent.iterations
    if descent.cost == math.inf and first < descent.limit:
        find_footing(scouts, descent.plan, descent.box)
    _descend(planner, start_cost, math.inf, 0.0)
    if descent.iterations >= descent.limit or batch.host.late:
        return
    copy(planner.best, descent.plan, batch.size)
    best_cost = descent.cost
    size = yardstick(descent, start_cost) if best_cost < math.inf else 0.0
    base = scatter(scouts, planner.best, descent.box, key)
    allowed = min(_SCOUT_ITERATIONS, (descent.limit - descent.iterations) // 2)
    if not (planner.thorough or descent.is_hard) and best_cost < start_cost:
        allowed = min(allowed, 8 + descent.iterations - first)  # about as long as the first took
    descent.iterations += explore(scouts, descent.box, allowed, base, 30.0 * _COARSE * size)
    scouts.costs[0] = where(is_near(scouts, planner.best), math.inf, scouts.costs[0])
    # A loop has no time for a scout that is far worse than the plan in hand.
    worst = math.inf if planner.thorough else base + 0.5 * abs(start_cost - best_cost)
    rivals = 0
    while rivals < (1 if batch.host.late else 6 if planner.thorough else 2):
        seen = take_best(scouts, descent.plan)
        if seen == math.inf or seen > worst:
            break
        _descend(planner, start_cost, best_cost, size)
        best_cost, rivals = _keep_better(planner, best_cost, _COARSE * size), rivals + 1
    copy(descent.plan, planner.best, batch.size)
    if rivals:
        _start_afresh(planner)


@jit
def finish(planner: Planner, share: float, start_cost: float) -> bool:
    """Descend to the very bottom, by whatever steps it takes. Did it settle?"""
    descent = planner.descent
    settled = minimise(descent, share, 0.0, start_cost, 6 if planner.thorough else 0)
    while planner.thorough and newton_disagrees(descent, share * yardstick(descent, start_cost)):
        settled = minimise(descent, share, 0.0, start_cost, 6)
    if descent.iterations >= descent.limit:
        return settled
    planner.has_kinks |= sits_on_kinks(descent, 0.1 * share * yardstick(descent, start_cost))
    if planner.has_kinks:
        return minimise_over_kinks(descent, share, 0.0, start_cost, 8 if planner.thorough else 5)
    return settled


@jit
def meets_a_wall(descent: Descent) -> bool:
    """Did the descent end only because the model has no value a little further on?"""
    batch, system = descent.batch, descent.batch.system
    fill(descent.direction, 0.0, batch.size)
    for k in range(batch.size):
        descent.direction[k] = descent.plan[k] - system.guess[k % system.controls]
    if runs_away(descent):
        return True
    # Near a barrier, such as a log's, the cost turns upward before it ceases to exist.
    for attempt in range(_WALL_PROBES):
        length = 1e-3 * 0.1**attempt
        step_within(descent.trial, descent.plan, length, descent.direction, descent.box, batch.size)
        cost = evaluate(batch, descent.trial, descent.trial_gradient)
        if cost < math.inf:
            return attempt > 0 and cost < descent.cost
    return True


@jit
def _kick(planner: Planner, key: int) -> None:
    descent, system, size = planner.descent, planner.batch.system, planner.batch.size
    fill(descent.direction, 0.0, size)
    for k in range(size):
        descent.direction[k] = planner.batch.ranges[k % system.controls] * (
            2 * uniform_at(key, k) - 1
        )
    step_within(descent.plan, planner.best, _KICK, descent.direction, descent.box, size)


@jit
def confirm(planner: Planner, share: float, start_cost: float, key: int) -> bool:
    """Is the plan a minimum? Kick it and descend again, until that leads back to the same cost.

    This catches a saddle, a kink and a narrow valley, each of which can pass for the bottom.
    """
    descent = planner.descent
    copy(planner.best, descent.plan, planner.batch.size)
    best_cost, confirmed = descent.cost, False
    measure_ranges(descent)
    for attempt in range(_KICKS):
        gain = start_cost - best_cost
        margin = max(min(1e-4 * gain, 1e-3 * abs(best_cost)), 1e-14 * max(gain, abs(best_cost)))
        _kick(planner, key + attempt)
        if _start_afresh(planner):
            finish(planner, share, start_cost)
        confirmed = abs(descent.cost - best_cost) <= margin
        best_cost = _keep_better(planner, best_cost, 0.0)
        if confirmed or descent.iterations >= descent.limit:
            break
    copy(descent.plan, planner.best, planner.batch.size)
    refresh(descent)
    return confirmed
