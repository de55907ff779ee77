"""Rewriting that saves work in a kernel, and changes results by rounding only.

In a product, the factors that are the same on every path gather into one coefficient, which is then
computed outside the kernel. Signs move into the sums, which are never regrouped.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.backend.terms import is_hint, is_uniform
from pfsgd_compile.graph import ONE, ZERO, Node, apply, number, ordered, rebuild

Labels = dict[Node, str]


def strip_names(roots: Sequence[Node]) -> tuple[list[Node], Labels]:
    """The roots without `named` nodes, and the name each had. A definition beats a hint."""
    new: dict[Node, Node] = {}
    labels: Labels = {}
    for node in ordered(roots):
        if node.op == "named":
            new[node] = new[node.args[0]]
            _label(labels, new[node], node.name)
        else:
            new[node] = rebuild(node, [new[argument] for argument in node.args])
    return [new[root] for root in roots], labels


def _label(labels: Labels, node: Node, name: str) -> None:
    if node.args and (node not in labels or (is_hint(labels[node]) and not is_hint(name))):
        labels[node] = name


def definitions_in(labels: Labels) -> Labels:
    return {node: label for node, label in labels.items() if not is_hint(label)}


def count_uses(roots: Sequence[Node], order: Sequence[Node]) -> Counter[Node]:
    return Counter([*roots, *(argument for node in order for argument in node.args)])


class _Product(NamedTuple):
    """scale * uniform * rest, or scale * uniform / rest if `inverted`."""

    scale: float
    uniform: Node = ONE
    rest: Node = ONE
    inverted: bool = False

    def negated(self) -> "_Product":
        return self._replace(scale=-self.scale)

    def node(self) -> Node:
        size = abs(self.scale)
        if self.uniform is not ONE and 1 / size in (2, 3, 4, 6, 8, 12):
            coefficient = self.uniform / (1 / size)
        else:
            coefficient = _times(number(size), self.uniform)
        value = coefficient / self.rest if self.inverted else coefficient * self.rest
        return -value if self.scale < 0 else value


def simplify(roots: Sequence[Node], share: bool = True) -> tuple[list[Node], Labels]:
    """Simpler roots with no `named` nodes, and names for some of their nodes.

    Without `share`, each root is as short as it can be, though together they take more work.
    """
    roots, old_labels = strip_names(roots)
    order = ordered(roots)
    uses, outputs = count_uses(roots, order), set(roots)
    products: dict[Node, _Product] = {}
    labels: Labels = {}
    for node in order:
        product = _as_product(node, products)
        label = old_labels.get(node)
        # Taking a shared value apart would compute it twice, but its sign comes away for free.
        if (share and node in outputs) or (label and not is_hint(label)):
            product = _whole(product.node())
        elif share and uses[node] > 1 and not is_uniform(node):
            sign = math.copysign(1, product.scale)
            product = _whole(product._replace(scale=abs(product.scale)).node())._replace(scale=sign)
        if label and product.scale > 0:
            _label(labels, product.node(), label)
        products[node] = product
    return [products[root].node() for root in roots], labels


def _whole(node: Node) -> _Product:
    if node.op == "number" and 1e-100 < abs(node.value) < 1e100:
        return _Product(node.value)
    return _Product(1, uniform=node) if is_uniform(node) else _Product(1, rest=node)


def _as_product(node: Node, products: Mapping[Node, _Product]) -> _Product:
    parts = [products[argument] for argument in node.args]
    if node.op == "neg":
        return parts[0].negated()
    if node.op in ("add", "sub"):
        return _sum(parts[0], parts[1] if node.op == "add" else parts[1].negated())
    if node.op in ("mul", "div"):
        product = _multiplied(parts[0], parts[1] if node.op == "mul" else _inverse(parts[1]))
        if 1e-100 < abs(product.scale) < 1e100:
            return product
    return _whole(rebuild(node, [part.node() for part in parts]))


def _inverse(a: _Product) -> _Product:
    uniform = a.uniform.args[1] if _is_reciprocal(a.uniform) else 1 / a.uniform
    return _Product(1 / a.scale, uniform, a.rest, a.rest is not ONE and not a.inverted)


def _multiplied(a: _Product, b: _Product) -> _Product:
    scale, uniform = a.scale * b.scale, _times(a.uniform, b.uniform)
    if a.inverted == b.inverted or ONE in (a.rest, b.rest):
        return _Product(scale, uniform, a.rest * b.rest, a.inverted or b.inverted)
    return _Product(scale, uniform, a.rest / b.rest if b.inverted else b.rest / a.rest)


def _sum(a: _Product, b: _Product) -> _Product:
    if a.scale < 0:
        return _sum(b, a) if b.scale > 0 else _sum(a.negated(), b.negated()).negated()
    op = "add" if b.scale > 0 else "sub"
    b = b._replace(scale=abs(b.scale))
    if a[:2] == b[:2] and ONE not in (a.rest, b.rest) and not (a.inverted or b.inverted):
        return a._replace(rest=apply(op, a.rest, b.rest))
    return _whole(apply(op, a.node(), b.node()))


def _is_reciprocal(node: Node) -> bool:
    return node.op == "div" and node.args[0] is ONE and node.args[1] is not ZERO


def _times(a: Node, b: Node) -> Node:
    if _is_reciprocal(a) and _is_reciprocal(b):
        return 1 / (a.args[1] * b.args[1])
    if _is_reciprocal(b):
        return a / b.args[1]
    return b / a.args[1] if _is_reciprocal(a) else a * b
