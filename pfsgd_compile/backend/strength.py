"""Costly operations in terms of cheaper ones, which the kernels can then share."""

from collections.abc import Sequence

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import ONE, Node, apply, ordered, rebuild

LARGEST_EXPANDED_POWER = 16


def reduce_strength(roots: Sequence[Node]) -> list[Node]:
    """Small whole and half powers by products and a root, and quotients by a reciprocal.

    A reciprocal that turns out to be used once is a plain division again after `simplify`.
    """
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        changed = rebuild(node, [new[argument] for argument in node.args])
        new[node] = changed if is_uniform(changed) else _reduced(changed)
    return [new[root] for root in roots]


def _reduced(node: Node) -> Node:
    if node.op == "div" and not is_uniform(node.args[1]):
        return node.args[0] * (1 / node.args[1])
    if node.op in ("min", "max") and node.args[1].op == "number":
        return apply(node.op, *node.args[::-1])  # the first is tested for NaN, which is then free
    if node.op == "pow" and node.args[1].op == "number":
        base, exponent = node.args[0], node.args[1].value
        if abs(exponent) <= LARGEST_EXPANDED_POWER and (2 * exponent).is_integer():
            product = _power(base, abs(exponent))
            return product if exponent > 0 else 1 / product
    return node


def _power(base: Node, exponent: float) -> Node:
    if not exponent.is_integer():
        return _power(base, exponent - 0.5) * apply("sqrt", base)
    if not exponent:
        return ONE
    half = _power(base, exponent // 2)
    return half * half * (base if exponent % 2 else ONE)
