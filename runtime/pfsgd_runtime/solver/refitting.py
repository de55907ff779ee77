"""Fit a plan to fresh paths, which also says what fitting it to the last ones lost.

A plan fitted to B paths costs about c / B more than the best. Refitting it to 4 B fresh paths
therefore gains about five times what the new plan still loses, which measures c.
"""

import math

from pfsgd_runtime.native import LANES, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.solver.descent import refresh
from pfsgd_runtime.solver.kinks import minimise_over_kinks
from pfsgd_runtime.solver.lattice import spread_starts
from pfsgd_runtime.solver.minimise import minimise
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.scouts import central_cost
from pfsgd_runtime.solver.starts import draw_batch, resize_batch

# Shares of the yardstick.
ACCEPTABLE = 3e-3  # lost to sampling by a plan that counts as converged, or by a plan of a loop
ROUGH = 4e-4  # left by the optimiser, where more is lost to sampling

_LEAST_AT_STAKE = 1e-4


@jit
def new_paths(planner: Planner, belief: Particles, count: int, purpose: int) -> None:
    count = min(count, planner.given_batch or planner.most_paths)
    if planner.given_batch and (not planner.thorough or planner.given_iterations >= 0):
        count = planner.given_batch
    batch, key = planner.batch, stream_key(planner.key, planner.step, purpose)
    if planner.thorough:
        resize_batch(batch, belief, count, key)
        spread_starts(planner.prior, batch.starts, batch.blocks, stream_key(key, 0, 1))
    else:
        draw_batch(batch, belief, count, key)
    refresh(planner.descent)


@jit
def retreat(planner: Planner) -> bool:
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
def refit(planner: Planner, share: float, floor: float, start_cost: float) -> bool:
    """Fit a plan that is nearly right to a new batch."""
    if planner.has_kinks:
        stages = 5 if planner.thorough else 3
        return minimise_over_kinks(planner.descent, share, floor, start_cost, stages)
    return minimise(planner.descent, share, floor, start_cost, 2 if planner.thorough else 0)


@jit
def paths_needed(planner: Planner, loss: float) -> int:
    """The least batch for a loop, if the present one loses this much."""
    paths, allowed = LANES, ACCEPTABLE * planner.yardstick
    while paths < planner.most_paths and loss * planner.batch.count > allowed * paths:
        paths *= 2
    return paths


@jit
def weigh_stakes(planner: Planner) -> None:
    """The paths' spread is mostly noise that later feedback will undo. The central cost is not."""
    central = abs(central_cost(planner.scouts, planner.descent.plan))
    share = 3.0 * central / planner.yardstick
    planner.at_stake = max(share, _LEAST_AT_STAKE) if share < 1.0 else 1.0
