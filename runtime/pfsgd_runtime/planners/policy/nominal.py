"""`Nominal`: the best plan from the belief's mean if there were no noise, where a search begins.

An open-loop plan would not do. On an unstable plant its paths are lost whatever it does.
"""

from pfsgd_runtime.native import Floats
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.planners.saa import Saa
from pfsgd_runtime.settings import Solver


class Nominal:
    """An open-loop planner of its own, whose noise is never drawn and so stays zero."""

    def __init__(self, outer: Planner) -> None:
        self.outer, self.planner = outer, Planner(outer.system, outer.host, outer.window)
        self.method = Saa(self.planner, Solver())
        self.point = Particles(outer.system.states, 1)
        self.point.weights[0, 0] = self.point.block_weights[0] = 1.0

    def plan(self, mean: Floats, guess: Floats) -> Floats:
        """The controls, (steps, controls). The work is added to the outer planner's."""
        outer, planner, system = self.outer, self.planner, self.outer.system
        planner.key, planner.step, planner.steps = outer.key, outer.step, outer.steps
        planner.is_new, planner.iterations, planner.path_steps = True, 0, 0
        self.point.mean[:], self.point.x[0] = mean, mean[:, None]
        planner.plan[:] = 0.0
        planner.controls()[:] = guess
        noises, system.noises = system.noises, 0
        try:
            planner.improve(self.point)
        finally:
            system.noises = noises
        outer.iterations += planner.iterations
        outer.path_steps += planner.path_steps
        return guess if planner.failed else planner.controls().copy()
