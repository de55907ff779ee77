"""`Rounds`: the augmented Lagrangian's subproblem, as `minimise` solves it on the model's form.

`Nominal` is the one along a single path with no noise. `chance` has the one over many paths.
"""

import math
from collections.abc import Callable

import numpy as np

from pfsgd_runtime.native import LANES, Floats, Host, View
from pfsgd_runtime.native.host import compile_now
from pfsgd_runtime.optimise.ddp import Ddp
from pfsgd_runtime.optimise.lagrangian import Round, Weights
from pfsgd_runtime.optimise.lbfgs import forget
from pfsgd_runtime.optimise.minimise import Minimiser, restart
from pfsgd_runtime.optimise.objective import Objective, refresh
from pfsgd_runtime.optimise.scaling import NO_BOUND, spread_scales
from pfsgd_runtime.optimise.status import NOT_FINITE, STALLED, TIME_LIMIT
from pfsgd_runtime.optimise.vectors import new_vector
from pfsgd_runtime.planners.batch import Batch
from pfsgd_runtime.planners.constrained.form import Form, Tracer, follow, measure_kinks, trace
from pfsgd_runtime.system import System

_ITERATIONS = 300  # of one round. The next round goes on from there.
_STALL_SCALE = 0.1  # the minimiser accepts a stall within a share of the scale that it is given
_RECENTRINGS, _RECENTRED = 2, 0.1  # in one round; and how far, in levels times a control's range
_OPEN = 1e3  # widths by which the minimiser's box exceeds bounds that have a barrier


class Window:
    """The problem that the planner now faces, in the terms of the form, and its plan `x`."""

    def __init__(self, form: Form, host: Host, capacity: int) -> None:
        self.form, self.host, self.capacity = form, host, capacity
        self.system = system = System(form.variant, ("forward", "backward"))
        self.x = new_vector(capacity * system.controls)
        self.ddp, self.tracer = Ddp(system, host, capacity), Tracer(form, system, capacity)
        self.start = self.ddp.start[: system.states]
        self.tolerances = np.ones(form.count)
        self.extents = np.ones(system.kinks)  # how far the plan goes from each kink
        self.steps, self._table = 0, np.zeros(0)
        system.smooth(True)

    def prepare(self) -> None:
        self.ddp.prepare()
        compile_now(follow, trace, measure_kinks, refresh, restart, forget, spread_scales)

    def follow(self, plain: System) -> None:
        """Take the parameters and the steps that the model's own system has tabulated."""
        if plain.T is self._table:
            return
        if plain.model is not self.form.model:
            self.form = Form(plain.model, self.form.is_deciding)
            self.system.take_values(self.form.variant)
        self.system.load_steps(plain.origin, (len(plain.T) - 1) // plain.substeps)
        self.form.prepare(self.system)
        self._table = plain.T

    def face(self, step: int, state: Floats, previous: Floats, controls: Floats) -> None:
        form, system, count = self.form, self.system, controls.shape[1]
        self.step, self.row, self.steps = step, step - system.origin, len(controls)
        self.ddp.row, self.ddp.steps, self.size = self.row, self.steps, self.steps * system.controls
        self.start[: len(state)], self.start[len(state) :] = state, form.extra_states(previous)
        self.tracer.X[0] = self.start[:, None]
        self.applies = form.applies(step, self.steps, previous)
        self.columns = form.columns(system, self.row, self.steps)
        self.lower, self.upper = form.bounds(self.steps)
        self.plan = self.x[: self.size].reshape(self.steps, -1)
        self.x[:] = 0.0
        self.plan[:, :count], self.plan[:, count:] = controls, form.decisions
        # Only a bound that no decision moves has a barrier.
        is_open = (np.arange(system.controls) < count) & (system.lower < system.upper)
        self.has_barrier = is_open & np.isfinite([system.lower, system.upper])

    def move_inside(self, share: float, everywhere: bool) -> None:
        """By this share of each control's range: those that are that near a bound, or are on it."""
        lower, upper, plan = self.lower, self.upper, self.plan
        if not everywhere and ((lower < plan) & (plan < upper) | (lower == upper)).all():
            return
        width, size = upper[0] - lower[0], abs(plan).max(axis=0)
        margin = share * np.where(width < NO_BOUND, width, np.where(size > 0.0, size, 1.0))
        below, above = margin * self.has_barrier
        inside = np.clip(plan, lower + below, upper - above)
        np.copyto(plan, inside, where=everywhere | (plan <= lower) | (plan >= upper))

    def set_box(self, objective: Objective, has_barrier: bool) -> None:
        """Under a barrier, a step that the box clamped would lose its feedback."""
        width = (self.upper - self.lower)[0] * _OPEN
        below, above = np.where(self.has_barrier & has_barrier, width, 0.0)
        objective.size, objective.box[:] = self.size, 0.0
        objective.box[0, : self.size] = (self.lower - below).ravel()
        objective.box[1, : self.size] = (self.upper + above).ravel()

    def write(self, weights: Weights, margins: Floats | float = 0.0) -> None:
        """Kinks are rounded off as much as the barrier rounds the constraints."""
        columns, system = self.columns, self.system
        columns.penalties[:], columns.shifts[:] = weights.penalties, weights.shifts + margins
        columns.softness[:], columns.barrier[:] = weights.softness, weights.barrier
        system.P[: system.kinks] = weights.level * self.extents

    def clear(self) -> None:
        self.columns.penalties[:] = self.columns.barrier[:] = 0.0

    def trace(self) -> tuple[float, Floats]:
        """With no noise: the plan's cost, and its relations."""
        self.clear()
        cost = follow(self.tracer, View(self.x, Floats), self.row, self.steps)  # type: ignore[arg-type]
        return cost, self.tracer.values[: 2 * self.steps + 2 : 2, :, 0].copy()

    def sizes(self) -> Floats:
        """After `trace`: how large each relation's sides become."""
        sizes = self.tracer.values[1 : 2 * self.steps + 2 : 2, :, 0]
        return np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)

    def measure_kinks(self) -> None:
        """On the paths in the tracer."""
        if self.system.kinks:
            measure_kinks(self.tracer, self.row, self.steps)
            found = self.tracer.extents
            self.extents[:] = np.where(found > 0.0, found, 1.0)


