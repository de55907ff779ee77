"""`plan`: the best plan from the initial belief."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.accuracy import check_plan, expect_check
from pfsgd_runtime.errors import ComputationError, warn_of
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.logs.inputs import with_inputs
from pfsgd_runtime.loop.agent import FILTER_KERNELS, Agent, decide, start_agent, take_in
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.model.hazards import rounding_warnings
from pfsgd_runtime.native import Floats, Host, View
from pfsgd_runtime.optimise.status import (
    CONVERGED,
    INFEASIBLE,
    ITERATION_LIMIT,
    NOT_FINITE,
    STATUSES,
)
from pfsgd_runtime.planners.evaluation import evaluate_plan
from pfsgd_runtime.planners.methods import choose_method, planner_kernels
from pfsgd_runtime.planners.planner import Planner, start_planner
from pfsgd_runtime.planners.policy.choice import counts_on_feedback
from pfsgd_runtime.planners.saa import Saa, local_gain
from pfsgd_runtime.results import Array, Plan
from pfsgd_runtime.settings import Solver, checked_seed, thread_count
from pfsgd_runtime.system import tabulated

_MORE_WORK = (
    "A few more steps on fresh paths improve it. "
    "Raise solver.iterations or solver.batch, or leave the solver's settings out."
)


class _Outcome(NamedTuple):
    status: int = CONVERGED
    reason: str = ""


def plan(
    model: Model,
    *,
    seed: int = 0,
    inputs: Any = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    **solver: Any,
) -> Plan:
    """Find the controls with the least expected cost, if nothing will be measured.

    Other keywords are settings of the `solver` section. With `lookahead`, each step is the first of
    its own window's plan. With `policy="feedback"` the plan counts on the measurements, has gains,
    and covers the whole horizon at once. `progress` is called with the fraction done.
    `inputs` is a table of their series: a path, a frame or a mapping.
    """
    model = with_inputs(checked_model(model), inputs)
    settings = model.solver.updated(solver)
    solve = _feedback_plan if counts_on_feedback(model, settings, None) else best_plan
    expect_check(model)
    result = solve(model, settings, checked_seed(seed), Host(thread_count(threads), progress))
    model = result.model  # with its decisions taken
    controls = result.controls.clip(model.lower, model.upper)
    held = () if result.gains is None else (result.states, result.spreads)
    doubts = check_plan(model, controls, result.cost, *held)
    doubts += tuple(rounding_warnings(model, result.t, result.states, controls))
    if settings.policy == "feedback" and result.gains is None:  # nothing is measured
        gains = np.zeros((*controls.shape, len(model.states)))
        result = replace(result, gains=gains, reference=result.states[:-1])
    return replace(result, warnings=warn_of(doubts + result.warnings))


def _feedback_plan(model: Model, solver: Solver, seed: int, host: Host) -> Plan:
    from pfsgd_runtime.planners.policy.final import best_policy

    return Plan(model=model, t=model.times(), **best_policy(model, solver, seed, host))


def with_decisions_taken(
    model: Model, solver: Solver, seed: int, host: Host, feedback: str | None = None
) -> Model:
    """A loop fixes the decisions before it starts, by a plan for the whole horizon."""
    if not model.decisions:
        return model
    whole = model.with_settings({"time.lookahead": None})
    use = "decisions" if feedback in ("belief", "state") else None
    return model.with_parameters(**best_plan(whole, solver, seed, host, use).decisions)


def best_plan(model: Model, solver: Solver, seed: int, host: Host, use: str | None = None) -> Plan:
    window = min(model.lookahead or model.steps, model.steps)
    if window < model.steps:
        model = with_decisions_taken(model, solver, seed, host)
    system = tabulated(model, planner_kernels(solver) + FILTER_KERNELS * (window < model.steps))
    planner = Planner(system, host, window, is_final=window == model.steps)
    choose_method(planner, solver, use)
    controls, outcome = _plan_each_window(
        Agent(planner, solver, "belief", model.steps), solver, seed
    )
    is_random = bool(model.noises) or Prior(model).is_random
    if model.has_limits:
        fields = planner.method.results(controls, seed)  # type: ignore[attr-defined]
    else:
        evaluation = evaluate_plan(system, host, controls, seed, is_random)
        fields = {"model": model, "t": model.times(), "controls": controls, **evaluation._asdict()}
    verdict = "is infeasible" if outcome.status == INFEASIBLE else "did not converge"
    return Plan(
        warnings=(f"the plan {verdict}. {outcome.reason}",) if outcome.reason else (),
        status=STATUSES[outcome.status],
        converged=outcome.status == CONVERGED,
        iterations=planner.iterations,
        path_steps=planner.path_steps,
        **fields,
    )


def _plan_each_window(agent: Agent, solver: Solver, seed: int) -> tuple[Array, _Outcome]:
    """The controls, and the outcome of the first window that did not converge."""
    planner, system, steps = agent.planner, agent.system, agent.last_step
    start_agent(agent, seed, 0)
    controls, outcome = np.zeros((steps, system.controls)), _Outcome()
    nothing = View(np.full(system.measurements, np.nan), Floats)
    # Settings fix the work, not the outcome, so the test of optimality is then made apart.
    is_set = system.controls and (solver.batch or not solver.stops_by_itself)
    tester = (
        Saa(Planner(system, planner.host, planner.window, planner.is_final), Solver())
        if is_set and not system.model.has_limits
        else None
    )
    for step in range(1 if planner.is_final else steps):
        planner.host.done = step / steps
        decide(agent)
        if planner.failed:
            raise ComputationError(agent.why_no_plan())
        controls[step : step + planner.window] = planner.controls()
        if outcome.status == CONVERGED:
            outcome = _outcome(agent, tester)
        if not planner.is_final:
            take_in(agent, View(agent.control, Floats), nothing)  # type: ignore[arg-type]
            if agent.filter.failed:
                raise ComputationError(agent.filter.failure())
    return controls, outcome


def _outcome(agent: Agent, tester: Saa | None) -> _Outcome:
    planner = agent.planner
    if tester is None or planner.status == NOT_FINITE:
        is_done = planner.status == CONVERGED
        return _Outcome() if is_done else _Outcome(planner.status, planner.method.explain())
    start_planner(tester.planner, planner.key)
    tester.planner.step, tester.planner.steps = planner.step, planner.steps
    tester.planner.plan[:] = planner.plan
    return (
        _Outcome()
        if local_gain(tester, agent.belief) <= 1
        else _Outcome(ITERATION_LIMIT, _MORE_WORK)
    )
