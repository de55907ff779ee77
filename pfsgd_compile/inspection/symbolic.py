"""The model's functions and derivatives as SymPy objects."""

import math
from collections.abc import Sequence
from typing import Any

import sympy

from pfsgd_compile.backend.derivatives import DERIVATIVES, FUNCTIONS, tensor
from pfsgd_compile.backend.simplify import simplify
from pfsgd_compile.graph import Node, ordered
from pfsgd_compile.operations import OPERATIONS
from pfsgd_compile.problem import Problem
from pfsgd_runtime.settings import unknown


def symbolic(problem: Problem, name: str) -> Any:
    """An expression, a Matrix or, with three axes, an Array. Definitions are written out."""
    if name not in (*FUNCTIONS, *DERIVATIVES):
        raise unknown("term", name, [*FUNCTIONS, *DERIVATIVES])
    term = tensor(problem, name)
    values, _ = simplify(list(term.entries.values()))
    entries = dict(zip(term.entries, to_sympy(values), strict=True))
    if not term.shape:
        return entries.get((), sympy.S.Zero)
    if len(term.shape) == 3:
        return sympy.ImmutableSparseNDimArray(entries, term.shape)
    rows, columns = (*term.shape, 1)[:2]
    return sympy.ImmutableMatrix(
        rows, columns, lambda i, j: entries.get((int(i), int(j))[: len(term.shape)], 0)
    )


def to_sympy(roots: Sequence[Node]) -> list[Any]:
    made: dict[Node, Any] = {}
    for node in ordered(roots):
        args = [made[argument] for argument in node.args]
        if node.op == "symbol":
            made[node] = sympy.Symbol(node.name, real=True)
        elif not args:
            made[node] = _number(node.value) if node.op == "number" else sympy.S(node.value)
        else:
            made[node] = _operation(node.op, args)
    return [made[root] for root in roots]


def _operation(op: str, args: Sequence[Any]) -> Any:
    form = OPERATIONS[op].sympy
    if form is None:
        raise ValueError(f"{op} has no form in SymPy")
    return getattr(sympy, form)(*args) if isinstance(form, str) else form(sympy, *args)


def _number(value: float) -> Any:
    """Exact where the float is that of a simple fraction, or of such a multiple of pi."""
    for unit, size in ((sympy.S.One, 1.0), (sympy.pi, math.pi)):
        if abs(value) < 1e6 and (twelfths := round(12 * value / size)) * size / 12 == value:
            return sympy.Rational(twelfths, 12) * unit
    return sympy.Float(value)
