"""The `hazards` function, by which the runtime says which expression left its domain."""

from collections.abc import Iterator, Sequence

from pfsgd_compile.backend.calculus import either
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.plain import PlainCode, as_tuple, quoted
from pfsgd_compile.backend.program import Function, Listing
from pfsgd_compile.graph import FALSE, TRUE, ZERO, Node, apply, ordered
from pfsgd_compile.problem import Origin, Problem

_LIMITED = frozenset({"log", "sqrt", "pow", "div", "asin", "acos", "exp", "sinh", "cosh", "tan"})


def hazards(problem: Problem, names: Names) -> Function:
    sections = {
        "dynamics": problem.coefficients,
        "running": [problem.running],
        "terminal": [problem.terminal],
        "observations": problem.sensor_arguments,
    }
    found = [(name, *pair) for name, roots in sections.items() for pair in _risks(roots)]
    code = PlainCode(problem, names, [n for _, node, taken in found for n in (*node.args, taken)])
    items = []
    for section, node, taken in found:
        origin = problem.origins.get(node) or Origin("", formula(node))
        fields = [quoted(text) for text in (section, origin.position, origin.text, node.op)]
        fields.append(as_tuple(map(code, node.args)))
        if taken is not TRUE:
            fields.append(f"taken={code(taken)}")
        items.append((f"Hazard({', '.join(fields)})", ""))
    summary = "Each operation that can leave its domain, with its arguments at one point."
    result = Listing("return [", tuple(items), "]")
    return code.function("hazards(t, dt, state, control, p)", summary, result)


def _risks(roots: Sequence[Node]) -> Iterator[tuple[Node, Node]]:
    """Each risky node, inner ones first, and the condition under which its value is used."""
    order, taken = ordered(roots), dict.fromkeys(roots, TRUE)
    for node in reversed(order):
        conditions = [TRUE] * len(node.args)
        if node.op == "where":
            conditions[1:] = node.args[0], apply("not", node.args[0])
        for argument, condition in zip(node.args, conditions, strict=True):
            here = apply("and", taken[node], condition)
            taken[argument] = either(taken.get(argument, FALSE), here)
    return ((node, taken[node]) for node in order if _is_risky(node))


def _is_risky(node: Node) -> bool:
    if node.op in ("div", "pow") and (second := node.args[1]).op == "number":
        return second is ZERO if node.op == "div" else second.value < 0 or second.value % 1 > 0
    return node.op in _LIMITED
