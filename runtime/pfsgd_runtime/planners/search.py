"""The search among local minima that precedes a cold plan.

The plan is minimised, and then the best few of sixteen starts around it. A final plan repeats this
until several tries in a row find nothing better, which is monotonic basin hopping
(Leary, J. Global Optim. 18, 2000).

A long plan for an unstable plant has many poor minima, which lose the plant and catch it again. So
a hard final plan with no noise is also sought by continuation in the horizon.
"""

import math

from pfsgd_runtime.native import Floats, Method, Struct, jit
from pfsgd_runtime.optimise.minimise import Minimiser, cost_scale, restart
from pfsgd_runtime.optimise.objective import refresh
from pfsgd_runtime.optimise.status import ITERATION_LIMIT
from pfsgd_runtime.optimise.vectors import copy, fill, new_vectors
from pfsgd_runtime.planners.batch import Batch
from pfsgd_runtime.planners.multistart import (
    Multistart,
    explore,
    find_finite_plan,
    perturb,
    retire_near,
    take_best,
)
from pfsgd_runtime.randomness import stream_key

_COARSE = 1e-3  # of the cost scale: enough to tell one minimum from another
_EXPLORING = 50  # iterations of the sixteen starts, at most
_STAGE, _STAGES = 30, 10  # after each stage of iterations, a rival must show that it can still win
_SHORTEST, _GROWTH = 24, 1.3  # of a growing horizon; a faster one gives the plant time to fall
_RIVALS = 2  # of the starts, that are minimised in earnest
_MOST_HOPS, _MOST_MISSES = 16, 4  # of a final plan; a narrow basin catches one start in sixteen


class Search(Struct):
    """`run(key)` leaves the best plan found in the minimiser, whose cost must be current."""

    starts: Multistart
    minimiser: Minimiser
    is_final: bool
    best: Floats
    whole: Floats  # the plan for the whole horizon, while a shorter one grows
    run: Method[[int], None]

    def __init__(self, batch: Batch, minimiser: Minimiser, steps: int, is_final: bool) -> None:
        super().__init__(starts=Multistart(batch, steps), minimiser=minimiser, is_final=is_final)
        self.best, self.whole = new_vectors(2, len(minimiser.descent.x))
        self.run = Method(_search, self)


@jit
def _descend(minimiser: Minimiser, to_beat: float) -> None:
    """Roughly to the bottom of the plan's valley, unless that is clearly too high."""
    descent, options, limit = minimiser.descent, minimiser.options, minimiser.options.limit
    refresh(descent)
    if descent.cost == math.inf:
        return
    if options.start_cost == math.inf:
        options.start_cost = descent.cost + abs(descent.cost)
    restart(minimiser)
    for _ in range(_STAGES):
        before, options.limit = descent.cost, min(limit, minimiser.iterations + _STAGE)
        is_done = minimiser.run() != ITERATION_LIMIT or minimiser.iterations >= limit
        if is_done or descent.cost - 3.0 * (before - descent.cost) > to_beat:
            break
    options.limit = limit


@jit
def _hop(search: Search, key: int, exploring: int) -> bool:
    """Did a start around the plan lead to a better one?"""
    starts, minimiser, descent = search.starts, search.minimiser, search.minimiser.descent
    options, size, first_cost = minimiser.options, descent.objective.size, descent.cost
    options.least_scale = cost_scale(minimiser) if first_cost < math.inf else 0.0
    best_cost, margin = first_cost, _COARSE * options.least_scale
    copy(search.best, descent.x, size)
    base = perturb(starts, search.best, key)
    exploring = min(exploring, (options.limit - minimiser.iterations) // 2)
    minimiser.iterations += explore(starts, exploring, base, 30.0 * margin)
    retire_near(starts, search.best, base - margin)
    # A loop has no time for a start that is far worse than the plan in hand.
    worst = math.inf if search.is_final else base + 0.5 * abs(options.start_cost - best_cost)
    rivals = 0
    while rivals < (1 if descent.objective.host.late else _RIVALS):
        nominal = take_best(starts, descent.x)
        if nominal == math.inf or nominal > worst:
            break
        _descend(minimiser, best_cost)
        rivals += 1
        if descent.cost < best_cost - margin:
            best_cost = descent.cost
            copy(search.best, descent.x, size)
    copy(descent.x, search.best, size)
    options.least_scale = 0.0
    if rivals:
        refresh(descent)
        if descent.cost < math.inf:
            restart(minimiser)
    return best_cost < first_cost


@jit
def _set_steps(search: Search, steps: int) -> None:
    """Shorten the plan, or lengthen it by holding its last control."""
    batch, minimiser, controls = (
        search.starts.batch,
        search.minimiser,
        search.starts.batch.system.controls,
    )
    for k in range(batch.size, steps * controls):
        minimiser.descent.x[k] = minimiser.descent.x[k - controls]
    batch.steps, batch.size, batch.drawn = steps, steps * controls, False
    batch.objective.size = batch.size
    if minimiser.has_ddp:
        minimiser.ddp.steps = steps


@jit
def _grow_horizon(search: Search, key: int) -> None:
    """Plan a short way from the first guess, and then ever further. Keep the better plan."""
    batch, minimiser, descent = search.starts.batch, search.minimiser, search.minimiser.descent
    steps, to_beat = batch.steps, descent.cost - _COARSE * cost_scale(minimiser)
    copy(search.whole, descent.x, batch.size)
    fill(descent.x, 0.0, batch.size)
    for k in range(batch.size):
        descent.x[k] = batch.system.guess[k % batch.system.controls]
    for stage in range(int(math.log(steps / _SHORTEST) / math.log(_GROWTH)), -1, -1):
        _set_steps(search, round(steps / _GROWTH**stage))
        _descend(minimiser, math.inf if stage else to_beat)
        if stage:
            _hop(search, stream_key(key, stage, 1), _EXPLORING)
    if not descent.cost < to_beat:
        copy(descent.x, search.whole, batch.size)
        refresh(descent)
        restart(minimiser)


@jit
def _search(search: Search, key: int) -> None:
    minimiser, descent, options = (
        search.minimiser,
        search.minimiser.descent,
        search.minimiser.options,
    )
    first, options.share, options.verifies = minimiser.iterations, _COARSE, True
    if descent.cost == math.inf and first < options.limit:
        find_finite_plan(search.starts, descent.x)
    _descend(minimiser, math.inf)
    exploring = _EXPLORING
    if not (search.is_final or minimiser.is_hard) and descent.cost < options.start_cost:
        exploring = min(exploring, 8 + minimiser.iterations - first)  # about as long as that took
    misses = 0
    for hop in range(_MOST_HOPS if search.is_final else 1):
        is_over = minimiser.iterations >= options.limit or descent.objective.host.late
        if is_over or misses == _MOST_MISSES:
            break
        misses = 0 if _hop(search, stream_key(key, hop, 0), exploring) else misses + 1
    is_long = search.starts.batch.steps >= 2 * _SHORTEST and minimiser.iterations < options.limit
    if search.is_final and minimiser.is_hard and is_long and descent.spread == 0.0:
        _grow_horizon(search, key)
