"""Warn of what is allowed but is probably a slip."""

from collections.abc import Iterator

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import listing, quoted
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.scope import Scope
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import Problem

_TO_BE_USED = ("parameter", "decision", "input", "noise", "definition")


def warn_of_unused_names(scope: Scope) -> None:
    for name, declaration in scope.declarations.items():
        if name not in scope.used and declaration.role in _TO_BE_USED:
            message = f"the {declaration.role} {quoted(declaration.name)} is never used"
            fix = f"use it as {quoted(name)}" if declaration.role == "noise" else "use it"
            scope.report.warn(declaration.key.span, message, f"{fix}, or remove it")


def warn_of_idle_controls(scope: Scope, problem: Problem) -> None:
    """A control that only pays its own price, as in u^2, has no effect either."""
    coupled = (term for term in _terms(problem.running) if term.roles & {"state", "time"})
    roots = [*problem.coefficients, *problem.sensor_arguments, *coupled]
    roots += [r.value for constraint in problem.constraints for r in constraint.relations]
    active = set(graph.ordered(roots, lambda node: "control" not in node.roles))
    for name, declaration in scope.declared("control").items():
        symbols = array.items if (array := scope.names[name]) else ()
        if idle := [symbol.name for symbol in symbols if symbol not in active]:
            subject = quoted(name) if len(idle) == len(symbols) else listing(idle)
            message = f"the control {subject} affects nothing"
            if problem.running.roles & {"control"} and name in scope.used:
                message += " in the dynamics"
            scope.report.warn(declaration.key.span, message, "use it in `dynamics`, or remove it")


def _terms(cost: Node) -> Iterator[Node]:
    def is_term(node: Node) -> bool:
        is_scaled = node.op in ("mul", "div") and any(a.roles <= CONSTANT for a in node.args)
        return not (is_scaled or node.op in ("add", "sub", "neg", "named"))

    return filter(is_term, graph.ordered([cost], is_term))
