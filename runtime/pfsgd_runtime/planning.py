"""`plan`: the best open-loop plan from the initial belief."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfsgd_runtime.errors import ComputationError, warn_of
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.loop.agent import (
    FILTER_KERNELS,
    Agent,
    decide,
    planner_kernels,
    start_agent,
    take_in,
)
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native import Floats, Host, View
from pfsgd_runtime.results import Array, Plan
from pfsgd_runtime.settings import Solver, checked_seed, thread_count
from pfsgd_runtime.solver.evaluation import Verdict, judge
from pfsgd_runtime.system import System, tabulated


def plan(
    model: Model,
    *,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    **solver: Any,
) -> Plan:
    """Find the controls with the least expected cost, if nothing will be measured.

    Other keywords are settings of the `solver` section. With `lookahead`, each step is the first of
    its own window's plan. `progress` is called with the fraction done.
    """
    settings = checked_model(model).solver.updated(solver)
    result = best_plan(model, settings, checked_seed(seed), Host(thread_count(threads), progress))
    warn_of(result.warnings)
    return result


def best_plan(model: Model, solver: Solver, seed: int, host: Host) -> Plan:
    window = min(model.lookahead or model.steps, model.steps)
    system = tabulated(model, planner_kernels(solver) + FILTER_KERNELS * (window < model.steps))
    is_random = bool(model.noises) or Prior(model).is_random
    agent, controls, converged = _solve(system, host, solver, seed, window)
    verdict = judge(system, host, controls, seed, is_random)
    advice = (
        "A better plan may exist. If the plant is unstable, set time.lookahead; if the cost has a "
        "kink or a jump, smooth it; if it has no lower limit, bound the controls."
    )
    automatic = Solver(particles=solver.particles)
    if solver != automatic and model.controls:
        # Settings fix the work, not the outcome, so the default method says how good this is.
        _, best, converged = _solve(system, host, automatic, seed, window)
        guess = np.tile(system.guess, (model.steps, 1))
        yardsticks = [_cost_of(system, host, other, seed, is_random) for other in (best, guess)]
        if not _is_as_good(verdict, *yardsticks):
            converged = False
            advice = (
                f"It costs {verdict.cost:.6g}, and the default solver's {yardsticks[0]:.6g}. "
                "Raise solver.iterations or solver.batch, or leave the solver's settings out."
            )
    return Plan(
        model=model,
        warnings=() if converged else (f"the plan did not converge. {advice}",),
        converged=converged,
        iterations=agent.planner.descent.iterations,
        path_steps=agent.planner.batch.path_steps,
        t=model.times(),
        controls=controls,
        **verdict._asdict(),
    )


def _solve(
    system: System, host: Host, solver: Solver, seed: int, window: int
) -> tuple[Agent, Array, bool]:
    model = system.model
    is_whole = window == model.steps
    agent = Agent(system, host, solver, "belief", window, model.steps, thorough=is_whole)
    start_agent(agent, seed, 0)
    controls, converged = np.zeros((model.steps, system.controls)), True
    nothing = View(np.full(system.measurements, np.nan), Floats)
    for step in range(1 if is_whole else model.steps):
        host.done = step / model.steps
        decide(agent)
        if agent.planner.failed:
            raise ComputationError(agent.why_no_plan())
        converged &= agent.planner.converged
        ahead = controls[step : step + window]
        ahead[:] = agent.planner.descent.plan[: ahead.size].reshape(ahead.shape)
        if not is_whole:
            take_in(agent, View(agent.control, Floats), nothing)  # type: ignore[arg-type]
            if agent.filter.failed:
                raise ComputationError(agent.filter.failure())
    return agent, controls, converged


def _cost_of(system: System, host: Host, controls: Array, seed: int, is_random: bool) -> float:
    try:
        return judge(system, host, controls, seed, is_random).cost
    except ComputationError:
        return np.inf


def _is_as_good(verdict: Verdict, best: float, guess: float) -> bool:
    """Within 0.5% of the best cost, and within 0.1% (with noise, 0.5%) of the gap to it."""
    allowed = 5e-3 * abs(best)
    if (gap := guess - best) < np.inf:
        allowed = min((5e-3 if verdict.cost_se else 1e-3) * gap, max(allowed, 1e-9 * gap))
    return verdict.cost - best <= max(allowed, 1e-12 * abs(best))
