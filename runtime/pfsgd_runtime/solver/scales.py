"""Measure each control's scale from the cost itself, so that its units do not matter."""

import math

from pfsgd_runtime.native import jit
from pfsgd_runtime.optimise.vectors import dot, fill, step_within
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.descent import Descent, forget_pairs, spread_over_plan
from pfsgd_runtime.solver.direction import mark_free
from pfsgd_runtime.solver.linesearch import ROUNDING

_MAX_PROBES = 24
NO_BOUND = 1e15  # bounds further apart say nothing of a control's size


@jit
def _aim(descent: Descent, control: int) -> float:
    """Point `direction` downhill in one control, one unit at most. Returns the steepest slope."""
    size, controls = descent.batch.size, descent.batch.system.controls
    steepest = 0.0
    for k in range(control, size, controls):
        steepest = max(steepest, abs(descent.gradient[k]) * descent.free[k])
    fill(descent.direction, 0.0, size)
    for k in range(control, size if steepest > 0.0 else 0, controls):
        descent.direction[k] = -descent.gradient[k] * descent.free[k] / steepest
    return steepest


@jit
def _natural_length(descent: Descent, length: float) -> float:
    """Where the cost has fallen half as far as its slope promised: a parabola's lowest point."""
    batch = descent.batch
    slope = dot(descent.gradient, descent.direction, batch.size)
    short, long = 0.0, math.inf
    for _ in range(_MAX_PROBES):
        step_within(descent.trial, descent.plan, length, descent.direction, descent.box, batch.size)
        cost, promised = evaluate(batch, descent.trial, descent.trial_gradient), -slope * length
        shortfall = (cost - descent.cost + promised) / promised
        if promised < 1e3 * ROUNDING * abs(descent.cost):  # too small to see in the cost itself
            shortfall = (
                0.5 - 0.5 * dot(descent.trial_gradient, descent.direction, batch.size) / slope
            )
        if 0.25 < shortfall < 1.0:
            return 0.5 * length / shortfall
        if shortfall <= 0.25:
            short, length = length, length * min(0.5 / max(shortfall, 1e-300), 1e4)
        else:
            long, length = (
                length,
                length * (max(0.5 / shortfall, 1e-6) if cost < math.inf else 1e-3),
            )
        if not short < length < long:
            length = math.sqrt(short) * math.sqrt(long)
        if long < 2.0 * short or batch.host.late:
            break
    return short if short > 0.0 else length


@jit
def _span(descent: Descent, control: int) -> float:
    """A first idea of how far the control might move."""
    system = descent.batch.system
    width = system.upper[control] - system.lower[control]
    return float(width if 0.0 < width < NO_BOUND else 1.0)


@jit
def _idle_scale(descent: Descent, control: int) -> float:
    """The scale of a control with no slope to measure: its bounds against the gradient on them."""
    pressure = 0.0
    for k in range(control, descent.batch.size, descent.batch.system.controls):
        pressure = max(pressure, abs(descent.gradient[k]))
    return _span(descent, control) / pressure if pressure > 0.0 else 0.0


@jit
def measure_scales(descent: Descent) -> None:
    """Set `scales` at the current plan. A control that has no effect there keeps its old one."""
    mark_free(descent)
    for j in range(descent.batch.system.controls):
        steepest, known = _aim(descent, j), descent.scales[j]
        if steepest > 0.0:
            guess = known * steepest if known > 0.0 else _span(descent, j)
            scale = _natural_length(descent, guess) / steepest
        else:
            scale = known if known > 0.0 else _idle_scale(descent, j)
        descent.scales[j] = scale if math.isfinite(scale) else known
    spread_over_plan(descent)
    forget_pairs(descent)


@jit
def lacks_a_scale(descent: Descent) -> bool:
    """Has a control that had no effect come to have one?"""
    controls = descent.batch.system.controls
    for j in range(controls):
        for k in range(j, descent.batch.size if descent.scales[j] == 0.0 else 0, controls):
            if descent.gradient[k] != 0.0:
                return True
    return False
