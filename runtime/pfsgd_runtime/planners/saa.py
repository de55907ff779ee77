"""The default method: sample average approximation, with nothing to tune.

A plan is fitted to one fixed batch of paths, whose mean cost `minimise` can treat as exact
(Kleywegt, Shapiro and Homem-de-Mello, SIAM J. Optim. 12, 2002). A plan fitted to B paths costs
about c / B more than the best, so refitting it to 4 B fresh paths gains about five times what it
then loses. The batch grows until that loss is small: this is retrospective approximation
(Pasupathy, Operations Research 58, 2010).

A cold plan first searches among local minima. A warm one goes on from the plan before.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.native import LANES, Floats, Method, Struct, jit
from pfsgd_runtime.optimise.ddp import Ddp
from pfsgd_runtime.optimise.lbfgs import forget, truncate
from pfsgd_runtime.optimise.minimise import (
    Minimiser,
    cost_scale,
    predict,
    restart,
    tolerance,
    uses_newton,
)
from pfsgd_runtime.optimise.objective import refresh
from pfsgd_runtime.optimise.scaling import lacks_a_scale, spread_scales
from pfsgd_runtime.optimise.status import CONVERGED, ITERATION_LIMIT, NOT_FINITE
from pfsgd_runtime.optimise.vectors import copy, fill, step_within
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.batch import Batch, aim_batch
from pfsgd_runtime.planners.failure import explain_status
from pfsgd_runtime.planners.kinks import NARROWER, WIDEST, Smoothing, minimise_over_kinks
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of
from pfsgd_runtime.planners.sampling import draw_batch, resize_batch
from pfsgd_runtime.planners.search import Search
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.settings import Solver

# Shares of the cost scale that the minimiser may leave
_EXACT = 1e-10  # in a final plan with no noise
_ROUGH = 4e-4  # where more is lost to sampling
_REGRET = 4e-3  # over all the plans of a loop
# Shares that may be lost to sampling
_ACCEPTABLE = 3e-3  # by a converged plan, or one of a loop
_FORGIVEN = 30.0  # times that, before a loop, which corrects itself, calls a plan unconverged
_SMALL = 1e-4  # by a final plan, if the paths allow
_FINEST = 3e-6  # the same, while a refit takes under `_CHEAP_WORK`

_CHEAP_WORK, _MOST_WORK = 1e8, 2e8  # in rough nanoseconds; the second is for one evaluation
_LOOP_PATHS = 1024  # a loop corrects itself, and its belief is seldom finer than this
_SEARCH_PATHS, _FINAL_PATHS, _MOST_PATHS = 256, 4096, 2**20
_LOOP_ITERATIONS, _FINAL_ITERATIONS = 2_000, 20_000
_KINKED_ITERATIONS = 100  # after which slow progress is put down to kinks
_TEST_ITERATIONS = 10  # for `local_gain`
_CHECK_EVERY, _SEARCH_EVERY = 10, 8  # steps between a loop's checks of its batch; its searches


class Saa(Struct):
    planner: Planner
    batch: Batch
    minimiser: Minimiser
    search: Search
    smoothing: Smoothing
    prior: Prior  # where a final plan's paths start
    most_paths: int
    given_batch: int  # zero if not given
    given_iterations: int  # negative if not given
    # Carried between plans
    paths: int  # the batch that later plans need
    lacks_paths: bool  # even the largest batch loses too much
    cost_scale: float
    rests_on_kinks: bool
    size: int  # of the last plan
    searched_at: int  # the step of the last cold plan
    searched_std: Floats  # the belief's spread then
    checked_at: int  # the step at which `paths` was last checked

    def __init__(self, planner: Planner, solver: Solver) -> None:
        system, host, steps = planner.system, planner.host, planner.window
        most = max(solver.batch, LANES) if solver.batch else _most_paths(planner)
        batch = Batch(system, host, steps, most, reused=True)
        minimiser = Minimiser(batch.objective, planner.plan, Ddp(system, host, steps))
        super().__init__(
            planner=planner,
            batch=batch,
            minimiser=minimiser,
            search=Search(batch, minimiser, steps, planner.is_final),
            smoothing=Smoothing(batch, minimiser),
            most_paths=most,
            given_batch=solver.batch or 0,
            given_iterations=-1 if solver.iterations is None else solver.iterations,
            searched_std=np.zeros(system.states),
        )
        if planner.is_final:
            self.prior = Prior(system.model)
        if minimiser.has_ddp:
            minimiser.ddp.start = batch.centre
        planner.improve = Method(_improve, self)

    def fields(self) -> Fields:
        own = ("paths", "lacks_paths", "cost_scale", "rests_on_kinks", "size")
        return (
            fields_of(self, *own, "searched_at", "searched_std", "checked_at")
            | fields_of(self.minimiser, "is_hard", "damping", "gauss_newton_for")
            | fields_of(self.minimiser.history, "moves", "changes", "pairs", "scaling")
            | {"scales": (self.minimiser.descent, "scales"), "width": (self.smoothing, "share")}
            | {"extents" if self.batch.system.kinks else "ranges": (self.smoothing, "extents")}
        )

    def prepare(self) -> None:
        if self.minimiser.has_ddp:
            self.minimiser.ddp.prepare()
        self.batch.system.smooth(True)
        self.batch.system.smooth(False)

    def explain(self) -> str:
        if self.lacks_paths and self.planner.status == ITERATION_LIMIT:
            return (
                f"Even {self.batch.count:,} paths leave its cost uncertain, as when rare paths "
                "cost the most. Give a larger solver.batch, or soften the cost's steepest term."
            )
        return explain_status(self.planner, self.batch, self.minimiser.descent)


def _most_paths(planner: Planner) -> int:
    if not planner.is_final:
        return _LOOP_PATHS
    system, paths = planner.system, _FINAL_PATHS
    work = planner.window * system.substeps * system.step_work / LANES
    while paths < _MOST_PATHS and 4 * paths * work <= _MOST_WORK:
        paths *= 4
    return paths


@jit
def _draw_paths(saa: Saa, belief: Particles, count: int, purpose: int) -> None:
    planner, batch = saa.planner, saa.batch
    count = min(max(count, LANES), saa.given_batch or saa.most_paths)
    if saa.given_batch and (not planner.is_final or saa.given_iterations >= 0):
        count = saa.given_batch
    key = stream_key(planner.key, planner.step, purpose)
    if planner.is_final:
        resize_batch(batch, belief, count, key)
        spread_starts(saa.prior, batch.starts, batch.blocks, stream_key(key, 0, 1))
    else:
        draw_batch(batch, belief, count, key)
    refresh(saa.minimiser.descent)


@jit
def _fit(saa: Saa, share: float, verifies: bool) -> int:
    """Minimise on the present batch, over the kinks if the plan rests on them."""
    minimiser, options = saa.minimiser, saa.minimiser.options
    options.share, options.verifies, limit = share, verifies, options.limit
    if saa.rests_on_kinks:
        return minimise_over_kinks(saa.smoothing, min(saa.smoothing.share / NARROWER**2, WIDEST))
    if not saa.batch.system.may_have_kinks:
        return minimiser.run()
    options.limit = min(limit, minimiser.iterations + _KINKED_ITERATIONS)
    status, options.limit = minimiser.run(), limit
    is_settled = status == CONVERGED and minimiser.predicted <= 10.0 * tolerance(minimiser)
    if is_settled or minimiser.iterations >= limit or saa.batch.host.late:
        return status
    before, outcome = minimiser.descent.cost, minimise_over_kinks(saa.smoothing, WIDEST)
    saa.rests_on_kinks = status != CONVERGED or before - minimiser.descent.cost > tolerance(
        minimiser
    )
    return outcome if saa.rests_on_kinks else status


@jit
def _refit(saa: Saa, belief: Particles, share: float, purpose: int) -> float:
    """Fit to four times as many fresh paths. Returns what sampling then loses."""
    planner, descent, system, used = (
        saa.planner,
        saa.minimiser.descent,
        saa.batch.system,
        saa.batch.count,
    )
    _draw_paths(saa, belief, 4 * used, purpose)
    for attempt in range(8):  # a new path may leave the model's domain
        if descent.cost == math.inf:
            for k in range(saa.batch.size):
                descent.x[k] += (system.guess[k % system.controls] - descent.x[k]) / 2 ** (
                    7 - attempt
                )
            refresh(descent)
    before, planner.failed = descent.cost, descent.cost == math.inf
    planner.status = NOT_FINITE if planner.failed else _fit(saa, share, planner.is_final)
    return 0.0 if planner.failed else (before - descent.cost) / (1.0 + saa.batch.count / used)


@jit
def _size_batch(saa: Saa, loss: float) -> None:
    """The least batch for a loop, if the present one loses this much."""
    saa.paths, allowed = LANES, _ACCEPTABLE * saa.cost_scale
    while saa.paths < saa.most_paths and loss * saa.batch.count > allowed * saa.paths:
        saa.paths *= 2
    allowed *= 1.0 if saa.planner.is_final else _FORGIVEN
    saa.lacks_paths = loss * saa.batch.count > allowed * saa.paths and not saa.given_batch


@jit
def _grow_batch(saa: Saa, belief: Particles) -> None:
    planner, batch, share, loss = saa.planner, saa.batch, _ROUGH, math.inf
    while batch.count < (saa.given_batch or saa.most_paths) and not batch.host.late:
        path_steps, fresh = batch.path_steps, _refit(saa, belief, share, batch.count)
        saa.cost_scale = cost_scale(saa.minimiser)
        # The last estimate still counts, as one alone can be low by chance.
        loss = max(fresh, 0.5 * (fresh + loss / 4.0)) if loss < math.inf else fresh
        _size_batch(saa, loss)
        wanted = 0.0 if saa.given_batch else _ACCEPTABLE
        if planner.is_final and not saa.given_batch:
            work = (batch.path_steps - path_steps) / LANES * batch.system.step_work
            wanted = (_FINEST if work < _CHEAP_WORK else _SMALL) * (batch.count >= _FINAL_PATHS)
        if planner.is_final:
            share = min(max(loss / saa.cost_scale / 30.0, 0.1 * _FINEST), _ROUGH)
        if planner.status != CONVERGED or loss < wanted * saa.cost_scale:
            break


@jit
def _plan_cold(saa: Saa, belief: Particles) -> None:
    planner, descent, options = saa.planner, saa.minimiser.descent, saa.minimiser.options
    _draw_paths(saa, belief, LANES, 0)
    if planner.is_final and descent.spread != 0.0:
        _draw_paths(saa, belief, _SEARCH_PATHS, 1)
    options.start_cost, options.least_scale = descent.cost, 0.0
    saa.search.run(stream_key(planner.key, planner.step, 2))
    planner.failed, planner.status = descent.cost == math.inf, NOT_FINITE
    if planner.failed:
        return
    is_exact = planner.is_final and descent.spread == 0.0
    verifies = planner.is_final or planner.system.may_have_kinks
    planner.status = _fit(saa, _EXACT if is_exact else _ROUGH, verifies)
    saa.paths, saa.lacks_paths, saa.cost_scale = LANES, False, cost_scale(saa.minimiser)
    if descent.spread > 0.0:
        _grow_batch(saa, belief)
    planner.is_new, planner.is_revised = (
        False,
        saa.batch.host.late,
    )  # a hurried search is made again
    saa.searched_at = saa.checked_at = planner.step
    for j in range(planner.system.states):
        saa.searched_std[j] = belief.std[j]


@jit
def _plan_warm(saa: Saa, belief: Particles) -> None:
    planner, minimiser, descent = saa.planner, saa.minimiser, saa.minimiser.descent
    # The last steps have little cost left, which is no reason to polish them harder.
    minimiser.options.start_cost, minimiser.options.least_scale = descent.cost, 0.8 * saa.cost_scale
    # At worst all that a plan leaves is in its first control, and so is paid at every step.
    share = min(_REGRET / planner.steps, _ROUGH)
    planner.status = _fit(saa, share, lacks_a_scale(descent))
    saa.cost_scale = cost_scale(minimiser)
    is_due = planner.step >= saa.checked_at + _CHECK_EVERY and not saa.given_batch
    if is_due and descent.spread > 0.0 and planner.status == CONVERGED:
        saa.checked_at, least = planner.step, saa.paths // 2
        _size_batch(saa, _refit(saa, belief, share, 1))
        saa.paths = max(saa.paths, least)


@jit
def _needs_search(saa: Saa, belief: Particles) -> bool:
    """Might another minimum be the best by now?"""
    planner, waited = saa.planner, saa.planner.step - saa.searched_at
    has_moved = planner.recedes and 2 * waited >= planner.steps
    is_due = planner.is_new or (waited >= _SEARCH_EVERY and (planner.is_revised or has_moved))
    for j in range(planner.system.states):
        is_due |= belief.std[j] < 0.25 * saa.searched_std[j]
    return is_due


@jit
def _use_up_iterations(saa: Saa, belief: Particles) -> None:
    """Spend the rest of a given count on small batches, with steps that average them all."""
    minimiser, descent, batch = saa.minimiser, saa.minimiser.descent, saa.batch
    seen, minimiser.is_hard = batch.count, minimiser.is_hard and not minimiser.has_ddp
    if descent.spread == 0.0 and not batch.host.late:  # another batch would be the same
        minimiser.iterations = minimiser.options.limit
    while minimiser.iterations < minimiser.options.limit and not batch.host.late:
        _draw_paths(saa, belief, LANES, -minimiser.iterations - 1)
        minimiser.iterations, seen = minimiser.iterations + 1, seen + batch.count
        if descent.cost < math.inf and descent.spread > 0.0:
            predict(minimiser)
            box, length = batch.objective.box, batch.count / seen
            step_within(descent.trial, descent.x, length, descent.direction, box, batch.size)
            if batch.objective.evaluate(descent.trial, descent.trial_gradient) < descent.cost:
                copy(descent.x, descent.trial, batch.size)


@jit
def _begin(saa: Saa, iterations: int) -> None:
    """Face the planner's present step, with so many iterations to spend."""
    planner, minimiser, batch = saa.planner, saa.minimiser, saa.batch
    aim_batch(batch, planner)
    if planner.is_new:
        minimiser.is_hard = saa.rests_on_kinks = saa.lacks_paths = False
        fill(minimiser.descent.scales, 0.0, planner.system.controls)
        fill(saa.smoothing.extents, 0.0, planner.system.kinks or planner.system.controls)
    # Old pairs stay where they are, as the problem ahead looks much as it did a step ago.
    truncate(minimiser.history, batch.size, saa.size)
    if planner.is_new or uses_newton(minimiser):
        forget(minimiser.history)
    if minimiser.has_ddp:
        minimiser.ddp.row, minimiser.ddp.steps, minimiser.ddp.path_steps = batch.row, batch.steps, 0
    spread_scales(minimiser.descent)
    saa.size, planner.failed, minimiser.iterations = batch.size, False, planner.iterations
    minimiser.options.limit = planner.iterations + iterations


