"""The default method: minimise on a sample of paths, and let fresh paths say if it was enough.

A plan fitted to B paths costs about c / B more than the best. Refitting it to 4 B fresh paths
therefore gains about five times what the new plan still loses, which measures c.
"""

import math

from pfsgd_runtime.native import LANES, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.solver.batch import evaluate, paths_differ
from pfsgd_runtime.solver.descent import refresh, spread_over_plan
from pfsgd_runtime.solver.direction import find_direction
from pfsgd_runtime.solver.kinks import minimise_over_kinks
from pfsgd_runtime.solver.lattice import spread_starts
from pfsgd_runtime.solver.minimise import minimise, newton_disagrees, yardstick
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.scales import lacks_a_scale
from pfsgd_runtime.solver.scouts import central_cost
from pfsgd_runtime.solver.search import confirm, finish, meets_a_wall, search
from pfsgd_runtime.solver.starts import draw_batch, resize_batch
from pfsgd_runtime.solver.vectors import copy, step_within

# Shares of the yardstick.
_EXACT = 1e-7  # left by the optimiser when there is no noise
_THOROUGH = 1e-4  # lost to sampling by a thorough plan, if the paths allow
_FINEST = 3e-6  # the same, if they are cheap
_ACCEPTABLE = 3e-3  # lost to sampling by a plan that counts as converged, or by a plan of a loop
_ROUGH = 4e-4  # left by the optimiser, where more is lost to sampling
_REGRET = 4e-3  # left by the optimiser over all the plans of a loop

_CHEAP_WORK = 1e8  # in rough nanoseconds
_LEAST_AT_STAKE = 1e-4
_MAX_ITERATIONS = 20_000
_MAX_LOOP_ITERATIONS = 2_000
_CHECK_EVERY = 10  # steps between a loop's checks of its batch


@jit
def _new_paths(planner: Planner, belief: Particles, count: int, purpose: int) -> None:
    count = min(count, planner.given_batch or planner.most_paths)
    if planner.given_batch and (not planner.thorough or purpose < 0):
        count = planner.given_batch
    batch, key = planner.batch, stream_key(planner.key, planner.step, purpose)
    if planner.thorough:
        resize_batch(batch, belief, count, key)
        spread_starts(planner.prior, batch.starts, batch.blocks, stream_key(key, 0, 1))
    else:
        draw_batch(batch, belief, count, key)
    refresh(planner.descent)


@jit
def _retreat(planner: Planner) -> bool:
    """Draw the plan back toward the first guess until every path is finite. Is it now?"""
    descent, system = planner.descent, planner.batch.system
    for attempt in range(8):
        if descent.cost < math.inf:
            break
        for k in range(planner.batch.size):
            guess = system.guess[k % system.controls]
            descent.plan[k] += (guess - descent.plan[k]) * 2.0 ** (attempt - 7)
        refresh(descent)
    planner.failed = descent.cost == math.inf
    return not planner.failed


@jit
def _paths_needed(planner: Planner, loss: float) -> int:
    """The least batch for a loop, if the present one loses this much."""
    paths, allowed = LANES, _ACCEPTABLE * planner.yardstick
    while paths < planner.most_paths and loss * planner.batch.count > allowed * paths:
        paths *= 2
    return paths


@jit
def _warm_share(planner: Planner) -> float:
    """At worst all that a plan leaves is in its first control, and so is paid at every step."""
    share = min(_REGRET / planner.batch.steps, _ROUGH)
    # One of Newton's steps removes what a loose tolerance would let plain steps leave.
    return share if planner.descent.curvature.in_use else share * planner.at_stake


@jit
def _weigh_stakes(planner: Planner) -> None:
    """The paths' spread is mostly noise that later feedback will undo. The central cost is not."""
    central = abs(central_cost(planner.scouts, planner.descent.plan))
    share = 3.0 * central / planner.yardstick
    planner.at_stake = max(share, _LEAST_AT_STAKE) if share < 1.0 else 1.0


