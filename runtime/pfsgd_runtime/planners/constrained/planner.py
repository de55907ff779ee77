"""`Constrained`: the planner for a model that has constraints, rates or decisions.

It takes the plan through the rounds of the augmented Lagrangian, on the model's `constrained` form.
A cold plan measures the problem's scales and searches among local minima. A warm one goes on from
the plan and the multipliers of the step before. Last, each control is moved into its rate, which
the rounds keep only to a tolerance.
"""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.native import Floats, Method, Struct, call_method, jit
from pfsgd_runtime.optimise.lagrangian import FIRST_STIFFNESS, Lagrangian
from pfsgd_runtime.optimise.status import INFEASIBLE, ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.constrained import failure, scales
from pfsgd_runtime.planners.constrained.chance import Sampled
from pfsgd_runtime.planners.constrained.choice import check_settings, feedback_of, is_random
from pfsgd_runtime.planners.constrained.form import Form
from pfsgd_runtime.planners.constrained.results import RunCheck, constraint_results, decisions_of
from pfsgd_runtime.planners.constrained.rounds import Nominal, Rounds, Window
from pfsgd_runtime.planners.constrained.search import INSIDE, Candidate, Search
from pfsgd_runtime.planners.evaluation import evaluate_plan
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of
from pfsgd_runtime.randomness import EVALUATION, stream_key
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.system import System, tabulated

# Shares of the cost scale that a plan may lose
_FINAL_ACCURACY, _LOOP_ACCURACY = 1e-7, 1e-5
_SAMPLED = 100.0  # times as much under uncertainty, where sampling loses more
_BEYOND, _BEYOND_IN_A_PLAN = 10, 500  # particles beyond a quantile, at least
_FINAL_RIVALS, _FINAL_HOPS, _LOOP_RIVALS = 3, 3, 2
_SEARCH_EVERY = 8  # steps, at least
# A warm plan first tries the last level. If that takes more iterations than this, too much has
# changed for so low a barrier, and the level goes back up.
_WARM_ITERATIONS, _WARM_LEVEL = 25, 1e-2
_WARM_STIFFNESS = 1e6  # the most that a plan inherits, since the rounds only ever raise it


