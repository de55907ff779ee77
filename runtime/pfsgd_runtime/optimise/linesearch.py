"""A line search for the weak Wolfe conditions, along a direction projected on the bounds.

Nocedal and Wright, Numerical Optimization (2006), section 3.5. With d the projected step:

    cost(x + d) <= cost(x) + c1 g(x).d        g(x + d).d >= c2 g(x).d
"""

import math

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, splat, total
from pfsgd_runtime.optimise.objective import ROUNDING, Descent, keep_trial, note_blocked
from pfsgd_runtime.optimise.vectors import runs_of, step_within

SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9  # c1 and c2, as usual for a quasi-Newton method
_MOST_TRIALS = 40
_MOST_REFINEMENTS = 6  # once the first condition holds, the second is not worth more


@jit
def _slope_along(descent: Descent, gradient: Floats) -> float:
    trial, x, change = as_lanes(descent.trial), as_lanes(descent.x), splat(0.0)
    for k in range(runs_of(descent.objective.size)):
        change = multiply_add(as_lanes(gradient)[k], trial[k] - x[k], change)
    return float(total(change))


@jit
def _shortened(slope: float, change: float) -> float:
    """The share of a failed step at which a parabola through it is lowest, within safe limits."""
    if not (slope < 0.0 and math.isfinite(change)):
        return 0.2
    return min(max(0.5 * slope / (slope - change), 0.02), 0.5)


@jit
def search_line(descent: Descent) -> float:
    """Returns a lower cost, whose point is in `found`; or the present cost, if there is none."""
    objective, best, last_slope = descent.objective, descent.cost, 0.0
    length, accepted, too_long, refinements = 1.0, 0.0, math.inf, 0
    for _ in range(_MOST_TRIALS):
        box, size = objective.box, objective.size
        step_within(descent.trial, descent.x, length, descent.direction, box, size)
        slope, cost = _slope_along(descent, descent.gradient), math.inf
        if abs(slope) <= ROUNDING * abs(descent.cost):
            break
        if slope == last_slope and accepted > 0.0:  # all that moves is on its bound
            break
        last_slope = slope
        if slope < 0.0:
            cost = objective.evaluate(descent.trial, descent.trial_gradient)
            if cost == math.inf:
                note_blocked(descent)
        if cost < best and cost <= descent.cost + SUFFICIENT_DECREASE * slope:
            best, accepted = cost, length
            keep_trial(descent)
            if _slope_along(descent, descent.trial_gradient) >= CURVATURE * slope:
                break
        else:
            too_long = length
        refinements += accepted > 0.0
        if refinements > _MOST_REFINEMENTS or objective.host.late:
            break
        if accepted == 0.0:
            length *= _shortened(slope, cost - descent.cost)
        else:
            length = min(4.0 * accepted, 0.5 * (accepted + too_long))
    return best