@jit
def _refit(planner: Planner, share: float, floor: float, start_cost: float) -> bool:
    """Fit a plan that is nearly right to a new batch."""
    if planner.has_kinks:
        stages = 5 if planner.thorough else 3
        return minimise_over_kinks(planner.descent, share, floor, start_cost, stages)
    return minimise(planner.descent, share, floor, start_cost, 2 if planner.thorough else 0)


@jit
def _is_fine_enough(planner: Planner, loss: float, path_steps: int) -> bool:
    """After a refit that took so many path steps. While they are cheap, go on past the target."""
    if planner.given_batch or not planner.thorough:
        return not planner.given_batch and loss <= _ACCEPTABLE * planner.yardstick
    is_cheap = path_steps / LANES * planner.batch.system.step_work < _CHEAP_WORK
    share = _FINEST if is_cheap else _THOROUGH
    return planner.batch.count >= 4096 and loss <= share * planner.yardstick


@jit
def _grow(planner: Planner, belief: Particles, start_cost: float) -> None:
    """Refit to ever more paths, until what sampling loses is small."""
    descent, batch = planner.descent, planner.batch
    share, loss, settled = _ROUGH, math.inf, False
    while batch.count < (planner.given_batch or planner.most_paths) and not batch.host.late:
        _new_paths(planner, belief, 4 * batch.count, batch.count)
        if not _retreat(planner):
            return
        before, path_steps = descent.cost, batch.path_steps
        if planner.thorough and loss < _ROUGH * 30.0 * planner.yardstick:
            share = max(loss / planner.yardstick / 30.0, 0.1 * _FINEST)
        settled = _refit(planner, share, 0.0, start_cost)
        planner.yardstick = yardstick(descent, start_cost)
        # The last estimate still counts, as one alone can be low by chance.
        fresh = (before - descent.cost) / 5.0
        loss = max(fresh, 0.5 * (fresh + loss / 4.0)) if loss < math.inf else fresh
        if not settled or _is_fine_enough(planner, loss, batch.path_steps - path_steps):
            break
    planner.paths = _paths_needed(planner, loss) if loss < math.inf else LANES
    if not planner.given_batch:
        enough = loss <= _ACCEPTABLE * planner.yardstick or not planner.thorough
        planner.converged = settled and enough


@jit
def _plan_cold(planner: Planner, belief: Particles) -> None:
    descent, batch = planner.descent, planner.batch
    _new_paths(planner, belief, LANES, 0)
    is_random = paths_differ(batch)
    if is_random and planner.thorough:
        _new_paths(planner, belief, 16 * LANES, 1)
    start_cost, key = descent.cost, stream_key(planner.key, planner.step, 2)
    search(planner, start_cost, key)
    planner.failed = descent.cost == math.inf
    if planner.failed:
        return
    start_cost = start_cost if start_cost < math.inf else descent.cost + abs(descent.cost)
    if not is_random:  # the noise may have come in with the controls
        refresh(descent)
        is_random = paths_differ(batch)
    planner.paths = LANES
    share = _ROUGH if is_random or not planner.thorough else _EXACT
    planner.converged = finish(planner, share, start_cost)
    planner.yardstick = yardstick(descent, start_cost)
    if is_random:
        _grow(planner, belief, start_cost)
    elif planner.thorough and descent.iterations < descent.limit:
        planner.converged = confirm(planner, share, start_cost, key + 1)
    if planner.thorough and planner.converged:
        planner.converged = not meets_a_wall(descent)
    _weigh_stakes(planner)
    planner.is_warm, planner.is_revised = True, False
    planner.searched_at = planner.checked_at = planner.step
    for j in range(batch.system.states):
        planner.searched_std[j] = belief.std[j]


