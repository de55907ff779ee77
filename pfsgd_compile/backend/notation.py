"""Expressions in the notation of problem files, for comments and for messages."""

from collections.abc import Container, Mapping, Sequence

from pfsgd_compile.backend.printing import Text, operation
from pfsgd_compile.backend.simplify import count_uses, simplify
from pfsgd_compile.backend.terms import is_hint, is_uniform, without_hint
from pfsgd_compile.graph import ONE, Node, ordered

LONGEST = 320


def symbol_text(node: Node) -> str:
    return f"d{node.name}" if "noise" in node.roles else node.name


def as_quotient(node: Node, known: Container[Node]) -> Node:
    """(1/m)*a as a/m."""
    for inverse, other in (node.args[::-1], node.args) if node.op == "mul" else ():
        if inverse.op == "div" and inverse.args[0] is ONE and inverse not in known:
            return other / inverse.args[1]
    return node


def formula(root: Node, known: Mapping[Node, str] | None = None, longest: float = LONGEST) -> str:
    """The expression, with definitions and `known` nodes by name, and `...` beyond `longest`."""
    known = known or {}

    def by_name(node: Node) -> bool:
        return (node in known and node is not root) or (
            node.op == "named" and not is_hint(node.name)
        )

    texts: dict[Node, Text] = {}
    for node in ordered([root], by_name):
        if by_name(node):
            texts[node] = Text(known.get(node) or node.name)
        elif node.op == "symbol":
            texts[node] = Text(symbol_text(node))
        elif node.op == "named":
            texts[node] = texts[node.args[0]]
        else:
            shown = as_quotient(node, known)
            args = [texts[argument] for argument in shown.args]
            while sum(len(argument.text) for argument in args) > longest:
                args[args.index(max(args, key=lambda argument: len(argument.text)))] = Text("...")
            texts[node] = operation(shown, args, python=False)
    return texts[root].text


def formulas(roots: Sequence[Node]) -> list[str]:
    """Derived expressions, tidied first. A shared part goes by the name that it has in the code."""
    simple, labels = simplify(roots)
    uses = count_uses(simple, ordered(simple))
    shown = (
        node
        for node, name in labels.items()
        if not is_hint(name) or (uses[node] > 1 and not is_uniform(node))
    )
    known = {node: without_hint(labels[node]) for node in shown}
    return [known.get(root) or formula(root, known) for root in simple]
