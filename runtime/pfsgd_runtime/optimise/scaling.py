"""Measure the scale of each group of variables from the cost, so that their units do not matter.

A group's scale is the step that an exact line search would take along minus its gradient, which is
the inverse of the curvature there.
"""

import math

from pfsgd_runtime.native import jit
from pfsgd_runtime.optimise.objective import ROUNDING, Descent, mark_free
from pfsgd_runtime.optimise.vectors import dot, fill, step_within

NO_BOUND = 1e15  # bounds further apart say nothing of a variable's size
_MOST_PROBES = 24  # each can change the length 1e4-fold


@jit
def _aim(descent: Descent, group: int) -> float:
    """Point `direction` downhill in one group, by one unit at most. Returns the steepest slope."""
    size, groups, steepest = descent.objective.size, descent.objective.groups, 0.0
    for k in range(group, size, groups):
        steepest = max(steepest, abs(descent.gradient[k]) * descent.free[k])
    fill(descent.direction, 0.0, size)
    for k in range(group, size if steepest > 0.0 else 0, groups):
        descent.direction[k] = -descent.gradient[k] * descent.free[k] / steepest
    return steepest


@jit
def _best_length(descent: Descent, length: float) -> float:
    """Where the cost has fallen half as far as its slope predicts: a parabola's lowest point."""
    objective, size, direction = descent.objective, descent.objective.size, descent.direction
    slope, short, long = dot(descent.gradient, direction, size), 0.0, math.inf
    first_length, is_blocked = length, False
    for _ in range(_MOST_PROBES):
        step_within(descent.trial, descent.x, length, direction, objective.box, size)
        cost, predicted = objective.evaluate(descent.trial, descent.trial_gradient), -slope * length
        shortfall = (cost - descent.cost + predicted) / predicted
        if predicted < 1e3 * ROUNDING * abs(descent.cost):  # too small to see in the cost itself
            shortfall = 0.5 - 0.5 * dot(descent.trial_gradient, direction, size) / slope
        if 0.25 < shortfall < 1.0:
            return 0.5 * length / shortfall
        if shortfall <= 0.25:
            short, length = length, length * min(0.5 / max(shortfall, 1e-300), 1e4)
        else:
            long, is_blocked = length, cost == math.inf
            length *= max(0.5 / shortfall, 1e-6) if cost < math.inf else 1e-3
        if not short < length < long:
            length = math.sqrt(short) * math.sqrt(long)
        if long < 2.0 * short or objective.host.late:
            break
    if is_blocked:  # the edge of a domain says nothing of the curvature
        return max(short, first_length)
    return short if short > 0.0 else length


@jit
def _steepest(descent: Descent, group: int) -> float:
    steepest = 0.0
    for k in range(group, descent.objective.size, descent.objective.groups):
        steepest = max(steepest, abs(descent.gradient[k]))
    return steepest


@jit
def spread_scales(descent: Descent) -> None:
    size, groups = descent.objective.size, descent.objective.groups
    fill(descent.scale, 0.0, size)
    for group in range(groups):
        for k in range(group, size, groups):
            descent.scale[k] = descent.scales[group]


@jit
def measure_scales(descent: Descent) -> None:
    """Set the scales at x. A group with no slope there keeps its old one."""
    mark_free(descent)
    for group in range(descent.objective.groups):
        width = descent.objective.box[1, group] - descent.objective.box[0, group]
        span, known = width if 0.0 < width < NO_BOUND else 1.0, descent.scales[group]
        steepest, scale = _aim(descent, group), known
        if steepest > 0.0:
            scale = _best_length(descent, known * steepest if known > 0.0 else span) / steepest
        elif known == 0.0:  # it is held on its bounds, if it has any slope at all
            scale = span / _steepest(descent, group)
        descent.scales[group] = scale if math.isfinite(scale) else known
    spread_scales(descent)


@jit
def lacks_a_scale(descent: Descent) -> bool:
    """Has a group that had no effect come to have one?"""
    for group in range(descent.objective.groups):
        if descent.scales[group] == 0.0 and _steepest(descent, group) > 0.0:
            return True
    return False
