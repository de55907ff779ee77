"""The `hazards` function, by which the runtime says which expression left its domain."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.algebra import Product, factors, terms
from pfsgd_compile.backend.calculus import either
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.plain import PlainCode, as_tuple, quoted
from pfsgd_compile.backend.program import Function, Listing
from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import FALSE, TRUE, Builder, Node, apply, ordered, symbols, total
from pfsgd_compile.operations import OPERATIONS
from pfsgd_compile.problem import Origin, Problem


class _Risk(NamedTuple):
    node: Node
    limit: str  # one of those that `pfsgd_runtime.model.hazards` knows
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
    yield from _cancellations(order, taken)


def _cancellations(order: Sequence[Node], taken: Mapping[Node, Node]) -> Iterator[_Risk]:
    """Each sum of rounded terms that a quotient might take to 0/0."""
    quotients: set[Node] = set()
    seen: set[Node] = set()
    for node in order:
        is_inverse = node.op == "pow" and node.args[1].op == "number" and node.args[1].value < 0
        divides = is_inverse or (node.op == "div" and not is_uniform(node.args[1]))
        if not (divides or (node.op in ("mul", "neg", "named") and quotients & set(node.args))):
            continue
        quotients.add(node)
        powers = {n: p for n, p in factors(node).powers.items() if not is_uniform(n)}
        for part, power in powers.items():
            if part in seen or part.op not in ("add", "sub") or not _can_cancel(terms(part)):
                continue
            variables = {s for s in symbols([part]) if not is_uniform(s)}
            across = [n for n, p in powers.items() if p * power < 0 and variables & {*symbols([n])}]
            if across:
                seen.add(part)
                divisor = Product(1.0, dict.fromkeys(across if power > 0 else [part], 1)).node()
                sizes = (term._replace(scale=abs(term.scale)).node() for term in terms(part))
                size = total(apply("abs", each) for each in sizes)
                yield _Risk(node, "cancellation", (part, size, divisor), taken[node])


def _can_cancel(parts: Sequence[Product]) -> bool:
    """A difference of plain variables is exact, and a sum of squares has nothing to lose."""
    powers = [(n, p) for part in parts for n, p in part.powers.items() if not is_uniform(n)]
    if len({part.scale > 0 for part in parts}) == 1:
        powers = [(n, p) for n, p in powers if p % 2 and n.op not in ("exp", "sqrt", "abs")]
    return any(node.args or power != 1 for node, power in powers)
