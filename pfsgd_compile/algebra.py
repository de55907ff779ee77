"""Take sums and products apart, through definitions, to recognise a form however it is written."""

import functools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.graph import ONE, ZERO, Node, apply, number, unnamed

# Definitions that use each other twice double in size at each level, so every walk has a limit.
_MOST_FACTORS = 64
_MOST_TERMS = 2000
_MOST_EXPANDED = 32
_LARGEST_POWER = 4


class Product(NamedTuple):
    """A number times whole powers of nodes, in the order in which they were written."""

    scale: float
    powers: Mapping[Node, int]

    def times(self, other: "Product", exponent: int = 1) -> "Product":
        powers = dict(self.powers)
        for node, power in other.powers.items():
            powers[node] = powers.get(node, 0) + exponent * power
        scale = self.scale * other.scale if exponent > 0 else self.scale / other.scale
        return Product(scale, {node: power for node, power in powers.items() if power})

    def with_factor(self, node: Node, exponent: int) -> "Product":
        result = self
        for _ in range(abs(exponent)):
            result = result.times(factors(node), 1 if exponent > 0 else -1)
        return result

    def node(self) -> Node:
        def side(sign: int, start: Node) -> Node:
            parts = (apply("pow", n, abs(p)) for n, p in self.powers.items() if p * sign > 0)
            return functools.reduce(operator.mul, parts, start)

        size = side(1, number(abs(self.scale))) / side(-1, ONE)
        return -size if self.scale < 0 else size


def factors(root: Node) -> Product:
    scale, powers, waiting = 1.0, dict[Node, int](), [(root, 1)]
    for _ in range(_MOST_FACTORS):
        if not waiting:
            break
        node, power = waiting.pop()
        node = unnamed(node)
        if node.op in ("mul", "div"):
            waiting += [
                (node.args[1], power if node.op == "mul" else -power),
                (node.args[0], power),
            ]
        elif node.op == "neg":
            waiting += [(node.args[0], power), (number(-1), power)]
        elif node.op == "pow" and (exponent := _small_whole(node.args[1], power)):
            waiting.append((node.args[0], power * exponent))
        elif node.op == "number" and 1e-30 < abs(node.value) < 1e30:
            scale *= node.value**power
        else:
            powers[node] = powers.get(node, 0) + power
    if waiting or not 1e-100 < abs(scale) < 1e100:
        return Product(1.0, {unnamed(root): 1})
    return Product(scale, {node: power for node, power in powers.items() if power})


def _small_whole(node: Node, power: int) -> int:
    fits = node.op == "number" and abs(node.value * power) <= _LARGEST_POWER
    return int(node.value) if fits and node.value % 1 == 0 else 0


@functools.lru_cache(maxsize=16)  # each element of a vector may be divided by one long sum
def terms(root: Node) -> Sequence[Product]:
    """The terms of a sum. Anything else is a sum of one."""
    found, waiting = list[Product](), [(root, 1.0)]
    while waiting:
        if len(found) + len(waiting) > _MOST_TERMS:
            return [factors(root)]
        node, sign = waiting.pop()
        node = unnamed(node)
        if node.op in ("add", "sub"):
            waiting += [(node.args[1], sign if node.op == "add" else -sign), (node.args[0], sign)]
        else:
            found.append(Product(sign, {}).times(factors(node)))
    return found


def sum_of(products: Iterable[Product]) -> Node:
    result = ZERO
    for product in products:
        size = product._replace(scale=abs(product.scale)).node()
        result = result - size if product.scale < 0 else result + size
    return result


def expanded(root: Node, depth: int = 4) -> list[Product]:
    """The terms, with products of sums multiplied out and like terms gathered."""
    gathered: dict[frozenset[tuple[Node, int]], Product] = {}
    parts = terms(root)
    for term in parts:
        pieces = [Product(term.scale, {})]
        for node, power in term.powers.items():
            inner = [Product(1.0, {node: power})]
            if depth and power == 1 and node.op in ("add", "sub") and len(parts) <= 4:
                inner = expanded(node, depth - 1)
            pieces = [piece.times(other) for piece in pieces for other in inner]
            if len(pieces) + len(gathered) > _MOST_EXPANDED:
                return [factors(root)]
        for piece in pieces:
            key = frozenset(piece.powers.items())
            earlier = gathered[key].scale if key in gathered else 0.0
            gathered[key] = piece._replace(scale=earlier + piece.scale)
    return [product for product in gathered.values() if product.scale]


def ratio(a: Node, b: Node) -> Product | None:
    """a / b, if b divides a and leaves one product, as V + 40 divides -V/k - 40/k."""
    top, bottom = expanded(a), expanded(b)
    if not top or len(top) != len(bottom):
        whole = factors(a)
        return whole.with_factor(b, -1) if whole.powers.get(b, 0) > 0 else None
    for term in bottom:
        quotient = top[0].times(term, -1)
        has_new_pole = any(
            power < min(0, *(each.powers.get(node, 0) for each in top))
            for node, power in quotient.powers.items()
        )
        multiples = (each.times(quotient) for each in bottom)
        if not has_new_pole and all(any(_same(m, each) for each in top) for m in multiples):
            return quotient
    return None


def _same(a: Product, b: Product) -> bool:
    return a.powers == b.powers and math.isclose(a.scale, b.scale, rel_tol=1e-14)
