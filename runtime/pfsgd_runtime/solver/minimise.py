"""Improve a plan on one fixed batch until little more is to be had."""

import math

from pfsgd_runtime.native import call_method, jit
from pfsgd_runtime.optimise.vectors import dot
from pfsgd_runtime.solver.descent import Descent, forget_pairs
from pfsgd_runtime.solver.direction import find_direction
from pfsgd_runtime.solver.linesearch import ROUNDING, take_step
from pfsgd_runtime.solver.rollout import take_curved_step
from pfsgd_runtime.solver.scales import lacks_a_scale, measure_scales

FIRST_DAMPING = 1e-3
_DAMPINGS = (1e-40, 10.0)
_EASY_ITERATIONS = 15  # a problem that needs more is worth measuring the curvature of
_NOTHING = 1e-6  # of the tolerance
_SHRUNK = 0.05  # of the first estimate of a step
_RUNAWAY = 1e100
_STIFF = 300.0  # beyond this range of curvatures, a plain step's promise means little
_SINGULAR = 1e30  # the central path has no curvature at all
_ROUND = 100  # iterations after which plain steps get another turn, with fresh scales


@jit
def yardstick(descent: Descent, start_cost: float) -> float:
    """What counts as a large difference of cost.

    The spread over paths and the gain so far do not change when a constant is added to the cost.
    The cost itself only ever lowers the result, for when the first guess was absurdly bad.
    """
    cost, spread = descent.cost, descent.spread
    return min(max(abs(cost), 0.05 * spread), spread + 0.01 * max(start_cost - cost, 0.0))


@jit
def runs_away(descent: Descent) -> bool:
    """Has the cost no lower limit, so that only overflow would end the descent?"""
    squares = dot(descent.plan, descent.plan, descent.batch.size)
    return descent.cost < -_RUNAWAY or squares > _RUNAWAY**2


@jit
def _use_curvature(descent: Descent, damping: float) -> None:
    curvature = descent.curvature
    if not curvature.allocated:
        call_method(curvature, "allocate", ())
    curvature.in_use, curvature.damping, curvature.convex_for = True, damping, 0


@jit
def _choose_kind_of_step(descent: Descent, done: int) -> None:
    curvature = descent.curvature
    if done % _ROUND == _ROUND - 1:
        curvature.in_use = False
        measure_scales(descent)
    elif lacks_a_scale(descent):
        measure_scales(descent)
    if done % _ROUND == _EASY_ITERATIONS and not curvature.in_use:
        descent.is_hard = True
        if curvature.affordable:
            _use_curvature(descent, FIRST_DAMPING)
            forget_pairs(descent)


@jit
def _step(descent: Descent) -> bool:
    """Did the cost fall? Damping follows Levenberg and Marquardt: less while full steps hold."""
    curvature = descent.curvature
    descent.iterations += 1
    if not curvature.in_use:
        return take_step(descent) > 0.0
    length = take_curved_step(descent)
    trust = length * min(descent.stretch, 1.0)
    factor = 0.1 if trust >= 0.5 else 1.0 if trust > 0.2 else 5.0 if length > 0.0 else 100.0
    curvature.damping = min(max(curvature.damping * factor, _DAMPINGS[0]), _DAMPINGS[1])
    return length > 0.0


@jit
def _stiffness(descent: Descent) -> float:
    """After a sweep: the steepest curvature, over that of the first controls under feedback."""
    system, stiffness = descent.batch.system, 0.0
    for j in range(system.controls):
        if descent.scales[j] > 0.0:
            flattest = descent.curvature.gains[j, system.states + j]
            stiffness = max(stiffness, flattest / descent.scales[j])
    return stiffness


@jit
def newton_disagrees(descent: Descent, tolerance: float) -> bool:
    """Plain or damped steps can stall in a narrow valley. Does Newton's own step gain much?

    If so it is taken. Then, or if the valley proves narrow, later steps are of its kind.
    """
    curvature, before = descent.curvature, descent.cost
    if not curvature.affordable or descent.iterations >= descent.limit:
        return False
    was_in_use, damping = curvature.in_use, curvature.damping
    _use_curvature(descent, _DAMPINGS[0])
    find_direction(descent)
    stiffness = _stiffness(descent) if curvature.in_use else 0.0
    if descent.promise > 10.0 * tolerance:
        _step(descent)
    if before - descent.cost > 10.0 * tolerance:
        descent.is_hard = True
        return True
    curvature.in_use, curvature.damping = was_in_use, damping
    if _STIFF < stiffness < _SINGULAR:
        _use_curvature(descent, FIRST_DAMPING / stiffness)
        descent.is_hard = True
    return False


@jit
def floored_yardstick(descent: Descent, start_cost: float, floor: float) -> float:
    """A floor from an earlier plan counts only as far as this plan's cost is of its size."""
    least = min(floor, 3.0 * abs(descent.cost) + descent.spread)
    return max(least, yardstick(descent, start_cost))


@jit
def minimise(
    descent: Descent, share: float, floor: float, start_cost: float, patience: int
) -> bool:
    """Stop when gains are below `share` of the yardstick, or of `floor` if that is larger.

    The promise of a step can be far too low, so with `patience` the gains must stay small for that
    many iterations, and for a third as long again as it took to get there. Returns false if the
    iterations or the time ran out first, or if no step keeps the promise.
    """
    first, marked_cost, marked, failures = descent.iterations, descent.cost, 0, 0
    last_cost, doubted = descent.cost, math.inf
    while descent.iterations < descent.limit and not descent.batch.host.late:
        done = descent.iterations - first
        _choose_kind_of_step(descent, done)
        find_direction(descent)
        tolerance = share * floored_yardstick(descent, start_cost, floor)
        tolerance = max(tolerance, 4.0 * ROUNDING * abs(descent.cost))
        if runs_away(descent):
            return False
        if marked_cost - descent.cost > tolerance:
            marked_cost, marked = descent.cost, done
        waited = done - marked >= patience + marked // 3 if patience else done > 0
        if descent.promise <= (tolerance if waited else _NOTHING * tolerance):
            # Pairs from a cliff that the plan has since left make every promise tiny.
            fell_far = last_cost - descent.cost > 3.0 * (abs(descent.cost) + descent.spread)
            if not (fell_far or descent.stretch < _SHRUNK) or descent.cost > doubted - tolerance:
                return True
            doubted = descent.cost
            measure_scales(descent)
            newton_disagrees(descent, tolerance)
            continue
        last_cost = descent.cost
        if _step(descent):
            failures = 0
        elif descent.promise <= tolerance or failures == 3:
            return descent.promise <= 30.0 * tolerance
        else:
            failures += 1
            descent.curvature.in_use &= failures < 3
            descent.curvature.damping = max(descent.curvature.damping, 1e-8 * 1e3**failures)
            measure_scales(descent)
    return False
