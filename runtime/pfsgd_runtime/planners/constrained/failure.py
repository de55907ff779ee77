"""Say why a constrained plan failed: which constraints conflict, when, and by how much."""

from collections.abc import Iterator

import numpy as np

from pfsgd_runtime.model.domain import describe_point, explain_path
from pfsgd_runtime.native import Floats
from pfsgd_runtime.optimise.lagrangian import Lagrangian
from pfsgd_runtime.optimise.status import INFEASIBLE, ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT
from pfsgd_runtime.planners.constrained.rounds import Window

_IN_CONFLICT = 1e-3  # of the largest scaled violation: less is only the penalties' give
_AT_A_LIMIT = 1e-4  # of a control's range


def explain(window: Window, lagrangian: Lagrangian, status: int) -> str:
    if status == INFEASIBLE:
        return _conflict(window, lagrangian)
    if status == NOT_FINITE:
        return _not_finite(window)
    if status == TIME_LIMIT:
        return "Its time ran out. Raise time_budget, or shorten time.lookahead."
    reason = "Its iterations ran out" if status == ITERATION_LIMIT else "No step improves it"
    misses = "; ".join(_misses(window, lagrangian))
    return (
        f"{reason}{f', and {misses}' * bool(misses)}. If the cost, the dynamics or a constraint "
        "jumps, smooth the jump; if the plant is unstable, set or shorten time.lookahead."
    )


def _times(window: Window) -> Floats:
    model, form = window.form.model, window.form
    if form.is_deciding:
        model = form.decided(window.plan[0, len(model.controls) :])
    return np.asarray((window.step + np.arange(window.steps + 1)) * model.dt, np.float64)


def _misses(window: Window, lagrangian: Lagrangian) -> Iterator[str]:
    last, t = lagrangian.last, _times(window)
    violations = lagrangian.violations(last.values, window.applies)
    scaled = violations / lagrangian.scales
    is_missed = (violations > last.tolerances) & (scaled > _IN_CONFLICT * scaled.max(initial=0.0))
    for name, own in window.form.by_name(hard=False):
        if (steps := np.flatnonzero(is_missed[:, own].any(axis=1))).size:
            worst = violations[:, own].max(axis=1)
            text = f"`{name}` is missed by {worst.max():.3g} at t = {t[worst.argmax()]:.6g}"
            yield text + f" (and from t = {t[steps[0]]:.6g} to {t[steps[-1]]:.6g})" * (
                steps.size > 1
            )


def _limits_reached(window: Window, lagrangian: Lagrangian) -> Iterator[str]:
    """The bounds and rates that the least violating plan presses on."""
    form, plan, (lower, upper) = window.form, window.plan, (window.lower, window.upper)
    width = np.where(np.isfinite(upper - lower), upper - lower, abs(plan).max(axis=0))
    for side, gaps in (("min", plan - lower), ("max", upper - plan)):
        reached = np.count_nonzero(gaps < _AT_A_LIMIT * width, axis=0)
        names = (*form.model.controls, *form.limits.decisions)
        yield from (f"`{name}.{side}`" for name, is_on in zip(names, reached, strict=True) if is_on)
    is_tight = window.applies & (lagrangian.last.values > -_AT_A_LIMIT * lagrangian.scales)
    for name, own in form.by_name(hard=True):
        if form.is_hard[own].any() and is_tight[:, own].any():
            yield f"`{name}`"


def _conflict(window: Window, lagrangian: Lagrangian) -> str:
    reached = ", ".join(_limits_reached(window, lagrangian))
    misses = "; ".join(_misses(window, lagrangian))
    return (
        f"No plan was found that keeps every constraint. In the least violating one, {misses}"
        f"{f', with the plan held at {reached}' * bool(reached)}. Relax one of these, or allow "
        "more time. If a plan does exist, an `initial` nearer to it may find it."
    )


def _not_finite(window: Window) -> str:
    model, substeps = window.form.model, window.system.substeps
    cost, values = window.trace()
    fine, t = window.steps * substeps, _times(window)
    x = window.tracer.X[: fine + 1, : len(model.states), 0]
    u = window.tracer.U[:fine, : len(model.controls), 0]
    if not np.isfinite(cost + x.sum()):
        return explain_path(model, np.linspace(t[0], t[-1], fine + 1).tolist(), x, u)
    for step, k in np.argwhere(window.applies & ~np.isfinite(values))[:1]:
        point = describe_point(
            model, t[step], x[step * substeps], u[min(step * substeps, fine - 1)]
        )
        return (
            f"the constraint `{window.form.names[k]}` has no value at {point}.\n"
            "Guard each log, root and division in it, or give the controls a better `initial`."
        )
    return (
        "the cost falls without limit, or some paths leave the model's domain. Bound the controls "
        "or give them a cost, and guard each log and root with max(..., 0)."
    )