@jit
def _check_paths(planner: Planner, belief: Particles, start_cost: float) -> None:
    """See from fresh paths what the batch loses, and resize it."""
    descent, used = planner.descent, planner.batch.count
    planner.checked_at = planner.step
    _weigh_stakes(planner)
    _new_paths(planner, belief, 4 * used, 1)
    if not _retreat(planner):
        return
    find_direction(descent)
    before, promise = descent.cost, 0.0 if planner.has_kinks else descent.promise
    if planner.has_kinks or promise > _warm_share(planner) * planner.yardstick:
        planner.converged = _refit(planner, _warm_share(planner), planner.yardstick, start_cost)
    loss = max(promise, before - descent.cost) / (1.0 + planner.batch.count / used)
    planner.paths = max(_paths_needed(planner, loss), used // 2)


@jit
def _plan_warm(planner: Planner, belief: Particles) -> None:
    descent = planner.descent
    _new_paths(planner, belief, planner.paths, 0)
    if descent.cost == math.inf:
        _plan_cold(planner, belief)
        return
    # The last steps have little cost left, which is no reason to polish them harder.
    start_cost, floor = descent.cost, 0.8 * planner.yardstick
    share, is_new = _warm_share(planner), lacks_a_scale(descent)
    planner.converged = _refit(planner, share, floor, start_cost)
    if is_new:  # the first plan had no slope by which to judge the valley
        newton_disagrees(descent, share * yardstick(descent, start_cost))
        planner.converged = _refit(planner, share, floor, start_cost)
    floor = min(floor, 3.0 * abs(descent.cost) + descent.spread)
    planner.yardstick = max(floor, yardstick(descent, start_cost))
    is_due = planner.step >= planner.checked_at + _CHECK_EVERY and not planner.given_batch
    if is_due and descent.spread > 0.0 and planner.converged:
        _check_paths(planner, belief, start_cost)
    if planner.converged and not (planner.failed or planner.has_kinks or descent.curvature.in_use):
        # The step that was too small to be worth a trial is still a gain.
        size = planner.batch.size
        step_within(descent.plan, descent.plan, 1.0, descent.direction, descent.box, size)


@jit
def _outlook_changed(planner: Planner, belief: Particles) -> bool:
    """Might another valley be the best by now?"""
    waited = planner.step - planner.searched_at
    if waited >= 8 and (
        planner.is_revised or (planner.recedes and 2 * waited >= planner.batch.steps)
    ):
        return True
    for j in range(planner.batch.system.states):
        if belief.std[j] < 0.25 * planner.searched_std[j]:
            return True
    return False


@jit
def _use_up_iterations(planner: Planner, belief: Particles) -> None:
    """Spend the rest of a given count on small batches, with steps that average them all."""
    descent, batch = planner.descent, planner.batch
    seen = batch.count
    if descent.spread == 0.0 and not batch.host.late:  # another batch would be the same
        descent.iterations = descent.limit
    while descent.iterations < descent.limit and not batch.host.late:
        _new_paths(planner, belief, LANES, -descent.iterations - 1)
        descent.iterations, seen = descent.iterations + 1, seen + batch.count
        if descent.cost < math.inf and descent.spread > 0.0:
            find_direction(descent)
            share = batch.count / seen
            step_within(
                descent.trial, descent.plan, share, descent.direction, descent.box, batch.size
            )
            if evaluate(batch, descent.trial, descent.trial_gradient) < descent.cost:
                copy(descent.plan, descent.trial, batch.size)


@jit
def improve_automatically(planner: Planner, belief: Particles) -> None:
    descent, given = planner.descent, planner.given_iterations
    most = _MAX_ITERATIONS if planner.thorough else _MAX_LOOP_ITERATIONS
    descent.limit = descent.iterations + (given if given >= 0 else most)
    planner.failed = False
    spread_over_plan(descent)
    if planner.is_warm and not _outlook_changed(planner, belief):
        _plan_warm(planner, belief)
    else:
        _plan_cold(planner, belief)
    if given >= 0 and not planner.failed:
        _use_up_iterations(planner, belief)
