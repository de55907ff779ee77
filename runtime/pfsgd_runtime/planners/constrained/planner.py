"""`Constrained`: the planner for a model that has constraints, rates or decisions.

It takes the plan through the rounds of the augmented Lagrangian, on the model's `constrained` form.
A cold plan measures the problem's scales and searches among local minima. A warm one goes on from
the plan and the multipliers of the step before. Last, each control is moved into its rate, which
the rounds keep only to a tolerance.
"""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.native import Floats, Method, Struct, call_method, jit
from pfsgd_runtime.optimise.lagrangian import FIRST_STIFFNESS, Lagrangian
from pfsgd_runtime.optimise.status import INFEASIBLE, ITERATION_LIMIT, NOT_FINITE
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.constrained import failure, scales
from pfsgd_runtime.planners.constrained.form import Form
from pfsgd_runtime.planners.constrained.results import RunCheck, constraint_results, decisions_of
from pfsgd_runtime.planners.constrained.rounds import Nominal, Rounds, Window
from pfsgd_runtime.planners.constrained.search import INSIDE, Candidate, Search
from pfsgd_runtime.planners.evaluation import evaluate_plan
from pfsgd_runtime.planners.planner import Fields, Planner, fields_of
from pfsgd_runtime.randomness import stream_key
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.system import tabulated

# Shares of the cost scale that a plan may lose
_FINAL_ACCURACY, _LOOP_ACCURACY = 1e-7, 1e-5
_FINAL_RIVALS, _FINAL_HOPS, _LOOP_RIVALS = 3, 3, 2
_SEARCH_EVERY = 8  # steps, at least
# A warm plan first tries the last level. If that takes more iterations than this, too much has
# changed for so low a barrier, and the level goes back up.
_WARM_ITERATIONS, _WARM_LEVEL = 8, 1e-2
_WARM_STIFFNESS = 1e5  # the most that is then kept


