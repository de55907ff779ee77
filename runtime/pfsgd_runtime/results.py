"""What `plan` and `simulate` return. Arrays are [time, variable], in the order of the file."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.model import Model

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Result:
    """`warnings` holds each reason to doubt the result."""

    model: Model = field(repr=False)
    warnings: tuple[str, ...]

    def to_frame(self) -> Any:
        """The series as a pandas DataFrame, indexed by time."""
        from pfsgd_runtime.reports.frames import to_frame

        return to_frame(self)

    def plot(self, axes: Any = None, names: Any = None) -> Any:
        """Draw the named series (all by default), one on each of the Matplotlib axes."""
        from pfsgd_runtime.reports.plots import plot

        return plot(self, axes, names)


@dataclass(frozen=True)
class ConstraintResult:
    """How a plan stands to one constraint, in the constraint's own units."""

    violation: float  # the worst amount by which it is missed, or zero
    t: float  # when it is missed by most, or comes nearest to that
    probability: float | None = None  # under uncertainty, the lowest chance that it holds


@dataclass(frozen=True, eq=False)
class Plan(Result):
    """A plan. Its cost and states come from paths that it was not fitted on.

    With `gains`, the control is clip(controls + gains (estimate - reference)).
    """

    cost: float
    cost_se: float
    converged: bool
    iterations: int
    path_steps: int  # the solver's work: integrator steps, over all paths
    t: Array = field(repr=False)  # (N + 1,)
    controls: Array = field(repr=False)  # (N, controls)
    states: Array = field(repr=False)  # (N + 1, states), the mean over paths
    spreads: Array = field(repr=False)  # (N + 1, states), their standard deviation
    status: str = field(kw_only=True)  # how the solver ended; `converged` is true for one value
    gains: Array | None = field(default=None, repr=False, kw_only=True)  # (N, controls, states)
    reference: Array | None = field(default=None, repr=False, kw_only=True)  # (N, states)
    decisions: dict[str, Any] = field(default_factory=dict, kw_only=True)  # as in `model`
    constraints: dict[str, ConstraintResult] = field(default_factory=dict, kw_only=True)
    # Of the active constraints and rates: the cost saved for each unit by which one is relaxed
    multipliers: dict[str, float] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False)
class Run:
    """One closed loop. Control n is held from t[n] to t[n + 1], where observation n is taken."""

    number: int
    cost: float
    iterations: int
    path_steps: int
    t: Array = field(repr=False)  # (N + 1,)
    states: Array = field(repr=False)  # (N + 1, states), the plant's
    estimates: Array = field(repr=False)  # (N + 1, states), the belief's mean
    spreads: Array = field(repr=False)  # (N + 1, states), its standard deviation
    controls: Array = field(repr=False)  # (N, controls)
    observations: Array = field(repr=False)  # (N, observations), NaN where a sensor is idle
    ess: Array = field(repr=False)  # (N,)


@dataclass(frozen=True, eq=False)
class Simulation(Result):
    """The cost of every run, and the first few in full. The series are those of the first."""

    feedback: str
    costs: Array = field(repr=False)
    numbers: NDArray[np.int64] = field(repr=False)  # of the run that each cost is from
    runs: tuple[Run, ...] = field(repr=False)
    unconverged: int  # plans at which the default solver gave up
    infeasible: int = 0  # plans that could not keep every constraint
    decisions: dict[str, Any] = field(default_factory=dict)  # taken once, for all runs
    violations: dict[str, Array] = field(default_factory=dict, repr=False)  # (N,), shares of runs

    @property
    def cost(self) -> float:
        return float(np.add.reduce(self.costs)) / len(self.costs)

    @property
    def cost_se(self) -> float | None:
        count = len(self.costs)
        return float(self.costs.std(ddof=1)) / math.sqrt(count) if count > 1 else None

    @property
    def t(self) -> Array:
        return self.runs[0].t

    @property
    def states(self) -> Array:
        return self.runs[0].states

    @property
    def estimates(self) -> Array:
        return self.runs[0].estimates

    @property
    def spreads(self) -> Array:
        return self.runs[0].spreads

    @property
    def controls(self) -> Array:
        return self.runs[0].controls

    @property
    def observations(self) -> Array:
        return self.runs[0].observations
