"""The direction of the next step: limited-memory BFGS on the controls that no bound holds.

On a hard problem it starts from Newton's step for the central path, and the pairs supply only what
the noise adds to the curvature.
"""

import math

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, splat, total, where
from pfsgd_runtime.optimise.vectors import add_scaled, dot, fill, runs_of
from pfsgd_runtime.solver.curvature import trace_centre
from pfsgd_runtime.solver.descent import MAX_PAIRS, Descent, forget_pairs
from pfsgd_runtime.solver.riccati import add_to_pushes, factorise, solve

_FEW_PAIRS = 8


@jit
def remember(descent: Descent, plan: Floats, gradient: Floats) -> None:
    """Store the pair that leads from the current plan to another."""
    row = descent.pairs % MAX_PAIRS
    move, change = as_lanes(descent.moves[row:]), as_lanes(descent.changes[row:])
    for k in range(runs_of(descent.batch.size)):
        move[k] = as_lanes(plan)[k] - as_lanes(descent.plan)[k]
        change[k] = as_lanes(gradient)[k] - as_lanes(descent.gradient)[k]
    descent.pairs += 1


@jit
def _first_estimate(descent: Descent, vector: Floats) -> None:
    """Multiply the free part by the inverse curvature as it is known before any pair."""
    if descent.curvature.in_use:
        solve(descent.curvature, vector)
        return
    values, scale, free = as_lanes(vector), as_lanes(descent.scale), as_lanes(descent.free)
    for k in range(runs_of(descent.batch.size)):
        values[k] = values[k] * scale[k] * free[k]


@jit
def _keep_free(descent: Descent, out: Floats, factor: float, vector: Floats) -> None:
    for k in range(runs_of(descent.batch.size)):
        as_lanes(out)[k] = factor * as_lanes(vector)[k] * as_lanes(descent.free)[k]


@jit
def _project(descent: Descent, row: int) -> tuple[float, float]:
    """Over the free controls: move . change, and move . direction."""
    move, change = as_lanes(descent.moves[row:]), as_lanes(descent.changes[row:])
    free, direction = as_lanes(descent.free), as_lanes(descent.direction)
    bend, along = splat(0.0), splat(0.0)
    for k in range(runs_of(descent.batch.size)):
        free_move = move[k] * free[k]
        bend = multiply_add(free_move, change[k], bend)
        along = multiply_add(free_move, direction[k], along)
    return total(bend), total(along)


@jit
def _restretch(descent: Descent, row: int, bend: float) -> None:
    size = descent.batch.size
    _keep_free(descent, descent.scratch, 1.0, descent.changes[row:])
    _first_estimate(descent, descent.scratch)
    weighted = dot(descent.scratch, descent.changes[row:], size)
    if weighted > 0.0:
        descent.stretch = bend / weighted


@jit
def _two_loops(descent: Descent) -> None:
    size, direction, shares = descent.batch.size, descent.direction, descent.shares
    depth = min(descent.pairs, MAX_PAIRS if descent.is_hard else _FEW_PAIRS)
    _keep_free(descent, direction, -1.0, descent.gradient)
    stretched = False
    for age in range(depth):
        row = (descent.pairs - 1 - age) % MAX_PAIRS
        bend, along = _project(descent, row)
        # A pair that shows no upward bend would point the direction uphill.
        shares[age, 0] = 1.0 / bend if bend > 1e-300 else 0.0
        shares[age, 1] = along * shares[age, 0]
        add_scaled(direction, -shares[age, 1], descent.changes[row:], size)
        if shares[age, 0] > 0.0 and not stretched:
            _restretch(descent, row, bend)
            stretched = True
    _keep_free(descent, direction, descent.stretch, direction)
    _first_estimate(descent, direction)
    for age in range(depth - 1, -1, -1):
        row = (descent.pairs - 1 - age) % MAX_PAIRS
        share = shares[age, 1] - shares[age, 0] * dot(descent.changes[row:], direction, size)
        move, free = as_lanes(descent.moves[row:]), as_lanes(descent.free)
        for k in range(runs_of(size)):
            as_lanes(direction)[k] = multiply_add(share * free[k], move[k], as_lanes(direction)[k])


@jit
def mark_free(descent: Descent) -> None:
    """A control is held when it is on a bound and the gradient presses it there."""
    lower, upper = as_lanes(descent.box), as_lanes(descent.box[1:])
    for k in range(runs_of(descent.batch.size)):
        plan, gradient = as_lanes(descent.plan)[k], as_lanes(descent.gradient)[k]
        held = ((plan <= lower[k]) & (gradient >= 0.0)) | ((plan >= upper[k]) & (gradient <= 0.0))
        as_lanes(descent.free)[k] = where(held, 0.0, 1.0)


@jit
def _find_newton_step(descent: Descent) -> None:
    curvature, size = descent.curvature, descent.batch.size
    trace_centre(curvature, descent.plan, descent.gradient)
    fill(descent.free, 0.0, size)
    descent.promise = factorise(curvature, descent.free, descent.scales)
    if math.isnan(descent.promise) or descent.spread == 0.0:
        curvature.in_use = not math.isnan(descent.promise)
        forget_pairs(descent)
        return
    _two_loops(descent)
    correction = descent.trial
    _keep_free(descent, correction, 1.0, descent.gradient)
    solve(curvature, correction)
    add_scaled(correction, 1.0, descent.direction, size)
    add_to_pushes(curvature, correction)
    descent.promise = max(descent.promise - 0.5 * dot(descent.gradient, correction, size), 0.0)


@jit
def find_direction(descent: Descent) -> None:
    """Set `promise`, and what the next step needs: `direction`, or the curvature's pushes."""
    if descent.curvature.in_use:
        _find_newton_step(descent)
    if not descent.curvature.in_use:
        mark_free(descent)
        _two_loops(descent)
        descent.promise = -0.5 * dot(descent.gradient, descent.direction, descent.batch.size)
