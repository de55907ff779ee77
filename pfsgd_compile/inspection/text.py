"""A model and all that was derived from it, as plain text."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.printing import inert
from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.inspection import constraints, feedback, sections
from pfsgd_compile.inspection.sections import TITLES, Label, Row, Section

_WIDTH = 100
_INTRODUCTIONS = {
    "model": ["dX = b dt + sigma dW,  J = E[sum of f dt + h(X_N)].  Zeros are left out."],
    "likelihood": ["The log-likelihood is the sum of these log densities, over what was measured."],
    "derivatives": ["b_x[i, j] is d b_i / d x_j, and sigma_x[i, k, j] is d sigma_ik / d x_j."],
    "adjoint": [
        "Y[N] = h_x,  Y[i] = Y[i+1] + H_x dt,  H = b^T Y + sigma^T Z + f  at (t_i, X_i, u_i).",
        "In H, Y is Y[i+1], and Z_x_W is Y_x[i+1] dW[i] / dt.",
    ],
    "constraints": ["Each relation is c <= 0 or c == 0. c_d is the derivative by a decision."],
    "gradient": ["Psi = H_u, and the derivative of a path's cost by u_i is Psi dt."],
    "feedback": feedback.TEXT,
}
STEP_NOTES = {
    "rk4": "With rk4, the terms in dt are weighted means over the four stages of a step.",
    "implicit": "The implicit integrator solves this at its two stages, as its exact adjoint.",
    "discrete": "In discrete time, b is (X_next - X)/dt without the noise.",
}


def as_text(model: DerivedModel) -> str:
    """The model, its derivatives, the adjoint equation, the gradient and the operation counts."""
    problem = model._read_problem()
    blocks = [[": ".join(filter(None, [model.name, " ".join(model.description.split())]))]]
    blocks.append(["Variables", *_indented(f"{kind}: {text}" for kind, text in variables(model))])
    if model.parameters:
        values = (f"{name} = {numbers(value)}" for name, value in model.parameters.items())
        blocks.append(["Parameters", *_indented(values)])
    if problem.has_limits:
        blocks.append(["Limits", *_indented(constraints.statements(problem))])
    for section in sections.sections_of(problem):
        notes = _INTRODUCTIONS.get(section.key, [])
        if section.key == "adjoint" and problem.time.integrator in STEP_NOTES:
            notes = [*notes, STEP_NOTES[problem.time.integrator]]
        rows = (_row(section, row) for row in section.rows)
        blocks.append(
            [TITLES[section.key], *_indented(notes), *[""] * bool(notes), *_indented(rows)]
        )
    counts = (f"{name}: {text}" for name, text in operations(model))
    blocks.append(["Operations for one path or particle in one step", *_indented(counts)])
    return "\n\n".join("\n".join(map(inert, block)) for block in blocks) + "\n"


def variables(model: DerivedModel) -> Iterator[tuple[str, str]]:
    for kind in ("states", "controls", "inputs", "noises", "observations"):
        if names := getattr(model, kind):
            yield kind, ", ".join(names)
    grid = f"{model.steps} steps to t = {model.horizon:g}, "
    grid += "in discrete time" if model.is_discrete else f"by {model._layout.integrator}"
    yield "time", grid + f" with {model.substeps} substeps" * (model.substeps > 1)


def numbers(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(numbers, np.asarray(value)))}]"
    return f"{value:.6g}"


def operations(model: DerivedModel) -> Iterator[tuple[str, str]]:
    for name, counts in sections.operation_counts(model).items():
        parts = ", ".join(f"{count} {op}" for op, count in counts.items())
        yield name, f"{sum(counts.values())} ({parts})" if counts else "0"


def _row(section: Section, row: Row) -> str:
    known = sections.others(section, row)
    values = ", ".join(known.get(v) or formula(v, known, math.inf) for v in row.values)
    if row.distribution:
        return f"{_label(row.label)} ~ {row.distribution}({values})"
    return f"{_label(row.label)} = {values}"


def _label(label: Label) -> str:
    indices = f"[{', '.join(label.indices)}]" if label.indices else ""
    return label.name + indices


def _indented(lines: Iterator[str] | list[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, "  ", "      ", break_long_words=False, break_on_hyphens=False
    )
    return [part for line in lines for part in wrapper.wrap(line)]
