"""A minimum on kinks, as of abs(u), stalls any gradient method, so the kinks are first rounded off.

Each lane's controls are shifted a little, which turns one kink into sixteen shallow ones. The
shifts then shrink in stages.
"""

import math

from pfsgd_runtime.native import jit
from pfsgd_runtime.optimise.vectors import copy
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.descent import Descent, forget_pairs, refresh
from pfsgd_runtime.solver.linesearch import ROUNDING
from pfsgd_runtime.solver.minimise import minimise, runs_away, yardstick
from pfsgd_runtime.solver.scales import measure_scales

_WIDEST = 0.1  # of the range that a control covers
_NARROWER = 0.25
_PROBES = (1e-2, 1e-4)  # the second finds kinks that a steep smooth term hides from the first
_CALM = 0.03  # of the yardstick


@jit
def measure_ranges(descent: Descent) -> None:
    """How far each control ranges, over the plan and the first guess."""
    batch, system = descent.batch, descent.batch.system
    for j in range(system.controls):
        low = high = system.guess[j]
        for k in range(j, batch.size, system.controls):
            low, high = min(low, descent.plan[k]), max(high, descent.plan[k])
        batch.ranges[j] = high - low


@jit
def _cost_of_blur(descent: Descent, blur: float) -> float:
    added = 0.0
    for sign in (1.0, -1.0):  # so that the first order cancels
        descent.batch.blur = sign * blur
        added += evaluate(descent.batch, descent.plan, descent.trial_gradient) - descent.cost
    descent.batch.blur = 0.0
    return added


@jit
def sits_on_kinks(descent: Descent, matters: float) -> bool:
    """A quarter of the shifts adds a sixteenth as much if the cost is smooth, else a quarter."""
    measure_ranges(descent)
    if not descent.batch.system.may_have_kinks:
        return False
    for blur in _PROBES:
        wide = _cost_of_blur(descent, blur)
        if not max(matters * blur / _PROBES[0], 1e3 * ROUNDING * abs(descent.cost)) < wide:
            return False
        # More than a quarter is no kink either, but paths that any shift scatters.
        if 0.1 < _cost_of_blur(descent, blur / 4.0) / wide < 0.35:
            return True
    return False


@jit
def minimise_over_kinks(
    descent: Descent, share: float, floor: float, start_cost: float, stages: int
) -> bool:
    """As `minimise`, and never leaves a higher cost than it found."""
    batch, before, last_gain = descent.batch, descent.cost, math.inf
    copy(descent.unblurred, descent.plan, batch.size)
    measure_ranges(descent)
    for stage in range(stages):
        batch.blur = _WIDEST * _NARROWER**stage
        refresh(descent)
        if descent.cost < math.inf:
            measure_scales(descent)
            blurred = descent.cost
            # What is left of the kinks can stall it too, at a loss that shrinks with the shifts.
            minimise(descent, max(share, 1e-2 * batch.blur**2), floor, start_cost, 3)
            last_gain = blurred - descent.cost
    batch.blur, blurred = 0.0, descent.cost
    refresh(descent)
    # A stage gains about what its shifts cost. One that gains much more is still on its way.
    expected = 4.0 * abs(blurred - descent.cost)
    settled = last_gain <= expected + _CALM * max(floor, yardstick(descent, start_cost))
    if not descent.cost <= before:
        copy(descent.plan, descent.unblurred, batch.size)
        refresh(descent)
    forget_pairs(descent)
    return settled and descent.iterations < descent.limit and not runs_away(descent)
