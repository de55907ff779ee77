"""The derivative of an operation by one of its arguments, from its rule in `operations`.

At a corner, such as that of sqrt at zero, the slope is infinite although the value is finite, and
zero times it would be NaN. So a corner is either flat or `STEEP`, as the caller chooses.
"""

import sys
from typing import NamedTuple

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import ONE, TRUE, ZERO, Builder, Node, apply, number
from pfsgd_compile.operations import OPERATIONS

STEEP = 1e8


class Partial(NamedTuple):
    """The slope is `factor` where `guard` holds, and elsewhere exactly zero."""

    factor: Node
    guard: Node = TRUE


def partial(z: Node, index: int, steep: bool) -> Partial:
    """The derivative of z by its argument number `index`."""
    if z.op == "named":
        return Partial(ONE)
    slopes = OPERATIONS[z.op].slopes
    if not slopes:
        raise ValueError(f"{z.op} has no derivative")
    slope = slopes[index](_Slopes(steep), z, *z.args)
    if isinstance(slope, Partial):
        return slope
    return Partial(slope if isinstance(slope, Node) else number(slope))


class _Slopes(Builder):
    """The `f` of a rule for a slope: every operation, and the ways to treat kinks and corners."""

    def __init__(self, steep: bool) -> None:
        self.steep = steep

    def only(self, guard: Node, slope: Node) -> Partial:
        return Partial(slope, guard)

    def nonzero(self, node: Node) -> Node:
        return apply("not", apply("eq", node, ZERO))

    def branch(self, condition: Node, holds: bool) -> Partial:
        return Partial(ONE, condition if holds else apply("not", condition))

    def over_root(self, numerator: float, root: Node) -> Partial:
        """numerator / root, with a corner where the root is zero."""
        if self.steep:
            return Partial(numerator / apply("where", apply("eq", root, ZERO), 1 / STEEP, root))
        return Partial(numerator / root, self.nonzero(root))

    def log_to_corner(self, x: Node) -> Partial:
        """log(x), with a corner at zero."""
        if self.steep:
            return Partial(apply("log", apply("where", self.nonzero(x), x, sys.float_info.min)))
        return Partial(apply("log", x), self.nonzero(x))

    def first_wins(self, z: Node) -> Node:
        """A tie goes to the argument that can move, so a control on a clip's edge can leave it."""
        a, b = z.args
        comparison = "lt" if is_uniform(a) else "le"
        return apply(comparison, a, b) if z.op == "min" else apply(comparison, b, a)

    def by_base(self, z: Node) -> Partial:
        x, n = z.args
        if n is number(0.5):
            return self.over_root(0.5, z)
        if n.op == "number" and n.value > 1 and (2 * n.value).is_integer():
            return Partial(n * apply("pow", x, n - 1))
        if n.op == "number" and n.value < 0:
            return Partial(n * z * (1 / x))
        # n z / x spares a second power, but leaves x = 0 to be settled by the exponent.
        corner = apply("where", apply("eq", n, ONE), ONE, n * STEEP if self.steep else ZERO)
        at_zero = apply("where", apply("le", n, ONE), corner, ZERO)
        return Partial(apply("where", apply("eq", x, ZERO), at_zero, n * z * (1 / x)))
