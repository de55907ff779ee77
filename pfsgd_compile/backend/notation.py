"""Expressions in the notation of problem files, for comments and for messages."""

from collections.abc import Mapping, Sequence

from pfsgd_compile.backend.printing import Text, operation
from pfsgd_compile.backend.simplify import definitions_in, simplify
from pfsgd_compile.backend.terms import is_hint
from pfsgd_compile.graph import Node, ordered

LONGEST = 240


def symbol_text(node: Node) -> str:
    return f"d{node.name}" if "noise" in node.roles else node.name


def formula(root: Node, known: Mapping[Node, str] | None = None, longest: float = LONGEST) -> str:
    """The expression, with definitions and `known` nodes by name. Beyond `longest`, parts are `...`."""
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
            args = [texts[argument] for argument in node.args]
            while sum(len(argument.text) for argument in args) > longest:
                args[args.index(max(args, key=lambda argument: len(argument.text)))] = Text("...")
            texts[node] = operation(node, args, python=False)
    return texts[root].text


def formulas(roots: Sequence[Node]) -> list[str]:
    """Derived expressions, tidied first."""
    simple, labels = simplify(roots)
    known = definitions_in(labels)
    return [known.get(root) or formula(root, known) for root in simple]
