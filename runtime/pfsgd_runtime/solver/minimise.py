"""Improve a plan on one fixed batch until little more is to be had."""

from pfsgd_runtime.native import call_method, jit
from pfsgd_runtime.solver.curvature import measure_curvature
from pfsgd_runtime.solver.descent import Descent, forget_pairs
from pfsgd_runtime.solver.direction import find_direction
from pfsgd_runtime.solver.linesearch import ROUNDING, take_step
from pfsgd_runtime.solver.riccati import LEAST_DAMPING
from pfsgd_runtime.solver.scales import lacks_a_scale, measure_scales

SETTLED = 0  # the gains have died away
STUCK = 1  # no step helps, though the gradient says one should, as on a kink
CUT_SHORT = 2  # out of iterations or time

_EASY_ITERATIONS = 25  # a problem that needs more is worth measuring the curvature of
_RESCALE_EVERY = 100


@jit
def _start_curvature(descent: Descent) -> None:
    curvature = descent.curvature
    descent.is_hard = True
    if curvature.affordable:
        call_method(curvature, "allocate", ())
        curvature.in_use, curvature.damping = True, 1e-4
        forget_pairs(descent)


@jit
def _adapt_damping(descent: Descent, length: float) -> None:
    """Levenberg and Marquardt's rule: trust the curvature more when its steps hold."""
    curvature, trust = descent.curvature, length * min(descent.stretch, 1.0)
    if trust >= 0.5:
        curvature.damping = max(curvature.damping / 5.0, LEAST_DAMPING)
    elif trust < 0.1:
        curvature.damping = min(curvature.damping * 5.0, 1.0)


@jit
def yardstick(cost: float, spread: float, gain: float) -> float:
    """What counts as a large difference of cost.

    The spread over paths and the gain so far do not change when a constant is added to the cost.
    The cost itself only ever lowers the result, for when the first guess was absurdly bad.
    """
    return min(max(abs(cost), 0.05 * spread), spread + 0.01 * max(gain, 0.0))


@jit
def minimise(descent: Descent, share: float, floor: float, start_cost: float, patience: int) -> int:
    """Stop when gains are below `share` of the yardstick, or of `floor` if that is larger.

    The promise of a quasi-Newton step can be far too low, so the gains must stay small for
    `patience` iterations, and for a third as long again as it took to get there.
    """
    batch, curvature = descent.batch, descent.curvature
    first = descent.iterations
    marked_cost, marked, failures = descent.cost, 0, 0
    while descent.iterations < descent.limit and not batch.host.late:
        done = descent.iterations - first
        if lacks_a_scale(descent) or done % _RESCALE_EVERY == _RESCALE_EVERY - 1:
            measure_scales(descent)
        if done == _EASY_ITERATIONS and not curvature.in_use:
            _start_curvature(descent)
        if curvature.in_use:
            measure_curvature(curvature, descent.plan)
        find_direction(descent)
        size = max(floor, yardstick(descent.cost, descent.spread, start_cost - descent.cost))
        tolerance = max(share * size, 4.0 * ROUNDING * abs(descent.cost))
        if marked_cost - descent.cost > (tolerance if patience else 10.0 * tolerance):
            marked_cost, marked = descent.cost, done
        waited = done - marked >= patience + marked // 3 if patience else done > 0
        if descent.promise <= (tolerance if waited else 1e-4 * tolerance):
            return SETTLED
        descent.iterations += 1
        length = take_step(descent)
        _adapt_damping(descent, length)
        if length > 0.0:
            failures = 0
        elif descent.promise <= tolerance:
            return SETTLED
        elif failures == 2:
            return STUCK
        else:
            failures += 1
            curvature.damping = min(curvature.damping * 1e3, 1.0)
            curvature.in_use = curvature.in_use and failures == 1
            measure_scales(descent)
    return CUT_SHORT
