"""Show a problem's constraints, rates and decisions, and check the kernels that hold them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.backend.constrained import relation_text
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.terms import control_symbols, state_symbols
from pfsgd_compile.graph import Node
from pfsgd_compile.inspection.bench import Bench
from pfsgd_compile.inspection.differences import (
    Array,
    Estimate,
    Finding,
    relative_errors,
    slope,
)
from pfsgd_compile.inspection.points import Points, scale_of
from pfsgd_compile.problem import Control, Problem
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LaneRows, View, jit, lane_rows
from pfsgd_runtime.planners.constrained.form import Form, Tracer, trace
from pfsgd_runtime.system import tabulated

Entry = tuple[str, tuple[str, ...], Node]  # the subscript of c, the indices and the value


def statements(problem: Problem) -> Iterator[str]:
    """Each decision, rate and relation in words."""
    for decision in problem.decisions:
        yield f"{decision.name} is a decision{_range(decision)}"
    for control in problem.controls:
        if control.rate:
            start = f", from {formula(control.previous)}" if control.previous else ""
            yield f"{control.name} changes at a rate of at most {formula(control.rate)}{start}"
    is_random = problem.noises or any(x.distribution != "fixed" for x in problem.states)
    for constraint in problem.constraints:
        for relation in constraint.relations:
            text = f"{constraint.name}: {relation_text(relation)}"
            text += " at the end" if constraint.is_final else " at every step"
            if is_random and relation.is_equality:
                text += ", for the mean"
            elif is_random:
                text += f", with probability {formula(constraint.probability)}"
            yield text


def _range(decision: Control) -> str:
    sides = (("at least", decision.min), ("at most", decision.max))
    return "".join(f", {words} {formula(bound)}" for words, bound in sides if bound)


def entries(problem: Problem) -> Iterator[Entry]:
    """Each relation as c <= 0 or c == 0, and its slopes by states, controls and decisions."""
    variables = {"x": state_symbols(problem), "u": control_symbols(problem), "d": problem.decided}
    for constraint in problem.constraints:
        for k, relation in enumerate(constraint.relations):
            index = (constraint.name, str(k))[: 1 + (len(constraint.relations) > 1)]
            yield "", index, relation.value
            for by, role in (("x", "state"), ("u", "control"), ("d", "parameter")):
                slopes = gradient(relation.value, "c", role) if variables[by] else {}
                yield from ((by, (*index, v.name), slopes[v]) for v in variables[by] if v in slopes)


@jit
def _pull_back(tracer: Tracer, factors: LaneRows, G: LaneRows, Y: LaneRows) -> None:
    system = tracer.system
    tracer.relations_adjoint(system.P, system.T, tracer.U, tracer.X, factors, G, Y)


def findings(model: Model, paths: Points, random: np.random.Generator) -> Iterator[Finding]:
    """Along the sample paths, with the decisions a little away from their first guesses."""
    form, steps = Form(model, is_deciding=True), len(paths.u) // model.substeps
    if not steps:
        return
    fine, count = steps * model.substeps, len(model.controls)
    system = tabulated(form.variant, ("forward",))
    form.prepare(system)
    tracer = Tracer(form, system, steps)
    tracer.relations_adjoint = form.variant._module.relations_adjoint
    values = form.decisions + 0.01 * abs(form.decisions) * random.uniform(
        -1, 1, len(form.decisions)
    )
    tracer.X[0, : len(paths.x)] = paths.x
    tracer.X[0, len(paths.x) :] = form.extra_states(form.previous)[:, None]
    tracer.U[:fine, :count], tracer.dW[:] = paths.u[:fine], paths.dW[:fine]
    tracer.U[:, count:] = values[:, None]
    tracer.U[fine] = tracer.U[fine - 1]
    trace(tracer, 0, steps)
    yield from _agreement(form, tracer, values)
    yield from _penalised_gradient(form, tracer, random)
    yield from _slopes(form, tracer, random)


def _agreement(form: Form, tracer: Tracer, values: Array) -> Iterator[Finding]:
    """With no penalty, the form's last step is the model's at the decisions' values."""
    model, last = form.decided(values), len(tracer.dW) - 1
    if not last:  # the first step also moves the start
        return
    bench, count = Bench(model, 1, ("forward",)), len(model.states)
    bench.start_at(last * bench.dt)
    x, dW = tracer.X[last, :count], tracer.dW[last] * np.sqrt(model.dt / form.model.dt)
    expected = bench.forward(x, tracer.U[last, : len(model.controls)], dW)[0][1]
    for j, name in enumerate(model.states):
        change = Estimate(expected[j] - x[j], 1e-14 * abs(x[j]))
        errors = relative_errors(tracer.X[-1, j] - x[j], change)
        yield "constraints", f"{name} moves otherwise in the planner's form", errors