class Constrained(Struct):
    """`feedback` is what a closed loop plans from, or None for `plan`."""

    planner: Planner
    # Carried between plans, with the Lagrangian
    planned_at: int
    searched_at: int

    def __init__(self, planner: Planner, solver: Solver, feedback: str | None = None) -> None:
        check_settings(solver)
        super().__init__(planner=planner)
        model, is_final = planner.system.model, planner.is_final
        form = Form(model, is_deciding=is_final)
        self.window = window = Window(form, planner.host, planner.window)
        self.lagrangian = Lagrangian(planner.window, form.is_equality, form.is_hard)
        self.nominal, self.sampled = Nominal(window), None
        if is_random(model):
            self.sampled = Sampled(
                window, is_final, feedback_of(model, solver, feedback), solver.batch
            )
            self.sampled.is_precise |= feedback is None  # no measurement corrects its errors
            beyond = _BEYOND_IN_A_PLAN if feedback is None else _BEYOND
            planner.least_particles = 1 if is_final else math.ceil(beyond / self.sampled.least_risk)
        rivals, hops = (_FINAL_RIVALS, _FINAL_HOPS) if is_final else (_LOOP_RIVALS, 1)
        self.search = Search(self.nominal, rivals, hops)
        self.prices = (
            np.zeros(form.count) if feedback in (None, "decisions") else None
        )  # multipliers, summed
        self.decided = model
        planner.improve = Method(_improve, self)

    def fields(self) -> Fields:
        minimiser = self.nominal.minimiser
        return (
            fields_of(self, "planned_at", "searched_at")
            | fields_of(
                self.lagrangian, "multipliers", "stiffness", "scales", "cost_scale", "level"
            )
            | fields_of(self.window, "tolerances", "extents")
            | fields_of(minimiser, "damping", "gauss_newton_for")
            | {"control_scales": (minimiser.descent, "scales")}
            | (self.sampled.fields() if self.sampled else {})
        )

    def prepare(self) -> None:
        for part in (self.window, self.search, self.sampled):
            if part is not None:
                part.prepare()

    def explain(self) -> str:
        return failure.explain(self.window, self.lagrangian, self.planner.status)

    def plan(self, belief: Particles) -> None:
        planner, window, sampled = self.planner, self.window, self.sampled
        if not (planner.system.controls or planner.is_final):
            return  # the decisions are taken, and nothing is left to choose
        window.follow(planner.system)
        previous = window.form.previous if np.isnan(planner.applied).any() else planner.applied
        window.face(planner.step, belief.mean, previous, planner.controls())
        self.nominal.face()
        self.rounds: Rounds = self.nominal
        self.accuracy = _FINAL_ACCURACY if planner.is_final else _LOOP_ACCURACY
        if sampled and (planner.is_final or planner.system.noises or belief.std.any()):
            passed = None if planner.is_new else planner.step - self.planned_at
            sampled.draw(belief, stream_key(planner.key, planner.step, 0), passed)
            self.rounds, self.accuracy = sampled, _SAMPLED * self.accuracy
        minimisers = {self.nominal.minimiser, self.rounds.minimiser}
        for minimiser in minimisers:
            minimiser.iterations = self.nominal.batch.path_steps = window.ddp.path_steps = 0
            if planner.is_new:
                minimiser.descent.scales[:] = 0.0
        with np.errstate(all="ignore"):
            status = NOT_FINITE if planner.is_new else self._plan_warm()
            if status == NOT_FINITE:
                status = self._search(self._plan_cold())
            elif self._is_search_due(status):
                status = self._search(status)
            self._publish(status, previous)
        planner.iterations += sum(minimiser.iterations for minimiser in minimisers)
        planner.path_steps += self.nominal.batch.path_steps + window.ddp.path_steps
        if self.rounds is sampled:
            planner.path_steps += sampled.paths.path_steps + sampled.large.paths.path_steps

    def _plan_cold(self) -> int:
        window, lagrangian, rounds = self.window, self.lagrangian, self.rounds
        window.move_inside(INSIDE, everywhere=True)
        window.system.P[: window.system.kinks] = 1e-100
        if not math.isfinite(window.trace()[0]):
            self.search.make_finite()
            window.move_inside(INSIDE, everywhere=True)
        scales.measure(window, lagrangian)
        lagrangian.reset()
        rounds.forget()
        return lagrangian.solve(rounds, self.accuracy)

    def _plan_warm(self) -> int:
        window, lagrangian, rounds = self.window, self.lagrangian, self.rounds
        lagrangian.advance(self.planner.step - self.planned_at, window.applies)
        lagrangian.stiffness.clip(FIRST_STIFFNESS, _WARM_STIFFNESS, out=lagrangian.stiffness)
        window.move_inside(lagrangian.level, everywhere=False)
        rounds.verifies, rounds.is_cold = False, not rounds.minimiser.descent.scales.any()
        if lagrangian.level < _WARM_LEVEL:
            multipliers = lagrangian.multipliers.copy()
            rounds.allow(_WARM_ITERATIONS)
            status = lagrangian.solve(rounds, self.accuracy, lambda: rounds.is_spent)
            rounds.allow(math.inf)
            if status != ITERATION_LIMIT:
                return status
            lagrangian.multipliers[:], lagrangian.level = multipliers, _WARM_LEVEL
        window.move_inside(INSIDE, everywhere=True)
        return lagrangian.solve(rounds, self.accuracy)

    def _is_search_due(self, status: int) -> bool:
        """Might another minimum be the best by now?"""
        planner, waited = self.planner, self.planner.step - self.searched_at
        has_moved = planner.recedes and 2 * waited >= planner.steps
        is_doubted = planner.is_revised or has_moved or status == INFEASIBLE
        return waited >= _SEARCH_EVERY and is_doubted and not planner.host.late

    def _search(self, status: int) -> int:
        planner, sampled = self.planner, self.sampled
        best = Candidate.of(self.rounds, self.lagrangian, status)
        key = stream_key(planner.key, planner.step, 2)
        if self.rounds is not sampled:
            best = self.search.improve(best, self.accuracy, key)
        elif best.violation < math.inf and status != TIME_LIMIT:
            best = self._search_with_margins(sampled, best, key)
        self.window.x[:] = best.x
        vars(self.lagrangian).update(vars(best.lagrangian))
        self.searched_at, planner.is_revised = planner.step, planner.host.late
        return best.status

    def _search_with_margins(self, sampled: Sampled, best: Candidate, key: int) -> Candidate:
        """Along the nominal trajectory, with the margins that the plan in hand has."""
        nominal, search, lagrangian = self.nominal, self.search, self.search.fresh(best)
        nominal.margins, policy = sampled.margins(), [each.copy() for each in sampled.policy()]
        nominal.forget()
        own = Candidate.of(nominal, lagrangian, lagrangian.solve(nominal, self.accuracy))
        found = search.improve(own, self.accuracy, key)
        if found is own and (found.violation or not best.violation):
            return best
        self.window.move_inside(INSIDE, everywhere=True)
        sampled.forget()
        lagrangian = search.fresh(found)
        rival = Candidate.of(sampled, lagrangian, lagrangian.solve(sampled, self.accuracy))
        if rival.beats(best):
            return rival
        for array, kept in zip(sampled.policy(), policy, strict=True):
            array[:] = kept
        return best

    def _publish(self, status: int, previous: Floats) -> None:
        planner, window, controls = self.planner, self.window, self.planner.controls()
        planner.status, planner.is_new, self.planned_at = status, False, planner.step
        planner.failed = not math.isfinite(self.lagrangian.last.cost + window.x.sum())
        planner.failed |= not np.isfinite(self.lagrangian.last.values[window.applies]).all()
        if planner.failed:
            planner.status = NOT_FINITE
            return
        if self.prices is not None:
            self.prices += self._prices()
        self.decided, form = window.form.model, window.form
        if form.is_deciding:
            self.decided = form.decided(window.plan[0, controls.shape[1] :])
            form = Form(self.decided, is_deciding=False)
            previous = form.previous
        controls[:] = form.within_rates(window.plan[:, : controls.shape[1]], previous)

    def _prices(self) -> Floats:
        """Under a barrier no multiplier is zero, but an inactive one is less than its slack."""
        window, lagrangian, form = self.window, self.lagrangian, self.window.form
        rows = window.steps + 1 if self.planner.is_final else 2
        multipliers, last = lagrangian.multipliers[:rows], lagrangian.last
        forces = (
            multipliers * lagrangian.scales * window.applies.sum(axis=0) / lagrangian.cost_scale
        )
        slacks = -(last.values + last.tolerances)[:rows] / lagrangian.scales
        active = np.where(form.is_equality | (forces > slacks), multipliers, 0.0)
        if self.planner.is_final:
            return np.asarray(active.sum(axis=0))
        return np.where(form.has_control, active[0], active[1])

    def results(self, controls: Floats, seed: int) -> dict[str, Any]:
        """The fields of a `Plan`, once every window has been planned."""
        model, host, system = self.decided, self.planner.host, self.planner.system
        if model is not system.model:
            system = tabulated(model, ("forward", "backward"))
        assert self.prices is not None
        prices = {name: self.prices[own] for name, own in self.window.form.by_name(hard=True)}
        fields = {"model": model, "t": model.times(), "controls": controls}
        fields["decisions"] = decisions_of(model)
        fields["multipliers"] = {name: float(p.sum()) for name, p in prices.items() if p.any()}
        check, sampled = RunCheck(model), self.sampled
        if sampled is None or not sampled.quantiles.has_gains:
            fields |= evaluate_plan(system, host, controls, seed, sampled is not None)._asdict()
        if sampled is None:
            values = check.values(fields["states"], controls)
            return fields | {"constraints": constraint_results(check.form, values)}
        if not self.planner.is_final:
            sampled = self._whole_horizon(system, controls)
        with np.errstate(all="ignore"):
            found, own = sampled.fresh_results(stream_key(seed, 1, EVALUATION))
        constraints = constraint_results(check.form, found.values, found.chances)
        return fields | own | {"constraints": constraints}

    def _whole_horizon(self, system: System, controls: Floats) -> Sampled:
        form = Form(system.model, is_deciding=False)
        window = Window(form, self.planner.host, len(controls))
        window.follow(system)
        window.face(0, np.zeros(system.states), form.previous, controls)
        window.tolerances = self.window.tolerances
        window.system.P[: window.system.kinks] = 1e-100
        sampled = Sampled(window, is_final=True, feedback=None, batch=None)
        sampled.draw(None, 0, None)
        return sampled


@jit
def _improve(constrained: Constrained, belief: Particles) -> None:
    call_method(constrained, "plan", (belief,))
