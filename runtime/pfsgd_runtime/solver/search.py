"""The search from many starts that precedes a first plan."""

import math

from pfsgd_runtime.native import jit, where
from pfsgd_runtime.randomness import uniform_at
from pfsgd_runtime.solver.descent import refresh
from pfsgd_runtime.solver.minimise import SETTLED, minimise, yardstick
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.scales import measure_scales
from pfsgd_runtime.solver.scatter import scatter
from pfsgd_runtime.solver.scouts import explore, is_near, take_best
from pfsgd_runtime.solver.vectors import copy, step_within

_ROUGH = 1e-3  # of the yardstick: enough to tell one valley from another
_SCOUT_ITERATIONS = 150
_RIVAL_ITERATIONS = 300
_KICKS = 8
_KICK = 0.02  # of the range that a control covers


@jit
def _descend_afresh(planner: Planner, share: float, start_cost: float, most: int) -> int:
    """Minimise from the plan as it stands, assuming nothing learnt elsewhere."""
    descent, limit = planner.descent, planner.descent.limit
    refresh(descent)
    if descent.cost == math.inf:
        return SETTLED
    descent.limit = min(limit, descent.iterations + most)
    descent.curvature.damping = max(descent.curvature.damping, 1e-4)
    measure_scales(descent)
    start_cost = start_cost if start_cost < math.inf else descent.cost
    status = minimise(descent, share, 0.0, start_cost, 4 if planner.thorough else 1)
    descent.limit = limit
    return status


@jit
def _keep_better(planner: Planner, best_cost: float, margin: float) -> float:
    """Set the plan aside if it beats the best by the margin. Returns the best cost."""
    descent = planner.descent
    if descent.cost < best_cost - margin:
        copy(planner.best, descent.plan, planner.batch.size)
        return descent.cost
    return best_cost


@jit
def _return_to_best(planner: Planner) -> None:
    copy(planner.descent.plan, planner.best, planner.batch.size)
    refresh(planner.descent)
    if planner.descent.cost < math.inf:
        measure_scales(planner.descent)


@jit
def search(planner: Planner, start_cost: float, key: int) -> None:
    """Leave in the plan the best, on this batch, of itself and the scouts' finds, each improved."""
    descent, scouts, host = planner.descent, planner.scouts, planner.batch.host
    _descend_afresh(planner, _ROUGH, start_cost, _RIVAL_ITERATIONS)
    if descent.iterations >= descent.limit or host.late:
        return
    copy(planner.best, descent.plan, planner.batch.size)
    best_cost, margin = descent.cost, 0.0
    if best_cost < math.inf:
        margin = _ROUGH * yardstick(best_cost, descent.spread, start_cost - best_cost)
    base = scatter(scouts, planner.best, descent.box, key)
    allowed = min(_SCOUT_ITERATIONS, (descent.limit - descent.iterations) // 2)
    descent.iterations += explore(scouts, descent.box, allowed, 30.0 * margin)
    scouts.costs[0] = where(is_near(scouts, planner.best), math.inf, scouts.costs[0])
    tried = False
    for rank in range(6 if planner.thorough else 2):
        seen = take_best(scouts, descent.trial)
        # A loop has no time for a scout that is already worse than the plan in hand.
        hopeless = not planner.thorough and seen > base + 0.5 * abs(start_cost - best_cost) * (
            rank == 0
        )
        if seen == math.inf or hopeless or host.late:
            break
        step_within(
            descent.plan, descent.trial, 0.0, descent.scale, descent.box, planner.batch.size
        )
        _descend_afresh(planner, _ROUGH, start_cost, _RIVAL_ITERATIONS)
        best_cost, tried = _keep_better(planner, best_cost, margin), True
    if tried:
        _return_to_best(planner)


@jit
def _kick(planner: Planner, key: int) -> None:
    descent, system, size = planner.descent, planner.batch.system, planner.batch.size
    for j in range(system.controls):
        low = high = system.guess[j]
        for k in range(j, size, system.controls):
            low, high = min(low, planner.best[k]), max(high, planner.best[k])
        for k in range(j, size, system.controls):
            descent.direction[k] = (high - low) * (2.0 * uniform_at(key, k) - 1.0)
    step_within(descent.plan, planner.best, _KICK, descent.direction, descent.box, size)


@jit
def confirm(planner: Planner, share: float, start_cost: float, key: int) -> bool:
    """Is the plan a minimum? Kick it and descend again, until that leads back to the same cost.

    This catches a saddle, a kink and a narrow valley, each of which can pass for the bottom.
    """
    descent = planner.descent
    copy(planner.best, descent.plan, planner.batch.size)
    best_cost, confirmed = descent.cost, False
    for attempt in range(_KICKS):
        gain = start_cost - best_cost
        margin = max(min(1e-4 * gain, 1e-3 * abs(best_cost)), 1e-14 * max(gain, abs(best_cost)))
        _kick(planner, key + attempt)
        _descend_afresh(planner, share, start_cost, descent.limit)
        confirmed = abs(descent.cost - best_cost) <= margin
        best_cost = _keep_better(planner, best_cost, 0.0)
        if confirmed or descent.iterations >= descent.limit:
            break
    copy(descent.plan, planner.best, planner.batch.size)
    refresh(descent)
    return confirmed
