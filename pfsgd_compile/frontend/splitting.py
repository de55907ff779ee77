"""Split a change of state into its drift and its diffusion, by linearity in dt and the dWs."""

from collections import Counter
from collections.abc import Iterable, Set

from pfsgd_compile import graph
from pfsgd_compile.frontend.arrays import Site
from pfsgd_compile.graph import ONE, ZERO, Node

# The coefficient of each differential. What multiplies none of them is under the key ONE.
Terms = dict[Node, Node]


class NotLinearError(Exception):
    def __init__(self, node: Node) -> None:
        self.node = node


class Splitter:
    """Splits the given roots, and shares the work between them.

    `roles` are those of the differentials. In a discrete-time model dt is not one, but a number.
    """

    def __init__(self, roots: Iterable[Node], roles: Set[str]) -> None:
        roots, self._roles = list(roots), roles
        inner = filter(
            self.has_differential, graph.ordered(roots, lambda n: not self.has_differential(n))
        )
        self._uses = Counter([*roots, *(argument for node in inner for argument in node.args)])
        self._terms: dict[Node, Terms] = {}
        self._done: set[Node] = set()
        self.derived_from: dict[Node, Node] = {}  # the user's division or `where`, for each new one

    def has_differential(self, node: Node) -> bool:
        return not node.roles.isdisjoint(self._roles)

    def split(self, root: Node, site: Site) -> Terms:
        def is_settled(node: Node) -> bool:
            return node in self._done or not self.has_differential(node)

        site.spend(1)  # if the budget ran out midway, terms have been lost: go no further
        for node in graph.ordered([root], is_settled):
            if not is_settled(node):
                self._terms[node] = self._combine(node, site)
                self._done.add(node)
        return {key: value for key, value in self._take(root).items() if value is not ZERO}

    def _take(self, node: Node) -> Terms:
        """The last user takes the terms over, so that a long sum is not copied at each step."""
        if not self.has_differential(node):
            return {ONE: node}
        self._uses[node] -= 1
        return dict(self._terms[node]) if self._uses[node] else self._terms.pop(node)

    def _combine(self, node: Node, site: Site) -> Terms:
        if node.op == "symbol":
            return {node: ONE}
        arguments: dict[Node, tuple[Node, ...]]
        varying = tuple(map(self.has_differential, node.args))
        if node.op in ("add", "sub"):
            terms, others = map(self._take, node.args)
            site.spend(len(others))
            for key, value in others.items():
                terms[key] = graph.apply(node.op, terms.get(key, ZERO), value)
            return terms
        if node.op == "where" and not varying[0]:
            a, b = map(self._take, node.args[1:])
            arguments = {k: (node.args[0], a.get(k, ZERO), b.get(k, ZERO)) for k in a | b}
        elif node.op in ("neg", "named", "mul", "div") and varying == (True, False)[: len(varying)]:
            arguments = {k: (v, *node.args[1:]) for k, v in self._take(node.args[0]).items()}
        elif node.op == "mul" and not varying[0]:
            arguments = {k: (node.args[0], v) for k, v in self._take(node.args[1]).items()}
        else:
            raise NotLinearError(node)
        site.spend(len(arguments))
        return {key: self._rebuilt(node, key, each) for key, each in arguments.items()}

    def _rebuilt(self, node: Node, differential: Node, arguments: tuple[Node, ...]) -> Node:
        if node.op == "named":
            return graph.named(f"{node.name}/{label(differential)}", arguments[0])
        rebuilt = graph.apply(node.op, *arguments)
        if node.op == rebuilt.op and node.op in ("div", "where"):
            self.derived_from.setdefault(rebuilt, node)
        return rebuilt


def label(differential: Node) -> str:
    if differential is ONE:
        return "1"
    return "dt" if differential is graph.DT else f"d{differential.name}"
