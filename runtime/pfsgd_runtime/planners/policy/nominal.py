"""`Nominal`: the best plan from the belief's mean if there were no noise, where a search begins.

An open-loop plan of the noisy model would not do: on an unstable plant its paths are all lost.
Even with no noise, a long plan for such a plant has many poor minima, which lose the plant and
catch it again. So a plan that was hard to find is also sought by continuation: a short plan is
lengthened in stages, each of which starts from the one before.
"""

import math

import numpy as np

from pfsgd_runtime.native import Floats
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.planners.policy.candidates import (
    Candidate,
    follow_one_path,
    mean_controls,
    swept,
    with_riccati_gains,
    without_gains,
)
from pfsgd_runtime.planners.policy.fit import Fit
from pfsgd_runtime.planners.saa import Saa
from pfsgd_runtime.settings import Solver

_SHORTEST = 24  # steps in the first stage, at least
_GROWTH = 1.3  # of a stage over the one before; more gives an unstable plant time to fall


class Nominal:
    """An open-loop planner of its own, whose noise is never drawn and so stays zero."""

    def __init__(self, outer: Planner, fit: Fit) -> None:
        self.outer, self.fit = outer, fit
        self.planner = Planner(outer.system, outer.host, outer.window)
        self.method = Saa(self.planner, Solver())
        self.method.batch.has_noise = False
        self.point = Particles(outer.system.states, 1)
        self.point.weights[0, 0] = self.point.block_weights[0] = 1.0

    def policy(self, mean: Floats, incumbent: Candidate | None, may_grow: bool) -> Candidate:
        """The plan with Riccati's gains, and its cost with no noise. That path is left in place."""
        fit, paths = self.fit, self.fit.paths
        follow_one_path(fit, mean)
        guess = np.tile(paths.system.guess, (paths.steps, 1))
        if incumbent is not None and swept(fit, incumbent).cost < math.inf:
            guess = mean_controls(fit)
        controls, cost = self._solve(mean, guess)
        stages = int(math.log(max(paths.steps / _SHORTEST, 1.0), _GROWTH))
        if may_grow and stages and self.method.minimiser.is_hard:
            grown = paths.system.guess[None]
            for stage in range(stages, -1, -1):
                rows = np.arange(round(paths.steps / _GROWTH**stage))
                grown, grown_cost = self._solve(mean, grown[np.minimum(rows, len(grown) - 1)])
            controls = grown if grown_cost < cost else controls
        plan = swept(fit, without_gains(fit, controls))
        return plan if plan.cost == math.inf else with_riccati_gains(fit)._replace(cost=plan.cost)

    def _solve(self, state: Floats, guess: Floats) -> tuple[Floats, float]:
        """A plan as long as the guess, and its cost. The work is added to the outer planner's."""
        outer, planner = self.outer, self.planner
        if outer.host.late:
            return guess, math.inf
        planner.key, planner.step, planner.steps = outer.key, outer.step, len(guess)
        planner.is_new, planner.iterations, planner.path_steps = True, 0, 0
        self.point.mean[:], self.point.x[0] = state, state[:, None]
        planner.plan[:] = 0.0
        planner.controls()[:] = guess
        planner.improve(self.point)
        outer.iterations += planner.iterations
        outer.path_steps += planner.path_steps
        if planner.failed:
            return guess, math.inf
        return planner.controls().copy(), self.method.minimiser.descent.cost
