"""How a plan, or the runs of a closed loop, stand to the constraints."""

from typing import Any

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats
from pfsgd_runtime.planners.constrained.form import Form, Tracer, relate
from pfsgd_runtime.results import ConstraintResult
from pfsgd_runtime.system import tabulated

BROKEN = 1e-6  # of the size of a relation's sides: a smaller miss is the solver's tolerance


def decisions_of(model: Model) -> dict[str, Any]:
    values = {name: np.array(model.parameters[name]) for name in model.decisions}
    return {name: value if value.ndim else float(value) for name, value in values.items()}


def constraint_results(
    form: Form, values: Floats, chances: Floats | None = None
) -> dict[str, ConstraintResult]:
    """From each relation's value, or its quantile and its chance of holding, at each time."""
    applies, t = form.applies(0, form.model.steps, form.previous), form.model.times()
    misses = np.where(applies, np.where(form.is_equality, abs(values), values), -np.inf)
    results = {}
    for name, own in form.by_name(hard=False):
        worst, by_chance = misses[:, own].max(axis=1), applies & own & ~form.is_equality
        chance = (
            float(chances[by_chance].min()) if chances is not None and by_chance.any() else None
        )
        results[name] = ConstraintResult(
            float(worst.max().clip(0)), float(t[worst.argmax()]), chance
        )
    return results


class RunCheck:
    """The relations along whole runs, and how many runs broke each constraint at each step."""

    def __init__(self, model: Model) -> None:
        self.form = form = Form(model, is_deciding=False)
        system = tabulated(form.variant, ())
        form.prepare(system)
        self.tracer = Tracer(form, system, model.steps)
        self.applies = form.applies(0, model.steps, form.previous)
        self.counts = {name: np.zeros(model.steps) for name, _ in form.by_name(hard=False)}
        self.runs = 0

    def values(self, states: Floats, controls: Floats) -> Floats:
        form, tracer, substeps = self.form, self.tracer, self.form.model.substeps
        tracer.X[::substeps, : states.shape[1], 0] = states
        tracer.X[:, states.shape[1] :, 0] = form.extra_states(form.previous)
        tracer.U[:-1:substeps, : controls.shape[1], 0] = controls
        relate(tracer, 0, len(controls))
        return tracer.values[::2, :, 0]

    def add(self, states: Floats, controls: Floats) -> None:
        form, values, sizes = (
            self.form,
            self.values(states, controls),
            self.tracer.values[1::2, :, 0],
        )
        allowed = BROKEN * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
        broken = self.applies & ~(np.where(form.is_equality, abs(values), values) <= allowed)
        # A step answers for its own control, and for the state that it ends in.
        broken = np.where(form.has_control, broken[:-1], broken[1:])
        for name, own in form.by_name(hard=False):
            self.counts[name] += broken[:, own].any(axis=1)
        self.runs += 1

    def shares(self) -> dict[str, Floats]:
        return {name: count / self.runs for name, count in self.counts.items()}