def _penalised_gradient(
    form: Form, tracer: Tracer, random: np.random.Generator
) -> Iterator[Finding]:
    """With every relation shifted so that about half of the paths pay its penalty."""
    steps, fine = len(tracer.values) // 2 - 1, len(tracer.dW)
    bench = Bench(form.variant, fine, ("forward", "backward"))
    form.prepare(bench._system)
    penalties, shifts, softness, barrier = form.columns(bench._system, 0, steps)
    values, applies = np.nan_to_num(tracer.values[::2]), form.applies(0, steps, form.previous)
    spreads = values.std(axis=-1) + 1e-3 * abs(values).max(axis=(0, 2)) + 1e-100
    cost = np.nan_to_num(np.median(abs(tracer.J.sum(axis=0)))) or 1.0
    penalties[:] = applies * cost / steps / spreads**2
    shifts[:] = 0.5 * spreads - values.mean(axis=-1)
    softness[:], barrier[:] = 0.01 * spreads**2, 0.01 * cost / steps
    x, u, dW = tracer.X[0], tracer.U[:fine], tracer.dW
    bench.forward(x, u, dW)
    computed, _ = bench.backward()
    for j, name in enumerate(form.variant.controls):
        direction = np.zeros_like(u)
        direction[:, j] = scale_of(u[:, j]) * random.uniform(-1, 1, u[:, j].shape)
        expected = slope(lambda moved: bench.forward(x, moved, dW)[1], u, direction)
        terms = computed[:, j] * direction[:, j]
        errors = relative_errors(terms.sum(axis=0), expected, abs(terms).sum(axis=0))
        yield "constraints", f"the gradient with penalties, by {name}", errors


def _slopes(form: Form, tracer: Tracer, random: np.random.Generator) -> Iterator[Finding]:
    """Each relation's, at the last step, along random changes of the states and the controls."""
    system, step = tracer.system, len(tracer.values) // 2 - 1
    x, u = tracer.X[-1].copy(), tracer.U[-1].copy()
    seen = Counter[str]()
    for k, name in enumerate(form.names):
        factors, G, Y = (lane_rows(1, n) for n in (form.count, system.controls, system.states))
        factors[0, k], tracer.X[0], tracer.U[0] = 1.0, x, u
        system.T[0] = system.T[step * system.substeps]
        views: list[Any] = [View(array, LaneRows) for array in (factors, G, Y)]
        _pull_back(tracer, *views)
        for by, rows, point, computed in (("x", tracer.X, x, Y[0]), ("u", tracer.U, u, G[0])):

            def value(at: Array, rows: Array = rows, k: int = k) -> Array:
                tracer.X[0], tracer.U[0] = x, u
                rows[0] = at
                trace(tracer, 0, 0)
                return tracer.values[0, k : k + 1].copy()

            direction = scale_of(point) * random.uniform(-1, 1, point.shape)
            terms = computed * direction
            expected = slope(value, point, direction)
            errors = relative_errors(terms.sum(axis=0), expected, abs(terms).sum(axis=0))
            yield f"c_{by}", f"of {name}, relation {seen[name]}", errors
        seen[name] += 1
