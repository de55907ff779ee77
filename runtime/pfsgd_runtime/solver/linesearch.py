"""How far to go along a direction, judged on the same paths throughout."""

import math

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, splat, total
from pfsgd_runtime.optimise.vectors import copy, runs_of, step_within
from pfsgd_runtime.solver.batch import cost_spread, evaluate
from pfsgd_runtime.solver.descent import Descent
from pfsgd_runtime.solver.direction import remember

ROUNDING = 1e-15  # of a cost, relative to its size
_ENOUGH_FALL = 1e-4  # Wolfe's two constants
_STILL_STEEP = 0.9
_MAX_TRIALS = 40
_MAX_REFINEMENTS = 6  # after a step that lowers the cost is in hand


@jit
def _change_along(descent: Descent, gradient: Floats) -> float:
    """The change of cost from the plan to the trial, if this gradient held all the way."""
    trial, plan, change = as_lanes(descent.trial), as_lanes(descent.plan), splat(0.0)
    for k in range(runs_of(descent.batch.size)):
        change = multiply_add(as_lanes(gradient)[k], trial[k] - plan[k], change)
    return float(total(change))


@jit
def _shortened(expected: float, actual: float) -> float:
    """The share of a failed step at which a parabola through it is lowest, within reason."""
    if not (expected < 0.0 and math.isfinite(actual)):
        return 0.2
    return min(max(0.5 * expected / (expected - actual), 0.02), 0.5)


@jit
def keep_trial(descent: Descent) -> None:
    """Set aside the trial that was just evaluated, as the one to move to."""
    copy(descent.found, descent.trial, descent.batch.size)
    copy(descent.found[1:], descent.trial_gradient, descent.batch.size)
    descent.spread = cost_spread(descent.batch)


@jit
def accept_found(descent: Descent, cost: float) -> None:
    remember(descent, descent.found, descent.found[1:])
    copy(descent.plan, descent.found, descent.batch.size)
    copy(descent.gradient, descent.found[1:], descent.batch.size)
    descent.cost = cost


@jit
def take_step(descent: Descent) -> float:
    """Move to a lower cost. Returns the length taken, or zero if there is no such step."""
    batch, size = descent.batch, descent.batch.size
    length, good, too_long = 1.0, 0.0, math.inf
    best, last_expected, refinements = descent.cost, 0.0, 0
    for _ in range(_MAX_TRIALS):
        step_within(descent.trial, descent.plan, length, descent.direction, descent.box, size)
        expected = _change_along(descent, descent.gradient)
        if not abs(expected) > ROUNDING * abs(descent.cost) and math.isfinite(expected):
            break
        if expected == last_expected and good > 0.0:  # all that moves is on its bound
            break
        last_expected = expected
        cost = (
            evaluate(batch, descent.trial, descent.trial_gradient) if expected < 0.0 else math.inf
        )
        if cost < best and cost <= descent.cost + _ENOUGH_FALL * expected:
            best, good = cost, length
            keep_trial(descent)
            if _change_along(descent, descent.trial_gradient) >= _STILL_STEEP * expected:
                break
        else:
            too_long = length
        refinements += good > 0.0
        if refinements > _MAX_REFINEMENTS or batch.host.late:
            break
        if good == 0.0:
            length *= _shortened(expected, cost - descent.cost)
        else:
            length = min(4.0 * good, 0.5 * (good + too_long))
    if good > 0.0:
        accept_found(descent, best)
    return good