@jit
def _improve(saa: Saa, belief: Particles) -> None:
    planner, minimiser, given = saa.planner, saa.minimiser, saa.given_iterations
    _begin(
        saa, given if given >= 0 else _FINAL_ITERATIONS if planner.is_final else _LOOP_ITERATIONS
    )
    is_warm = not _needs_search(saa, belief)
    if is_warm:
        _draw_paths(saa, belief, saa.paths, 0)
    if is_warm and minimiser.descent.cost < math.inf:
        _plan_warm(saa, belief)
    else:
        _plan_cold(saa, belief)
    if saa.lacks_paths and saa.checked_at == planner.step and planner.status == CONVERGED:
        planner.status = ITERATION_LIMIT
    if given >= 0 and not planner.failed:
        _use_up_iterations(saa, belief)
    planner.iterations = minimiser.iterations
    planner.path_steps += saa.batch.path_steps + (
        minimiser.ddp.path_steps if minimiser.has_ddp else 0
    )


@jit
def local_gain(saa: Saa, belief: Particles) -> float:
    """What a few steps on fresh paths gain for a plan from elsewhere, over what is allowed."""
    minimiser, descent, options = saa.minimiser, saa.minimiser.descent, saa.minimiser.options
    _begin(saa, _TEST_ITERATIONS)
    _draw_paths(saa, belief, LANES, 3)
    if descent.spread != 0.0:
        _draw_paths(saa, belief, _FINAL_PATHS, 3)
    before = descent.cost
    if before == math.inf:
        return math.inf
    fill(descent.trial, 0.0, saa.batch.size)
    for k in range(saa.batch.size):
        descent.trial[k] = saa.batch.system.guess[k % saa.batch.system.controls]
    options.start_cost = saa.batch.objective.evaluate(descent.trial, descent.trial_gradient)
    options.share, options.least_scale, options.verifies = _ROUGH, 0.0, True
    restart(minimiser)
    minimiser.is_hard = True
    minimiser.run()
    options.share = 2.0 * _ACCEPTABLE
    return (before - descent.cost) / tolerance(minimiser) if descent.cost < before else 0.0