class Rounds:
    """A kind of round writes its weights, and then calls `descend`."""

    def __init__(self, window: Window, objective: Objective) -> None:
        self.window, self.x, self.objective = window, window.x, objective
        self.minimiser = Minimiser(objective, window.x, window.ddp)
        self.verifies = self.is_cold = True
        self.limit: float = math.inf  # on the minimiser's iterations, over all rounds

    def face(self) -> None:
        window = self.window
        self.applies, self.bounds = window.applies, window.steps * int(window.has_barrier.sum())
        window.set_box(self.objective, has_barrier=True)
        self.limit = math.inf
        descent = self.minimiser.descent
        for vector in (descent.gradient, descent.trial, descent.trial_gradient, descent.direction):
            vector[window.size :] = 0.0
        spread_scales(descent)

    def allow(self, iterations: float) -> None:
        self.limit = self.minimiser.iterations + iterations

    @property
    def is_spent(self) -> bool:
        return self.minimiser.iterations >= self.limit

    def forget(self) -> None:
        """The plan has been replaced."""
        self.is_cold = self.verifies = True

    def minimise(self, weights: Weights) -> Round:
        raise NotImplementedError

    def _is_jammed(self) -> bool:
        """Was the last step stopped by the barrier, as when a control has crept up to a bound?"""
        window, descent = self.window, self.minimiser.descent
        trial = descent.blocked[: window.size].reshape(window.plan.shape)
        is_outside = np.array([trial <= window.lower, trial >= window.upper])
        is_bounded = abs(descent.cost) < NO_BOUND * self.minimiser.options.least_scale
        return bool(
            descent.is_blocked and is_bounded and (is_outside & window.has_barrier[:, None]).any()
        )

    def descend(
        self, weights: Weights, measure: Callable[[], tuple[float, Floats, Floats]]
    ) -> Round:
        minimiser, descent, options = self.minimiser, self.minimiser.descent, self.minimiser.options
        if self.window.host.late:
            return Round(TIME_LIMIT, *measure())
        refresh(descent)
        if descent.cost == math.inf:
            return Round(NOT_FINITE, *measure())
        if self.is_cold:
            descent.scales[:] = 0.0
            restart(minimiser)
        forget(minimiser.history)
        # The barrier makes the cost's own size meaningless, so the scale is given outright.
        scale = max(weights.allowed, _STALL_SCALE * weights.allowed / weights.level, descent.spread)
        self.objective.constant, options.start_cost = descent.cost + scale, -math.inf
        options.share, options.least_scale = weights.allowed / scale, scale
        options.limit = int(min(minimiser.iterations + _ITERATIONS, self.limit))
        options.verifies, minimiser.is_hard = self.verifies and weights.is_last, True
        status = minimiser.run()
        for _ in range(_RECENTRINGS):
            if status != NOT_FINITE or not self._is_jammed():
                break
            self.window.move_inside(_RECENTRED * weights.level, everywhere=True)
            refresh(descent)
            restart(minimiser)
            minimiser.is_hard = True
            status = minimiser.run()
        if status == NOT_FINITE and self._is_jammed():
            status = STALLED
        self.is_cold = status == NOT_FINITE
        return Round(status, *measure())


class Nominal(Rounds):
    """`margins` are added to the relations, to stand for a spread that this path does not have."""

    def __init__(self, window: Window) -> None:
        self.batch = batch = Batch(window.system, window.host, window.capacity, LANES, reused=True)
        super().__init__(window, batch.objective)
        batch.count, batch.blocks, batch.weights[:] = LANES, 1, 1.0 / LANES
        batch.drawn, batch.centre = True, window.ddp.start  # and so its noise stays zero
        self.margins: Floats | float = 0.0

    def face(self) -> None:
        super().face()
        window, batch, self.margins = self.window, self.batch, 0.0
        batch.row, batch.steps, batch.size = window.row, window.steps, window.size
        batch.starts[0] = window.start[:, None]

    def minimise(self, weights: Weights) -> Round:
        self.window.write(weights, self.margins)
        return self.descend(weights, self.measure)

    def measure(self) -> tuple[float, Floats, Floats]:
        cost, values = self.window.trace()
        return cost, values + self.margins, self.window.tolerances
