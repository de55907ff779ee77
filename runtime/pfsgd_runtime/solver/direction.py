"""The direction of the next step: limited-memory BFGS on the controls that no bound holds."""

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, splat, total, where
from pfsgd_runtime.solver.descent import MAX_PAIRS, Descent
from pfsgd_runtime.solver.riccati import factorise, solve
from pfsgd_runtime.solver.vectors import add_scaled, dot, fill, runs_of

_FEW_PAIRS = 8
_BOUND_PASSES = 4
_CLOSE = 0.2  # a bound within this share of the step counts as reached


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
def _hold_blocked(descent: Descent) -> bool:
    """Hold the controls that the direction drives straight into a bound. Were there any?"""
    lower, upper = as_lanes(descent.box), as_lanes(descent.box[1:])
    free, blocked = as_lanes(descent.free), splat(0.0)
    for k in range(runs_of(descent.batch.size)):
        plan, gradient = as_lanes(descent.plan)[k], as_lanes(descent.gradient)[k]
        step = as_lanes(descent.direction)[k]
        bound = where(step < 0.0, lower[k], upper[k])
        near = abs(bound - plan) < _CLOSE * abs(step)
        # Going the rest of the way is a gain of its own where the gradient agrees.
        landing = where(near & (gradient * step < 0.0), bound - plan, 0.0)
        as_lanes(descent.trial)[k] += landing
        blocked += where(near, 1.0, 0.0)
        free[k] = where(near, 0.0, free[k])
    return bool(total(blocked) > 0.0)


@jit
def find_direction(descent: Descent) -> None:
    """Set `direction` and `promise`. Clipping would spoil a step, so it is solved again instead."""
    size = descent.batch.size
    mark_free(descent)
    fill(descent.trial, 0.0, size)
    for attempt in range(_BOUND_PASSES):
        if descent.curvature.in_use:
            factorise(descent.curvature, descent.free, descent.scales)
        _two_loops(descent)
        if attempt == 0:
            descent.promise = -0.5 * dot(descent.gradient, descent.direction, size)
        if attempt == _BOUND_PASSES - 1 or not _hold_blocked(descent):
            break
    add_scaled(descent.direction, 1.0, descent.trial, size)
