"""A plan from scratch: search from many starts, then add paths until there are enough."""

import math

from pfsgd_runtime.native import LANES, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.solver.batch import paths_differ
from pfsgd_runtime.solver.descent import refresh
from pfsgd_runtime.solver.minimise import yardstick
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.refitting import (
    ACCEPTABLE,
    ROUGH,
    new_paths,
    paths_needed,
    refit,
    retreat,
    weigh_stakes,
)
from pfsgd_runtime.solver.search import confirm, finish, meets_a_wall, search

# Shares of the yardstick.
_EXACT = 1e-7  # left by the optimiser when there is no noise
_THOROUGH = 1e-4  # lost to sampling by a thorough plan, if the paths allow
_FINEST = 3e-6  # the same, if they are cheap

_CHEAP_WORK = 1e8  # in rough nanoseconds


@jit
def _is_fine_enough(planner: Planner, loss: float, path_steps: int) -> bool:
    """After a refit that took so many path steps. While they are cheap, go on past the target."""
    if planner.given_batch or not planner.thorough:
        return not planner.given_batch and loss <= ACCEPTABLE * planner.yardstick
    is_cheap = path_steps / LANES * planner.batch.system.step_work < _CHEAP_WORK
    share = _FINEST if is_cheap else _THOROUGH
    return planner.batch.count >= 4096 and loss <= share * planner.yardstick


@jit
def _grow(planner: Planner, belief: Particles, start_cost: float) -> None:
    """Refit to ever more paths, until what sampling loses is small."""
    descent, batch = planner.descent, planner.batch
    share, loss, settled = ROUGH, math.inf, False
    while batch.count < (planner.given_batch or planner.most_paths) and not batch.host.late:
        new_paths(planner, belief, 4 * batch.count, batch.count)
        if not retreat(planner):
            return
        before, path_steps = descent.cost, batch.path_steps
        if planner.thorough and loss < ROUGH * 30.0 * planner.yardstick:
            share = max(loss / planner.yardstick / 30.0, 0.1 * _FINEST)
        settled = refit(planner, share, 0.0, start_cost)
        planner.yardstick = yardstick(descent, start_cost)
        # The last estimate still counts, as one alone can be low by chance.
        fresh = (before - descent.cost) / 5.0
        loss = max(fresh, 0.5 * (fresh + loss / 4.0)) if loss < math.inf else fresh
        if not settled or _is_fine_enough(planner, loss, batch.path_steps - path_steps):
            break
    planner.paths = paths_needed(planner, loss) if loss < math.inf else LANES
    if not planner.given_batch:
        enough = loss <= ACCEPTABLE * planner.yardstick or not planner.thorough
        planner.converged = settled and enough


@jit
def plan_cold(planner: Planner, belief: Particles) -> None:
    descent, batch = planner.descent, planner.batch
    new_paths(planner, belief, LANES, 0)
    is_random = paths_differ(batch)
    if is_random and planner.thorough:
        new_paths(planner, belief, 16 * LANES, 1)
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
    share = ROUGH if is_random or not planner.thorough else _EXACT
    planner.converged = finish(planner, share, start_cost)
    planner.yardstick = yardstick(descent, start_cost)
    if is_random:
        _grow(planner, belief, start_cost)
    elif planner.thorough and descent.iterations < descent.limit:
        planner.converged = confirm(planner, share, start_cost, key + 1)
    if planner.thorough and planner.converged:
        planner.converged = not meets_a_wall(descent)
    weigh_stakes(planner)
    planner.is_warm, planner.is_revised = True, batch.host.late  # a hurried search is made again
    planner.searched_at = planner.checked_at = planner.step
    for j in range(batch.system.states):
        planner.searched_std[j] = belief.std[j]