class Constrained(Struct):
    planner: Planner
    # Carried between plans, with the Lagrangian
    planned_at: int
    searched_at: int

    def __init__(self, planner: Planner, solver: Solver) -> None:
        check_settings(solver)
        super().__init__(planner=planner)
        if planner.system.noises or Prior(planner.system.model).is_random:
            raise InputError("constraints, rates and decisions need a problem with nothing random")
        form = Form(planner.system.model, is_deciding=planner.is_final)
        self.window = window = Window(form, planner.host, planner.window)
        self.lagrangian = Lagrangian(planner.window, form.is_equality, form.is_hard)
        self.nominal = Nominal(window)
        rivals, hops = (_FINAL_RIVALS, _FINAL_HOPS) if planner.is_final else (_LOOP_RIVALS, 1)
        self.search = Search(self.nominal, rivals, hops)
        self.accuracy = _FINAL_ACCURACY if planner.is_final else _LOOP_ACCURACY
        self.rounds: Rounds = self.nominal
        self.prices = np.zeros(form.count)  # the multipliers of the steps taken so far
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
        )

    def prepare(self) -> None:
        """A plan for the model's first guess reaches all the code that a later one can."""
        self.window.ddp.prepare()

    def explain(self) -> str:
        return failure.explain(self.window, self.lagrangian, self.planner.status)

    def results(self, controls: Floats, seed: int) -> dict[str, Any]:
        """The fields of a `Plan`, once every window has been planned."""
        planner, model, form = self.planner, self.decided, self.window.form
        system = planner.system
        if model is not system.model:
            system = tabulated(model, ("forward", "backward"))
        evaluation, check = (
            evaluate_plan(system, planner.host, controls, seed, False),
            RunCheck(model),
        )
        prices = {name: self.prices[own] for name, own in form.by_name(hard=True)}
        return evaluation._asdict() | {
            "model": model,
            "t": model.times(),
            "controls": controls,
            "decisions": decisions_of(model),
            "constraints": constraint_results(
                check.form, check.values(evaluation.states, controls)
            ),
            "multipliers": {name: float(own.sum()) for name, own in prices.items() if own.any()},
        }

    def _add_prices(self) -> None:
        """Under a barrier no multiplier is zero, but an inactive one is less than its slack."""
        window, lagrangian, form = self.window, self.lagrangian, self.window.form
        rows = window.steps + 1 if self.planner.is_final else 2
        multipliers, last = lagrangian.multipliers[:rows], lagrangian.last
        forces = (
            multipliers * lagrangian.scales * window.applies.sum(axis=0) / lagrangian.cost_scale
        )
        slacks = -(last.values + last.tolerances)[:rows] / lagrangian.scales
        active = np.where(form.is_equality | (forces > slacks), multipliers, 0.0)
        is_whole = self.planner.is_final
        self.prices += active.sum(axis=0) if is_whole else np.where(form.has_control, *active)

    def plan(self, belief: Particles) -> None:
        planner, window = self.planner, self.window
        window.follow(planner.system)
        form, minimiser = window.form, self.nominal.minimiser
        previous = form.previous if np.isnan(planner.applied).any() else planner.applied
        window.face(planner.step, belief.mean, previous, planner.controls())
        self.nominal.face()
        minimiser.iterations = self.nominal.batch.path_steps = window.ddp.path_steps = 0
        with np.errstate(all="ignore"):
            status = NOT_FINITE if planner.is_new else self._plan_warm()
            if status == NOT_FINITE:
                status = self._plan_cold()
            elif self._is_search_due():
                status = self._search(status)
        self._publish(status, previous)

    def _publish(self, status: int, previous: Floats) -> None:
        planner, window, controls = self.planner, self.window, self.planner.controls()
        planner.status, planner.is_new, self.planned_at = status, False, planner.step
        planner.failed = not math.isfinite(self.lagrangian.last.cost + window.x.sum())
        planner.iterations += self.nominal.minimiser.iterations
        planner.path_steps += self.nominal.batch.path_steps + window.ddp.path_steps
        if planner.failed:
            return
        self._add_prices()
        self.decided, form = window.form.model, window.form
        if form.is_deciding:
            self.decided = form.decided(window.plan[0, controls.shape[1] :])
            form = Form(self.decided, is_deciding=False)
            previous = form.previous
        controls[:] = form.within_rates(window.plan[:, : controls.shape[1]], previous)

    def _plan_cold(self) -> int:
        window, lagrangian = self.window, self.lagrangian
        window.move_inside(INSIDE, everywhere=True)
        window.system.P[: window.system.kinks] = 1e-100
        if not math.isfinite(window.trace()[0]):
            self.search.make_finite()
            window.move_inside(INSIDE, everywhere=True)
        scales.measure(window, lagrangian)
        lagrangian.reset()
        self.nominal.is_cold = self.nominal.verifies = True
        return self._search(lagrangian.solve(self.nominal, self.accuracy))

    def _search(self, status: int) -> int:
        planner = self.planner
        best = Candidate.of(self.nominal, self.lagrangian, status)
        self.nominal.verifies = True
        best = self.search.improve(best, self.accuracy, stream_key(planner.key, planner.step, 2))
        vars(self.lagrangian).update(vars(best.lagrangian))
        self.searched_at, planner.is_revised = planner.step, planner.host.late
        return best.status

    def _is_search_due(self) -> bool:
        """Might another minimum be the best by now?"""
        planner, waited = self.planner, self.planner.step - self.searched_at
        has_moved = planner.recedes and 2 * waited >= planner.steps
        is_doubted = planner.is_revised or has_moved or planner.status == INFEASIBLE
        return waited >= _SEARCH_EVERY and is_doubted and not planner.host.late

    def _plan_warm(self) -> int:
        window, lagrangian, rounds = self.window, self.lagrangian, self.nominal
        lagrangian.advance(self.planner.step - self.planned_at, window.applies)
        window.move_inside(lagrangian.level, everywhere=False)
        start, multipliers = window.x.copy(), lagrangian.multipliers.copy()
        rounds.verifies, rounds.is_cold = False, False
        if lagrangian.level < _WARM_LEVEL:
            rounds.limit = _WARM_ITERATIONS
            status = lagrangian.solve(
                rounds, self.accuracy, lambda: lagrangian.last.status == ITERATION_LIMIT
            )
            if status != ITERATION_LIMIT:
                return status
            window.x[:], lagrangian.multipliers[:] = start, multipliers
            lagrangian.level = _WARM_LEVEL
            lagrangian.stiffness.clip(FIRST_STIFFNESS, _WARM_STIFFNESS, out=lagrangian.stiffness)
            window.move_inside(INSIDE, everywhere=True)
        return lagrangian.solve(rounds, self.accuracy)


def check_settings(solver: Solver) -> None:
    """The paper's methods take plain gradient steps, which cannot keep a constraint."""
    fixed = {"step_size": solver.step_size, "iterations": solver.iterations}
    given = [f"solver.{name}" for name, value in fixed.items() if value is not None]
    if solver.method != "sgd" or given:
        culprit = given[0] if solver.method == "sgd" else f"solver.method {solver.method!r}"
        raise InputError(
            f"{culprit} cannot keep constraints or rates, or take decisions; leave it out, "
            "or write the limits as penalties in the cost and the decisions as parameters"
        )


@jit
def _improve(constrained: Constrained, belief: Particles) -> None:
    call_method(constrained, "plan", (belief,))
