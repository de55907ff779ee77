"""The augmented Lagrangian method: an outer loop round a minimiser that knows no constraints.

Nocedal and Wright, Numerical Optimization (2006), chapter 17, in Powell's form. With multipliers y
and penalties r, each round minimises the cost plus, for each relation c,

    r/2 (c + y/r)^2                                  if c == 0 is wanted, or
    the least over s > 0 of r/2 (c + y/r + s)^2 - b log s       if c <= 0 is,

and then sets y <- y + r (c + s). The second is r hinge_area(c + y/r, b/r). Bounds have the plain
barrier -b log(gap). The barrier b falls from round to round, as in an interior-point method (Armand
and Omheni, J. Optim. Theory Appl. 173, 2017). Without it Newton's steps must find the active set by
trial, which takes hundreds of iterations where controls are bang-bang.

The penalty of a relation grows while its error falls slowly. If the relations cannot all hold, the
rounds tend to a point of least violation (Birgin and Martinez, Practical Augmented Lagrangian
Methods, 2014, chapter 6). That is then found properly: it has the least sum of squared violations,
each over its scale, at which the hard relations still hold.

Arrays are [step, relation].
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.maths import hinge
from pfsgd_runtime.native import Floats
from pfsgd_runtime.optimise.status import (
    INFEASIBLE,
    ITERATION_LIMIT,
    NOT_FINITE,
    STALLED,
    TIME_LIMIT,
)

Mask = NDArray[np.bool_]

# A stiffness is a penalty in units in which the cost and the relation both have a scale of one.
# A level is what the barrier adds to the cost, about b for each inequality, in the same units.
FIRST_STIFFNESS, FIRST_LEVEL = 100.0, 0.1
_GROWTH, _FALL = 10.0, 0.1  # of a stiffness and of the level, in a round
_PROGRESS = 0.02  # an error that falls to this share in a round needs no more penalty
_CENTRED = 0.03  # of the level: what a round may leave, since the next moves the minimum anyway
_MOST_STIFFNESS = 1e16  # beyond this, rounding hides the cost
_LEAST_SCALE = 1e-6  # of the cost scale: a cost below this counts as zero
_OVERWHELMING = 1e5  # a violation worth so many cost scales to remove is there to stay,
_STAGNANT = 0.98  # if this share of it is left after a round
_FAR, _MOST_ESCAPES = 3.0, 6  # in scales, each of which is at least the first violation
_MOST_ROUNDS = 60


class Weights(NamedTuple):
    penalties: Floats  # zero where a relation does not apply
    shifts: Floats  # y/r
    softness: Floats  # b/r, for each relation
    barrier: float
    level: float
    allowed: float  # how far above its minimum the round may end
    is_last: bool  # the level will fall no further


class Round(NamedTuple):
    """How one minimisation ended."""

    status: int
    cost: float  # without the penalties and the barrier
    values: Floats
    tolerances: Floats  # for each relation, or for each step of each


class Subproblem(Protocol):
    x: Floats
    applies: Mask
    bounds: int  # how many finite bounds x has

    def minimise(self, weights: Weights) -> Round:
        """Move x."""


class Lagrangian:
    """The multipliers and penalties, which carry over from one problem to the next."""

    def __init__(self, steps: int, is_equality: Mask, is_hard: Mask) -> None:
        self.is_equality, self.is_hard = is_equality, is_hard
        self.multipliers = np.zeros((steps + 1, len(is_hard)))
        self.stiffness = np.full(len(is_hard), FIRST_STIFFNESS)
        self.scales = np.ones(len(is_hard))  # how far plans that differ move each relation
        self.cost_scale, self.level = 1.0, FIRST_LEVEL
        self.last: Round

    def reset(self) -> None:
        self.multipliers[:], self.stiffness[:], self.level = 0.0, FIRST_STIFFNESS, FIRST_LEVEL

    def advance(self, passed: int, applies: Mask) -> None:
        """For the problem that starts so many steps later. New steps are like the last."""
        rows = np.minimum(np.arange(len(applies)) + passed, len(self.multipliers) - 1)
        kept = self.multipliers[rows] * applies
        self.multipliers[:] = 0.0
        self.multipliers[: len(applies)] = kept

    def violations(self, values: Floats, applies: Mask) -> Floats:
        return np.where(applies, np.where(self.is_equality, abs(values), np.maximum(values, 0)), 0)

    def weights(self, problem: Subproblem, is_last: bool = False) -> Weights:
        """A relation weighs the same however many steps it applies at."""
        counts, gap = problem.applies.sum(axis=0), self.level * self.cost_scale
        penalties = self.stiffness * self.cost_scale / (self.scales**2 * np.maximum(counts, 1))
        barrier = gap / max(problem.bounds + counts[~self.is_equality].sum(), 1)
        shifts = self.multipliers[: len(problem.applies)] / penalties
        applied, softness = penalties * problem.applies, barrier / penalties
        return Weights(applied, shifts, softness, barrier, self.level, _CENTRED * gap, is_last)

    def _update(self, weights: Weights, applies: Mask) -> Floats:
        """Take the multipliers that the last round implies. Returns the errors c + s."""
        shifted = np.where(applies, self.last.values + weights.shifts, 0.0)
        excess = np.where(self.is_equality, shifted, hinge(shifted, weights.softness))
        self.multipliers[: len(applies)] = weights.penalties * excess
        return np.where(applies, excess - weights.shifts, 0.0)

    def _last_level(self, accuracy: float, cost: float) -> float:
        return accuracy * min(max(abs(cost) / self.cost_scale, _LEAST_SCALE), 1.0)

    def solve(
        self, problem: Subproblem, accuracy: float, gives_up: Callable[[], bool] | None = None
    ) -> int:
        """To within `accuracy` of the cost scale, or until `gives_up`. Returns the status."""
        applies, soft = problem.applies, ~self.is_hard
        errors_before = np.full(len(self.scales), np.inf)
        violation_before, fall_before, first_cost, escapes = np.inf, np.inf, None, 0
        last_level = self.level if self.level <= accuracy else 0.0
        for _ in range(_MOST_ROUNDS):
            start, weights = problem.x.copy(), self.weights(problem, self.level <= last_level)
            last = self.last = problem.minimise(weights)
            violations = self.violations(last.values, applies)
            # Outside the constraints, the cost may fall faster than the penalties rise.
            has_escaped = last.status == NOT_FINITE or (violations > _FAR * self.scales).any()
            if has_escaped and escapes < _MOST_ESCAPES and (problem.x != start).any():
                problem.x[:], self.stiffness, escapes = start, _GROWTH * self.stiffness, escapes + 1
                continue
            if last.status in (NOT_FINITE, TIME_LIMIT):
                return last.status
            errors = (abs(self._update(weights, applies)) / last.tolerances).max(axis=0)
            multipliers, is_broken = self.multipliers[: len(applies)], violations > last.tolerances
            last_level = self._last_level(accuracy, last.cost)
            # What the cost would gain or lose if each relation with a multiplier held exactly
            excess = np.where(applies, np.maximum(abs(last.values) - last.tolerances, 0.0), 0.0)
            gap = max((abs(multipliers) * excess).sum() / self.cost_scale, self.level)
            if gap <= 3.0 * last_level and not is_broken.any():
                return last.status
            if gives_up and gives_up():
                return ITERATION_LIMIT

            first_cost = last.cost if first_cost is None else first_cost
            violation = float(np.linalg.norm(violations / self.scales))
            fall, worth = violation_before - violation, (abs(multipliers) * violations).sum()
            is_stagnant = violation > _STAGNANT * violation_before and fall <= max(fall_before, 0.0)
            is_stuck = is_stagnant and is_broken[:, soft].any()
            if is_stuck and worth > _OVERWHELMING * (self.cost_scale + abs(last.cost - first_cost)):
                return self._least_violation(problem, accuracy)
            grows = (errors > 1.0) & (errors > _PROGRESS * errors_before)
            if (self.stiffness[grows] >= _MOST_STIFFNESS).any():
                return INFEASIBLE if is_stuck else STALLED
            self.stiffness[grows] *= _GROWTH
            errors_before, violation_before, fall_before = errors, violation, fall
            # The barrier is there to ease large moves, so it stays while they are still to come.
            remaining = float((violations * is_broken / self.scales).max(initial=0.0))
            self.level = max(min(self.level, max(_FALL * self.level, remaining)), last_level)
        return ITERATION_LIMIT

    def _least_violation(self, problem: Subproblem, accuracy: float) -> int:
        """Only the hard relations get multipliers. The others' large penalties are all alike."""
        applies, hard = problem.applies, self.is_hard
        counts = np.maximum(applies.sum(axis=0), 1)
        alike = (self.stiffness / counts)[~hard].max() * counts
        self.stiffness = np.where(hard, np.maximum(self.stiffness, alike), alike)
        self.multipliers[:] = 0.0
        for _ in range(_MOST_ROUNDS):
            weights = self.weights(problem)
            last = self.last = problem.minimise(weights)
            if last.status in (NOT_FINITE, TIME_LIMIT):
                break
            self._update(weights, applies)
            self.multipliers[:, ~hard] = 0.0
            grows = hard & (self.violations(last.values, applies) > last.tolerances).any(axis=0)
            if self.level <= accuracy and not grows.any():
                break
            self.stiffness[grows] *= _GROWTH
            self.level = max(_FALL * self.level, accuracy)
        self.reset()  # such multipliers would price nothing
        return INFEASIBLE
