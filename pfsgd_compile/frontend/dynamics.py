"""Read one equation for each state, `dx` or `x_next`, as drift and diffusion."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import ProblemError, Span, mistake, nearest, quoted, suggestion
from pfsgd_compile.frontend.arrays import Array, describe, same_shape
from pfsgd_compile.frontend.document import Entry
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.scope import Context, Scope
from pfsgd_compile.frontend.splitting import NotLinearError, Splitter, Terms
from pfsgd_compile.frontend.syntax import Syntax, parts_of
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import drift_of_map

_EQUATION = Context("an equation", CONSTANT | {"time", "step", "state", "control", "noise"})


class Dynamics(NamedTuple):
    terms: dict[str, Terms]  # by the state's flat name
    derived_from: Mapping[Node, Node]


class _Equation(NamedTuple):
    syntax: Syntax
    changes: dict[str, Node]


def is_discrete(scope: Scope, entries: Mapping[str, Entry]) -> bool:
    """Whether the equations are `x_next`, and not `dx`. Where they are mixed, the most decide."""
    states = scope.declared("state")
    return sum(f"{x}_next" in entries for x in states) > sum(f"d{x}" in entries for x in states)


def read_dynamics(scope: Scope, entries: Mapping[str, Entry]) -> Dynamics:
    equations, discrete = [], is_discrete(scope, entries)
    for state, entry in _matched(scope, entries, discrete):
        with scope.report.attempt():
            syntax = scope.parse(entry.value)
            array = scope.value(syntax, _EQUATION)
            if state and (symbols := scope.names[state]):
                equations.append(_Equation(syntax, _changes(state, symbols, array, syntax.span)))
    roots = (node for equation in equations for node in equation.changes.values())
    splitter = Splitter(roots, {"noise"} if discrete else {"noise", "step"})
    terms: dict[str, Terms] = {}
    for syntax, changes in equations:
        with scope.report.attempt():
            for name, node in changes.items():
                terms[name] = (
                    _split_map(scope, splitter, name, node, syntax)
                    if discrete
                    else _split(scope, splitter, node, syntax)
                )
    return Dynamics(terms, splitter.derived_from)


def _matched(
    scope: Scope, entries: Mapping[str, Entry], discrete: bool
) -> Iterator[tuple[str | None, Entry]]:
    """Each equation with its state, if it has one."""
    form, other_form = ("{}_next", "d{}") if discrete else ("d{}", "{}_next")
    states = {form.format(name): state for name, state in scope.declared("state").items()}
    mixed = {other_form.format(state.name): key for key, state in states.items()}
    missing = {key: state for key, state in states.items() if key not in entries}
    for key, entry in entries.items():
        if key in states:
            yield states[key].name, entry
            continue
        if key in (form.format(name) for name in scope.refused):
            continue
        if key in mixed:
            message = f"{quoted(key)} mixes discrete and continuous time"
            fix = f"give {quoted(mixed[key])}, like the other equations"
            scope.report.error(entry.key.span, message, fix)
            missing.pop(mixed[key], None)
            continue
        stem = key.partition("/")[0].partition("[")[0].rstrip("'")
        spellings = stem, form.format(stem)
        meant = next((k for k in spellings if k in states), None) or nearest(key, missing)
        name = key.removesuffix("_next") if key.endswith("_next") else key.removeprefix("d")
        fix = suggestion(key, missing, f"declare {quoted(name)} under `states`")
        what, shape = ("next value", "...") if discrete else ("change", "(...)*dt")
        if meant and meant in spellings:
            fix = f"write the whole {what} of the state, as in {quoted(f'{meant}: {shape}')}"
        scope.report.error(entry.key.span, f"{quoted(key)} is not the {what} of any state", fix)
        missing.pop(meant or "", None)
        yield None, entry
    for key, state in missing.items() if entries else ():
        constant = quoted(f"{key}: {state.name if discrete else 0}")
        fix = f"add {quoted(f'{key}: ...')} under `dynamics`, or {constant} for a constant"
        scope.report.error(state.key.span, f"the state {quoted(state.name)} has no equation", fix)


def _changes(state: str, symbols: Array, change: Array, span: Span) -> dict[str, Node]:
    if change.items == (graph.ZERO,):
        return {symbol.name: graph.ZERO for symbol in symbols.items}
    if not same_shape(symbols.shape, change.shape):
        shapes = f"{describe(symbols.shape)}, but its change is {describe(change.shape)}"
        fix = "make them agree; a state has the shape of its initial value, such as zeros(3)"
        raise mistake(span, f"the shapes do not fit: {quoted(state)} is {shapes}", fix)
    return {symbol.name: node for symbol, node in zip(symbols.items, change.items, strict=True)}


def _split(scope: Scope, splitter: Splitter, change: Node, syntax: Syntax) -> Terms:
    try:
        terms = splitter.split(change, scope.site(syntax.span))
    except NotLinearError as error:
        raise _not_linear(scope, error.node, syntax) from None
    if graph.ONE in terms:
        term = _bare_term(scope, splitter, syntax)
        text = f"({term.text})" if term.value in ("+", "-") and term.children[1:] else term.text
        fix = f"multiply each term by `dt` or by a noise, as in {quoted(f'{text}*dt')}"
        raise mistake(term.span, f"{quoted(term.text)} has a term with no `dt`", fix)
    return terms


def _split_map(scope: Scope, splitter: Splitter, name: str, value: Node, syntax: Syntax) -> Terms:
    try:
        terms = splitter.split(value, scope.site(syntax.span))
    except NotLinearError as error:
        culprit = _culprit(scope, error.node, syntax)
        fix = "make the noise a state, with `e_next: dW` and a normal start, and use that here"
        message = f"{quoted(culprit.text)} is not linear in the noises"
        raise mistake(culprit.span, message, fix) from None
    drift = drift_of_map(graph.symbol("state", name), terms.pop(graph.ONE, graph.ZERO))
    return terms | {graph.DT: drift}


def _culprit(scope: Scope, node: Node, equation: Syntax) -> Syntax:
    parts = [part for part in (*parts_of(equation), *scope.meanings) if part in scope.meanings]
    return next((part for part in parts if node in scope.meanings[part].items), equation)


def _not_linear(scope: Scope, node: Node, equation: Syntax) -> ProblemError:
    culprit = _culprit(scope, node, equation)
    fix = "each term needs exactly one `dt` or one `dW`, as a factor"
    if node.op == "sqrt":
        fix += "; a `dW` already has variance dt"
    elif node.op in ("pow", "mul") and "step" not in node.roles:
        fix += "; by Ito's rule, dW^2 is dt"
    return mistake(
        culprit.span, f"{quoted(culprit.text)} is not linear in `dt` and the noises", fix
    )


def _bare_term(scope: Scope, splitter: Splitter, equation: Syntax) -> Syntax:
    """The first term of the sum that has no differential at all, or else the whole."""
    stack = [equation]
    while stack:
        part = stack.pop()
        nodes = scope.meanings[part].items
        if not any(map(splitter.has_differential, nodes)):
            if any(node is not graph.ZERO for node in nodes):
                return part
        elif part.kind == "list" or (part.kind == "operator" and part.value in ("+", "-")):
            stack += reversed(part.children)
    return equation
