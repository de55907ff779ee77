"""The search among local minima, such as the ways round an obstacle.

Sixteen starts round the plan are improved side by side on the penalised cost. The best few are then
taken through the rounds, each until it proves to be the plan in hand, or a worse one.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.native import Floats, View
from pfsgd_runtime.native.host import compile_now
from pfsgd_runtime.optimise.lagrangian import Lagrangian
from pfsgd_runtime.optimise.status import CONVERGED, INFEASIBLE, ITERATION_LIMIT, NOT_FINITE
from pfsgd_runtime.planners.constrained.rounds import Nominal, Rounds
from pfsgd_runtime.planners.multistart import (
    Multistart,
    explore,
    find_finite_plan,
    perturb,
    retire_near,
    take_best,
)
from pfsgd_runtime.randomness import stream_key

INSIDE = 0.01  # of a control's range: how far from its bounds a cold plan starts
_EXPLORING = 40  # iterations of the sixteen starts
_BINDING = 1e-2  # of a scale: the violation at which a penalty already tells the minima apart
_RIVAL_LEVEL = 1e-2  # a higher barrier would undo what sets a start apart
_RIVAL_ITERATIONS = 80  # in which a rival must come near to being feasible
_NEAR = 0.05  # of the range that a state covers
_BETTER = 1e-5  # of the cost, for a rival to count


class Candidate(NamedTuple):
    """A plan at the end of its rounds."""

    x: Floats
    lagrangian: Lagrangian
    status: int
    violation: float  # zero if every relation is within its tolerance

    @classmethod
    def of(cls, rounds: Rounds, lagrangian: Lagrangian, status: int) -> "Candidate":
        last = lagrangian.last
        violations = lagrangian.violations(last.values, rounds.applies)
        violation = float(np.linalg.norm(violations / lagrangian.scales))
        if not math.isfinite(last.cost + violation):
            violation = math.inf
        elif (violations <= last.tolerances).all():
            violation = 0.0
        return cls(rounds.x.copy(), copy.deepcopy(lagrangian), status, violation)

    @property
    def cost(self) -> float:
        return self.lagrangian.last.cost

    def beats(self, other: "Candidate") -> bool:
        if self.status == ITERATION_LIMIT and other.status != ITERATION_LIMIT and self.violation:
            return False  # it was given up, so its violation says nothing
        if self.violation or other.violation:
            return self.violation < 0.99 * other.violation
        margin = _BETTER * min(abs(other.cost), other.lagrangian.cost_scale)
        if self.status == CONVERGED and other.status != CONVERGED:
            margin = -margin
        return self.status != NOT_FINITE and self.cost < other.cost - margin


class Search:
    def __init__(self, nominal: Nominal, rivals: int, hops: int) -> None:
        self.nominal, self.rivals, self.hops = nominal, rivals, hops
        self.starts = Multistart(nominal.batch, nominal.window.capacity)
        self.plan: Any = View(nominal.x, Floats)

    def prepare(self) -> None:
        compile_now(explore, find_finite_plan, perturb, retire_near, take_best, stream_key)

    def make_finite(self) -> None:
        """Move a plan that has no finite cost to one that has, if a constant will do."""
        window = self.nominal.window
        window.set_box(self.nominal.objective, has_barrier=False)
        find_finite_plan(self.starts, self.plan)
        window.set_box(self.nominal.objective, has_barrier=True)

    def improve(self, best: Candidate, accuracy: float, key: int) -> Candidate:
        """The best plan found, which is also left in the window."""
        window = self.nominal.window
        for hop in range(self.hops):
            if window.host.late or best.violation == math.inf:
                break
            before, best = best, self._hop(best, accuracy, stream_key(key, hop, 0))
            if best is before and best.status != INFEASIBLE:
                break
        window.x[:] = best.x
        return best

    def fresh(self, best: Candidate) -> Lagrangian:
        """With no multipliers, and penalties that alone keep the plan in hand nearly feasible."""
        lagrangian, steps = copy.deepcopy(best.lagrangian), self.nominal.window.steps
        counts = np.maximum(self.nominal.applies.sum(axis=0), 1)
        forces = abs(lagrangian.multipliers[: steps + 1]).sum(axis=0) * lagrangian.scales
        lagrangian.reset()
        needed = forces * np.sqrt(counts) / (_BINDING * lagrangian.cost_scale)
        lagrangian.stiffness, lagrangian.level = (
            np.maximum(lagrangian.stiffness, needed),
            _RIVAL_LEVEL,
        )
        return lagrangian

    def _hop(self, best: Candidate, accuracy: float, key: int) -> Candidate:
        nominal, window, starts, fresh = (
            self.nominal,
            self.nominal.window,
            self.starts,
            self.fresh(best),
        )
        window.x[:] = best.x
        known = [self._states()]
        window.write(fresh.weights(nominal)._replace(barrier=0.0), nominal.margins)
        window.set_box(nominal.objective, has_barrier=False)
        base = perturb(starts, self.plan, key)
        nominal.minimiser.iterations += explore(starts, _EXPLORING, base, -math.inf)
        retire_near(starts, self.plan, base)
        window.set_box(nominal.objective, has_barrier=True)
        for _ in range(self.rivals):
            if window.host.late or take_best(starts, self.plan) == math.inf:
                break
            window.move_inside(INSIDE, everywhere=True)
            nominal.forget()
            nominal.allow(math.inf if best.violation else _RIVAL_ITERATIONS)
            lagrangian = copy.deepcopy(fresh)

            def gives_up(lagrangian: Lagrangian = lagrangian, best: Candidate = best) -> bool:
                if nominal.is_spent:
                    return True
                if lagrangian.level < _RIVAL_LEVEL:  # it has found its valley
                    nominal.allow(math.inf)
                return self._is_hopeless(lagrangian, best) or self._is_known(known)

            rival = Candidate.of(nominal, lagrangian, lagrangian.solve(nominal, accuracy, gives_up))
            nominal.allow(math.inf)
            known.append(self._states())
            best = rival if rival.beats(best) else best
        return best

    def _states(self) -> Floats:
        window = self.nominal.window
        window.trace()
        return window.tracer.X[: window.steps * window.system.substeps + 1, :, 0].copy()

    def _is_known(self, known: list[Floats]) -> bool:
        """Does the last round's path run beside one that has been followed already?"""
        states = self.nominal.window.tracer.X[: len(known[0]), :, 0]
        ranges = np.ptp(known[0], axis=0) + 1e-2 * abs(known[0]).max(axis=0)
        return any((abs(states - path).mean(axis=0) <= _NEAR * ranges).all() for path in known)

    def _is_hopeless(self, lagrangian: Lagrangian, best: Candidate) -> bool:
        """At a round's minimum, the Lagrangian is a lower bound on the valley's least cost."""
        last, applies = lagrangian.last, self.nominal.applies
        priced = lagrangian.multipliers[: len(applies)] * np.where(applies, last.values, 0.0)
        bound = last.cost + priced.sum() - lagrangian.level * lagrangian.cost_scale
        return not best.violation and bool(bound > best.cost)
