"""A policy for the whole horizon, from the initial distribution: `plan`'s answer under `feedback`.

After the search, the policy is refitted to fresh paths, and to four times as many while sampling
still costs much. It is then judged, with its filter held fixed, on paths that no fit has seen.
"""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.distributions.initial import moments_of
from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES, Host, LaneRows, View
from pfsgd_runtime.optimise.status import CONVERGED, ITERATION_LIMIT, NOT_FINITE, STATUSES
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.planners.planner import Planner, start_planner
from pfsgd_runtime.planners.policy.candidates import excess_costs, taken
from pfsgd_runtime.planners.policy.fit import Fit
from pfsgd_runtime.planners.policy.nominal import Nominal
from pfsgd_runtime.planners.policy.paths import PolicyPaths, draw_noise
from pfsgd_runtime.planners.policy.planner import explain, sample_sizes
from pfsgd_runtime.planners.policy.search import fit_round, search
from pfsgd_runtime.randomness import EVALUATION, PLANNER, stream_key
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.system import tabulated

_SHARE = 3e-4  # of the spread of the paths' costs, that the fit may leave, and sampling too
_SEARCH_BLOCKS, _BLOCKS = 32, (256, 4096)  # the largest sample is between these two
_MOST_WORK = 5e7  # of one evaluation, in rough nanoseconds
_ROUNDS, _ITERATIONS = 60, 20  # in all, and in each round
_CALM_ROUNDS = 2  # in a row, since a filter and its policy can creep along together
_GROUPS = 32  # of fresh paths, whose means give the standard error


def best_policy(model: Model, solver: Solver, seed: int, host: Host) -> dict[str, Any]:
    """The fields of a `Plan`, but for its model and its times."""
    planner = Planner(tabulated(model, ("forward", "backward")), host, model.steps, is_final=True)
    final = _FinalPolicy(planner, solver, seed)
    final.solve()
    converged, reason = planner.status == CONVERGED, final.explain()
    return final.evaluate() | {
        "warnings": () if converged else (f"the plan did not converge. {reason}",),
        "status": STATUSES[planner.status],
        "converged": converged,
        "iterations": planner.iterations,
        "path_steps": planner.path_steps,
    }


class _FinalPolicy:
    def __init__(self, planner: Planner, solver: Solver, seed: int) -> None:
        system, steps, most = planner.system, planner.window, _BLOCKS[0]
        work = 3.0 * steps * system.substeps * system.step_work
        while most < _BLOCKS[1] and 2 * most * work <= _MOST_WORK:
            most *= 2
        first, self.most_blocks = sample_sizes(planner, solver, most)
        self.blocks = min(max(first, _SEARCH_BLOCKS), self.most_blocks)
        room = max(self.most_blocks, _BLOCKS[0])
        paths = PolicyPaths(system, planner.host, steps, room, sees_state=False)
        self.planner, self.fit, self.prior = planner, Fit(paths, steps), Prior(system.model)
        self.seed, self.limit, self.draws, self.lacks_paths = seed, solver.iterations, 0, False
        paths.steps = steps
        start_planner(planner, stream_key(seed, 0, PLANNER))
        paths.centre[:] = moments_of(system.model._setup.initial)[0]

    def solve(self) -> None:
        """Leave the best policy in the paths, and the outcome in the planner."""
        planner, fit, paths = self.planner, self.fit, self.fit.paths
        search(Nominal(planner, fit), paths.centre.copy(), None, self._draw_next)
        planner.status, calm, first = ITERATION_LIMIT, 0, fit.iterations
        for done in range(_ROUNDS):
            left = _ITERATIONS if self.limit is None else self.limit + first - fit.iterations
            if left <= 0:
                break
            planner.host.done = done / _ROUNDS
            self._draw_next()
            fit_round(fit, _SHARE, left)
            if fit.cost == math.inf:
                reason = explain(fit, NOT_FINITE, False)
                raise ComputationError(f"no plan with a finite cost was found, because {reason}")
            calm = calm + 1 if fit.is_settled else 0
            is_noisy = fit.noises.sum() > _SHARE * max(fit.spread, fit.least_scale)
            if calm and is_noisy and self.blocks < self.most_blocks:
                self.blocks, calm = min(4 * self.blocks, self.most_blocks), 0
            elif calm == _CALM_ROUNDS:
                excess, worst = excess_costs(paths)
                self.lacks_paths = worst > 0.5 * excess
                planner.status = ITERATION_LIMIT if self.lacks_paths else CONVERGED
                break
        planner.iterations += fit.iterations
        planner.path_steps += paths.path_steps

    def explain(self) -> str:
        return explain(self.fit, self.planner.status, self.lacks_paths)

    def evaluate(self) -> dict[str, Any]:
        """The fields of a `Plan` that describe the policy and its cost."""
        fit, paths, system = self.fit, self.fit.paths, self.planner.system
        policy, key = taken(fit), stream_key(self.seed, 0, EVALUATION)
        costs = np.zeros(_GROUPS)
        for group in range(_GROUPS):
            self._draw_paths(len(paths.costs) // 8, stream_key(key, group, 0))
            costs[group] = fit.evaluate(False, False)
            if costs[group] == math.inf:
                lost, count = (
                    np.count_nonzero(~np.isfinite(paths.costs[: paths.blocks])),
                    paths.blocks,
                )
                raise ComputationError(
                    f"the plan fails on {lost:,} of {LANES * count:,} fresh paths: "
                    + explain(fit, NOT_FINITE, False)
                )
        self._draw_paths(_BLOCKS[0], key)
        fit.sweep()
        terms = policy.terms.reshape(paths.steps, system.controls, -1)
        return {
            "cost": float(costs[0] + (costs - costs[0]).mean()),
            "cost_se": float((costs - costs[0]).std(ddof=1) / math.sqrt(_GROUPS)),
            "controls": terms[:, :, -1].copy(),
            "gains": terms[:, :, :-1].copy(),
            "reference": policy.reference,
            "states": fit.ensemble.means[:, system.controls :].copy(),
            "spreads": fit.ensemble.spreads[:, system.controls :].copy(),
        }

    def _draw_next(self) -> None:
        self.draws += 1
        self._draw_paths(self.blocks, stream_key(self.planner.key, 0, -self.draws))

    def _draw_paths(self, blocks: int, key: int) -> None:
        paths = self.fit.paths
        paths.blocks = blocks
        spread_starts(self.prior, View(paths.starts, LaneRows), blocks, stream_key(key, 0, 1))  # type: ignore[arg-type]
        draw_noise(paths, key, 1.0)
