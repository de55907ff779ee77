"""The `hazards` function, by which the runtime says which expression left its domain."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pfsgd_compile.backend.calculus import either
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.plain import PlainCode, as_tuple, quoted
from pfsgd_compile.backend.program import Function, Listing
from pfsgd_compile.graph import FALSE, TRUE, Builder, Node, apply, ordered
from pfsgd_compile.operations import OPERATIONS
from pfsgd_compile.problem import Origin, Problem


class _Risk(NamedTuple):
    node: Node
    limit: str  # one of those that `pfsgd_runtime.model.domain` knows
    arguments: Sequence[Node]
    taken: Node  # the condition under which the node's value is used


def hazards(problem: Problem, names: Names) -> Function:
    sections = {
        "dynamics": problem.coefficients,
        "running": [problem.running],
        "terminal": [problem.terminal],
        "observations": problem.sensor_arguments,
    }
    found = [(name, risk) for name, roots in sections.items() for risk in _risks(roots)]
    code = PlainCode(
        problem, names, [n for _, risk in found for n in (*risk.arguments, risk.taken)]
    )
    items = []
    for section, (node, limit, arguments, taken) in found:
        origin = problem.origins.get(node) or Origin("", formula(node))
        fields = [quoted(text) for text in (section, origin.position, origin.text, limit)]
        fields.append(as_tuple(map(code, arguments)))
        if taken is not TRUE:
            fields.append(f"taken={code(taken)}")
        items.append((f"Hazard({', '.join(fields)})", ""))
    summary = "Each operation that can leave its domain, with its arguments at one point."
    result = Listing("return [", tuple(items), "]")
    return code.function("hazards(t, dt, state, control, p)", summary, result)


def _risks(roots: Sequence[Node]) -> Iterator[_Risk]:
    """Inner ones first."""
    order, taken = ordered(roots), dict.fromkeys(roots, TRUE)
    for node in reversed(order):
        conditions = [TRUE] * len(node.args)
        if node.op == "where":
            conditions[1:] = node.args[0], apply("not", node.args[0])
        for argument, condition in zip(node.args, conditions, strict=True):
            here = apply("and", taken[node], condition)
            taken[argument] = either(taken.get(argument, FALSE), here)
    for node in order:
        rule = OPERATIONS[node.op].domain if node.args and node.op != "named" else None
        if rule and (limit := rule(Builder(), *node.args)):
            yield _Risk(node, limit[0], limit[1:], taken[node])
