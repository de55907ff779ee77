"""`Feedback`: the closed loop's planner, whose plans count on the measurements to come.

At each step the last policy is moved on and refitted to fresh paths from the belief. A search among
local minima comes first, and again whenever another may have become the best.
Where `skipping` finds that gains change nothing, plans are open-loop instead. So they are where
gains cannot be fitted, and cost more on fresh paths than an open-loop plan.

The first search is from the initial distribution, with random numbers of its own. It is the same
for every run and seed, so it is made once.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.filtering.periods import periods_of
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.domain import explain_path
from pfsgd_runtime.native import LANES, Floats, Method, Struct, call_method, jit
from pfsgd_runtime.native.host import compile_now, compile_soon
from pfsgd_runtime.optimise.status import CONVERGED, ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of, start_planner
from pfsgd_runtime.planners.policy.candidates import Candidate, adopt, excess_costs, taken
from pfsgd_runtime.planners.policy.fit import FEEDFORWARD, Fit, improve, swap_gains
from pfsgd_runtime.planners.policy.nominal import Nominal
from pfsgd_runtime.planners.policy.paths import PolicyPaths, cost_spread, draw_noise, run_forward
from pfsgd_runtime.planners.policy.search import SHARE, fit_round, is_beaten, search
from pfsgd_runtime.planners.policy.skipping import needs_no_gains
from pfsgd_runtime.planners.policy.starts import draw_starts, prior_particles
from pfsgd_runtime.planners.saa import Saa
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.settings import Solver

_FIRST_BLOCKS, _MOST_BLOCKS = 8, 64  # a loop's belief is seldom finer than 1,024 paths
_OPENING_BLOCKS = 32  # of the first search
_SAMPLING = 5e-3  # of the spread of the paths' costs: what a loop may lose to its sample
_QUIET, _QUIET_STEPS = 0.1, 8  # the sample halves after so many steps that lose this share of that
_JUMP = 10.0  # spreads by which fresh paths cost more, if a policy clears only those that it saw
_ROUNDS, _ITERATIONS = 20, 8  # of one plan, at most; and in each round
_SHRUNK = 0.5  # a spread that has fallen to this share puts the policy to the test
_COLLAPSED = 0.25  # one that falls to this at once may leave a valley that only a search finds
_SURPRISE = 5.0  # an estimate this many spreads from where the paths went calls for a search
_SEARCH_EVERY = 8  # steps, unless a spread is the reason

_CALLED_FROM_PYTHON = (
    improve,
    draw_starts,
    swap_gains,
    cost_spread,
    draw_noise,
    spread_starts,
    stream_key,
)
TOO_FEW_PATHS = (
    "Its cost rests on one of its {:,} paths, as when rare paths are lost or cost the most. "
    "Give a larger solver.batch, or soften the cost's steepest term."
)


class _Opening(NamedTuple):
    """What the first search found, for a model."""

    model: Model
    policy: Candidate
    least_scale: float
    skips: bool


class Feedback(Struct):
    planner: Planner
    plan_open_loop: Method[[Particles], None]
    # Carried between plans, with the policy
    skips: bool  # plans are open-loop
    policy_at: int  # the step at which the policy starts; negative if there is none
    policy_steps: int
    blocks: int
    quiet_steps: int
    is_wary: bool  # the cost has proved to lie in tails that the sample does not reach
    policy_searched_at: int
    policy_searched_std: Floats
    expected: Floats  # two rows: the mean and the spread of the paths after one step
    largest_excess: float  # of a plan's mean cost over that of its best path

    def __init__(self, planner: Planner, solver: Solver, sees_state: bool = False) -> None:
        system, steps = planner.system, planner.window
        self.open_loop = Saa(planner, Solver(batch=solver.batch))
        super().__init__(planner=planner, plan_open_loop=planner.improve, policy_at=-1)
        self.first_blocks, self.most_blocks = sample_sizes(planner, solver, _MOST_BLOCKS)
        paths = PolicyPaths(system, planner.host, steps, self.most_blocks, sees_state)
        self.fit = Fit(paths, steps)
        self.nominal = Nominal(planner, self.fit)
        self.model = system.model  # whose parameters gave the periods
        self.opening: _Opening | None = None
        self.limit = math.inf  # on the iterations of `fit`
        self.prior_std = np.zeros(system.states)
        self.policy_searched_std = np.zeros(system.states)
        self.expected = np.zeros((2, system.states))
        self.given_iterations, self.lacks_paths, self.draws = solver.iterations, False, 0
        planner.improve = Method(_improve, self)
        compile_soon(*_CALLED_FROM_PYTHON)

    def fields(self) -> Fields:
        own = ("skips", "policy_at", "policy_steps", "blocks", "expected", "largest_excess")
        return (
            self.open_loop.fields()
            | fields_of(
                self, *own, "policy_searched_at", "policy_searched_std", "quiet_steps", "is_wary"
            )
            | fields_of(self.fit.paths.policy, "terms", "reference")
            | {"policy_scale": (self.fit, "least_scale")}
        )

    def prepare(self) -> None:
        self.open_loop.prepare()
        self.nominal.method.prepare()
        compile_now(*_CALLED_FROM_PYTHON)
        _is_search_due(self)  # the first call with a new kind of struct is slow too
        for method in (self.plan_open_loop, self.fit.sweep, self.fit.solve_riccati):
            compile_now(method.function)

    def explain(self) -> str:
        if self.skips:
            return self.open_loop.explain()
        return explain(self.fit, self.planner.status, self.lacks_paths)

    def search_ahead(self) -> None:
        """Make the first search now, so that the first plan need not."""
        self._face_step()
        self.opening = self._search_from_the_prior()
        start_planner(self.planner, self.planner.key)

    def _face_step(self) -> None:
        planner, paths = self.planner, self.fit.paths
        if planner.is_new:
            self.skips, self.policy_at, self.blocks = False, -1, self.first_blocks
            self.largest_excess, self.quiet_steps, self.is_wary = 0.0, 0, False
        if self.model is not planner.system.model:
            self.model, paths.periods[:] = planner.system.model, periods_of(planner.system.model)
        paths.step, paths.steps = planner.step, planner.steps
        paths.row = planner.step - planner.system.origin

    def plan(self, belief: Particles) -> None:
        planner, fit, paths = self.planner, self.fit, self.fit.paths
        self._face_step()
        is_opening = planner.is_new and planner.step == 0
        if is_opening:
            self._open(belief)
        fit.iterations = paths.path_steps = self.draws = 0
        if self.skips and is_opening:
            self.plan_open_loop(belief)
            return
        is_warm = is_opening or self._move_on(belief)
        must_search = not is_warm or _is_search_due(self) or self._has_outgrown_policy(belief)
        if not must_search:
            self._refit(belief)
        if must_search or (planner.failed and not self.skips):
            self._search(belief, is_warm)
            if not self.skips:
                self._refit(belief)
        if not self.skips:
            self._publish(belief)
        planner.iterations += fit.iterations
        planner.path_steps += paths.path_steps

    def _open(self, belief: Particles) -> None:
        planner, fit = self.planner, self.fit
        opening = self.opening
        if opening is None or opening.model is not self.model:
            opening = self._search_from_the_prior()
            self.opening = None if planner.host.late else opening
        adopt(fit, opening.policy)
        self.skips, fit.least_scale = opening.skips, opening.least_scale
        planner.is_new, planner.is_revised = self.skips, planner.host.late
        self.policy_searched_at = 0
        # A known state, or the belief's mean, is a narrower belief and calls for its own search.
        self.policy_searched_std[:] = self.prior_std

    def _search_from_the_prior(self) -> _Opening:
        """It leaves the planner as it was."""
        planner, prior = self.planner, prior_particles(self.model, LANES * self.most_blocks)
        key, blocks, guess = planner.key, self.blocks, planner.plan.copy()
        planner.key, self.draws, self.prior_std = 0, 0, prior.std
        self.blocks = min(max(blocks, _OPENING_BLOCKS), self.most_blocks)
        try:
            self._search(prior, False)
        finally:
            planner.key, self.blocks, planner.plan[:] = key, blocks, guess
            planner.iterations = planner.path_steps = 0
        return _Opening(self.model, taken(self.fit), self.fit.least_scale, self.skips)

    def _move_on(self, belief: Particles) -> bool:
        """Drop the policy's past steps, and repeat its last. Returns whether there is one."""
        planner, policy, old = self.planner, self.fit.paths.policy, self.policy_steps
        passed = planner.step - self.policy_at
        if self.policy_at < 0 or passed >= old:
            return False
        kept = np.minimum(np.arange(planner.steps) + passed, old - 1)
        for array in (policy.terms.reshape(planner.window, -1), policy.reference):
            array[: planner.steps] = array[kept]
        # The filter may have put an angle on another turn.
        periods = self.fit.paths.periods
        shift = periods * np.round(
            (belief.mean - policy.reference[0]) / np.where(periods, periods, 1)
        )
        policy.reference[: planner.steps] += shift
        mean, spread = self.expected
        surprise = abs(belief.mean - shift - mean) - _SURPRISE * spread
        planner.is_revised |= bool((surprise[spread > 0.0] > 0.0).any())
        return True

    def _draw_paths(self, belief: Particles) -> None:
        paths, self.draws = self.fit.paths, self.draws + 1
        key, paths.blocks = stream_key(self.planner.key, paths.step, -self.draws), self.blocks
        draw_starts(paths, belief, key)
        draw_noise(paths, key, 1.0)

    def _search(self, belief: Particles, is_warm: bool) -> None:
        planner, fit = self.planner, self.fit
        incumbent = taken(fit) if is_warm else None
        found = search(self.nominal, belief.mean, incumbent, lambda: self._draw_paths(belief))
        may_skip = (planner.is_new or self.skips) and self.given_iterations is None
        self.skips = may_skip and needs_no_gains(fit, found, lambda: self._open_loop_plan(belief))
        self.policy_searched_at, self.policy_searched_std[:] = planner.step, belief.std
        if not self.skips:  # a hurried search is made again
            planner.is_new, planner.is_revised = False, planner.host.late

    def _has_outgrown_policy(self, belief: Particles) -> bool:
        """A belief that has narrowed may no longer be in the valley that suited a wide one."""
        if not (belief.std < _SHRUNK * self.policy_searched_std).any():
            return False
        if (belief.std < _COLLAPSED * self.policy_searched_std).any():
            return True
        self.policy_searched_std[:] = belief.std
        return is_beaten(self.nominal, belief.mean, lambda: self._draw_paths(belief))

    def _open_loop_plan(self, belief: Particles) -> Floats | None:
        self.plan_open_loop(belief)
        return self.planner.controls() if self.planner.status == CONVERGED else None

    def _refit(self, belief: Particles) -> None:
        """Fit to one sample after another, while the last proves too small."""
        planner, fit, jumps = self.planner, self.fit, 0
        self.limit = math.inf if self.given_iterations is None else self.given_iterations
        self.limit += fit.iterations
        planner.status = TIME_LIMIT
        while not planner.host.late:
            self._draw_paths(belief)
            first_cost = self._fit_sample()
            scale = max(fit.spread, fit.least_scale)
            if planner.status != CONVERGED or scale == 0.0:
                break
            noise = fit.noises[FEEDFORWARD] / (_SAMPLING * scale)
            has_jumped = first_cost - fit.cost > _JUMP * scale and not self.is_wary
            jumps += has_jumped
            if jumps > 1 and not self.is_wary and self._gives_way(belief, first_cost):
                return
            self.quiet_steps = self.quiet_steps + 1 if noise < _QUIET else 0
            if self.quiet_steps >= _QUIET_STEPS:
                self.blocks, self.quiet_steps = max(self.blocks // 2, self.first_blocks), 0
            if not (has_jumped or (noise > 1.0 and self.blocks < self.most_blocks)):
                break
            self.blocks = min(2 * self.blocks, self.most_blocks)
        planner.failed = planner.status == NOT_FINITE
        if planner.host.late and not planner.failed:
            # A smaller sample leaves the next plan time to descend.
            planner.status, self.blocks = TIME_LIMIT, max(self.blocks // 2, self.first_blocks)
        self.lacks_paths = planner.status == CONVERGED and self._rests_on_one_path()
        if self.lacks_paths:
            planner.status = ITERATION_LIMIT

    def _gives_way(self, belief: Particles, fresh_cost: float) -> bool:
        """Beside a very steep wall, gains overfit any sample. An open-loop plan keeps a margin."""
        planner, self.is_wary = self.planner, True
        planner.is_new, guess = True, planner.plan.copy()
        is_solved = self.given_iterations is None and self._open_loop_plan(belief) is not None
        self.skips = is_solved and self.open_loop.minimiser.descent.cost < fresh_cost
        planner.is_new = False
        if not self.skips:
            planner.plan[:] = guess
        return self.skips

    def _fit_sample(self) -> float:
        """Sets the planner's status. Returns what the policy cost before it saw these paths."""
        planner, fit, costs = self.planner, self.fit, [math.nan]
        planner.status = ITERATION_LIMIT
        for _ in range(_ROUNDS):
            if planner.host.late or fit.iterations >= self.limit:
                break
            fit_round(fit, SHARE, int(min(_ITERATIONS, self.limit - fit.iterations)))
            costs.insert(-1, fit.first_cost)
            if fit.cost == math.inf or fit.is_settled:
                planner.status = NOT_FINITE if fit.cost == math.inf else CONVERGED
                break
        return costs[0]

    def _rests_on_one_path(self) -> bool:
        """Near its end a loop has so little cost left that one path may well carry it."""
        excess, worst = excess_costs(self.fit.paths)
        self.largest_excess = max(self.largest_excess, excess)
        return worst > 0.5 * self.largest_excess

    def _publish(self, belief: Particles) -> None:
        """The plan is the policy's control for this belief, and then its feedforward."""
        planner, system, fit = self.planner, self.planner.system, self.fit
        terms = fit.paths.policy.terms[: planner.steps * system.controls]
        controls, deviation = planner.controls(), belief.mean - fit.paths.policy.reference[0]
        controls[:] = terms[:, -1].reshape(controls.shape)
        controls[0] += (terms[: system.controls, :-1] * deviation).sum(axis=1)
        controls.clip(system.lower, system.upper, out=controls)
        planner.failed |= not np.isfinite(controls[0]).all()
        self.policy_at, self.policy_steps = planner.step, planner.steps
        self.expected[0] = fit.ensemble.means[1, system.controls :]
        self.expected[1] = fit.ensemble.spreads[1, system.controls :] * (not planner.host.late)


def sample_sizes(planner: Planner, solver: Solver, most: int) -> tuple[int, int]:
    """The first blocks of a fit, and the most. A Kalman gain needs a block for each sensor."""
    if solver.batch:
        given = -(-solver.batch // LANES)
        return given, given
    first = max(_FIRST_BLOCKS, 1 << (planner.system.measurements - 1).bit_length())
    return first, max(first, most)


def explain(fit: Fit, status: int, lacks_paths: bool) -> str:
    """Why a policy has no finite cost, or did not converge."""
    paths, system = fit.paths, fit.paths.system
    if lacks_paths:
        return TOO_FEW_PATHS.format(LANES * paths.blocks)
    if status == TIME_LIMIT:
        return "Its time ran out. Raise time_budget, or shorten time.lookahead."
    if status != NOT_FINITE:
        return (
            "It was still improving when its iterations ran out. If the cost or the dynamics "
            "jump, smooth the jump; if the plant is chaotic, set or shorten time.lookahead."
        )
    substeps = system.substeps
    fine = np.arange(paths.steps * substeps + 1)
    rows, t = fine + fine // substeps, system.dt * (paths.step + fine / substeps)
    for block in range(paths.blocks):
        run_forward(paths, block, 0)
        for lane in np.flatnonzero(~np.isfinite(paths.costs[block]))[:1]:
            x, u = paths.X[rows, :, lane], paths.U[rows[:-1], :, lane]
            if reason := explain_path(system.model, t.tolist(), x, u):
                return reason
    return "the states overflow. Check the dynamics for stability."


@jit
def _is_search_due(feedback: Feedback) -> bool:
    """Might another policy be the best by now?"""
    planner = feedback.planner
    waited = planner.step - feedback.policy_searched_at
    has_moved = planner.recedes and 2 * waited >= planner.steps
    return waited >= _SEARCH_EVERY and (planner.is_revised or has_moved)


@jit
def _improve(feedback: Feedback, belief: Particles) -> None:
    is_due = feedback.planner.is_new or (not feedback.is_wary and _is_search_due(feedback))
    if feedback.skips and not is_due:
        feedback.plan_open_loop(belief)
    else:
        call_method(feedback, "plan", (belief,))
