"""Say how a plan or a run stands to its constraints, and which of them conflict."""

from collections.abc import Iterator

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.model.domain import describe_point, explain_path
from pfsgd_runtime.native import Floats
from pfsgd_runtime.optimise.lagrangian import Lagrangian
from pfsgd_runtime.optimise.status import INFEASIBLE, ITERATION_LIMIT, NOT_FINITE, TIME_LIMIT
from pfsgd_runtime.planners.constrained.form import Form, Mask, Tracer, relate
from pfsgd_runtime.planners.constrained.rounds import Window
from pfsgd_runtime.system import tabulated

BROKEN = 1e-6  # of the size of a relation's sides: a smaller miss is the solver's tolerance
_IN_CONFLICT = 1e-3  # of the largest scaled violation: less is only the penalties' give
_AT_A_LIMIT = 1e-4  # of a control's range


def by_name(form: Form, hard: bool) -> Iterator[tuple[str, Mask]]:
    """Each constraint, and which relations are its own. With `hard`, rates and bounds too."""
    names = np.array(form.names, str)
    for name in dict.fromkeys(form.names):
        if hard or not form.is_hard[names == name].any():
            yield name, names == name


def active_multipliers(window: Window, lagrangian: Lagrangian) -> Floats:
    """[step, relation]. Under a barrier none is zero, but one that is inactive is below its slack."""
    multipliers, last = lagrangian.multipliers[: window.steps + 1], lagrangian.last
    force = multipliers * lagrangian.scales * window.applies.sum(axis=0) / lagrangian.cost_scale
    is_active = window.form.is_equality | (force > -(last.values + last.tolerances) / lagrangian.scales)
    return np.where(window.applies & is_active, multipliers, 0.0)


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
    return (window.step + np.arange(window.steps + 1)) * model.dt


def _misses(window: Window, lagrangian: Lagrangian) -> Iterator[str]:
    last, t = lagrangian.last, _times(window)
    violations = lagrangian.violations(last.values, window.applies)
    scaled = violations / lagrangian.scales
    is_missed = (violations > last.tolerances) & (scaled > _IN_CONFLICT * scaled.max(initial=0.0))
    for name, own in by_name(window.form, hard=False):
        if (steps := np.flatnonzero(is_missed[:, own].any(axis=1))).size:
            worst = violations[:, own].max(axis=1)
            text = f"`{name}` is missed by {worst.max():.3g} at t = {t[worst.argmax()]:.6g}"
            yield text + f" (and from t = {t[steps[0]]:.6g} to {t[steps[-1]]:.6g})" * (steps.size > 1)


def _limits_reached(window: Window, lagrangian: Lagrangian) -> Iterator[str]:
    """The bounds and rates that the least violating plan presses on."""
    form, plan, (lower, upper) = window.form, window.plan, (window.lower, window.upper)
    width = np.where(np.isfinite(upper - lower), upper - lower, abs(plan).max(axis=0))
    for side, gaps in (("min", plan - lower), ("max", upper - plan)):
        reached = (gaps < _AT_A_LIMIT * width).any(axis=0)
        names = (*form.model.controls, *form.limits.decisions)
        yield from (f"`{name}.{side}`" for name, is_on in zip(names, reached, strict=True) if is_on)
    is_tight = window.applies & (lagrangian.last.values > -_AT_A_LIMIT * lagrangian.scales)
    for name, own in by_name(form, hard=True):
        if form.is_hard[own].any() and is_tight[:, own].any():
            yield f"`{name}`"


def _conflict(window: Window, lagrangian: Lagrangian) -> str:
    reached = ", ".join(_limits_reached(window, lagrangian))
    misses = "; ".join(_misses(window, lagrangian))
    return (
        f"No plan was found that keeps every constraint. In the least violating one, {misses}"
        f"{f', with the plan held at {reached}' * bool(reached)}. Relax one of these, or allow more "
        "time. If a plan does exist, an `initial` nearer to it may find it."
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
        point = describe_point(model, t[step], x[step * substeps], u[min(step * substeps, fine - 1)])
        return (
            f"the constraint `{window.form.names[k]}` has no value at {point}.\n"
            "Guard each log, root and division in it, or give the controls a better `initial`."
        )
    return (
        "the cost falls without limit, or some paths leave the model's domain. Bound the controls "
        "or give them a cost, and guard each log and root with max(..., 0)."
    )


class RunCheck:
    """Which constraints a closed loop broke, at each of its steps."""

    def __init__(self, plant: Model) -> None:
        self.form = form = Form(plant, is_deciding=False)
        system = tabulated(form.variant, ())
        form.prepare(system)
        self.tracer = Tracer(form, system, plant.steps)
        self.applies = form.applies(0, plant.steps, form.previous)
        self.counts = {name: np.zeros(plant.steps) for name, _ in by_name(form, hard=False)}

    def add(self, states: Floats, controls: Floats) -> None:
        form, tracer, substeps = self.form, self.tracer, self.form.model.substeps
        tracer.X[::substeps, : states.shape[1], 0] = states
        tracer.X[:, states.shape[1] :, 0] = form.extra_states(form.previous)
        tracer.U[:-1:substeps, : controls.shape[1], 0] = controls
        relate(tracer, 0, len(controls))
        values, sizes = tracer.values[::2, :, 0], tracer.values[1::2, :, 0]
        allowed = BROKEN * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
        broken = self.applies & ~(np.where(form.is_equality, abs(values), values) <= allowed)
        # A step answers for its own control, and for the state that it ends in.
        broken = np.where(form.has_control, broken[:-1], broken[1:])
        for name, own in by_name(form, hard=False):
            self.counts[name] += broken[:, own].any(axis=1)
