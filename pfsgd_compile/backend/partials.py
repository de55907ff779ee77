"""The derivative of each operation by each of its arguments, kinks and corners included.

At a corner, such as that of sqrt at zero, the slope is infinite although the value is finite, and
zero times it would be NaN. So a corner is either flat or `STEEP`, as the caller chooses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import MINUS_ONE, ONE, TRUE, ZERO, Node, apply, number

STEEP = 1e8


class Partial(NamedTuple):
    """The slope is `factor` where `guard` holds, and elsewhere exactly zero."""

    factor: Node
    guard: Node = TRUE


def _nonzero(node: Node) -> Node:
    return apply("not", apply("eq", node, ZERO))


def _over_root(numerator: float, root: Node, steep: bool) -> Partial:
    if steep:
        return Partial(numerator / apply("where", apply("eq", root, ZERO), 1 / STEEP, root))
    return Partial(numerator / root, _nonzero(root))


def _circle(x: Node) -> Node:
    return apply("sqrt", (1 - x) * (1 + x))


# The slope of z = op(x), for operations that are smooth or whose kinks need no guard.
_UNARY: dict[str, Callable[[Node, Node], Node]] = {
    "named": lambda x, z: ONE,
    "neg": lambda x, z: MINUS_ONE,
    "sin": lambda x, z: apply("cos", x),
    "cos": lambda x, z: -apply("sin", x),
    "tan": lambda x, z: 1 + apply("pow", z, 2),
    "atan": lambda x, z: 1 / (1 + apply("pow", x, 2)),
    "sinh": lambda x, z: apply("cosh", x),
    "cosh": lambda x, z: apply("sinh", x),
    "tanh": lambda x, z: 1 - apply("pow", z, 2),
    "exp": lambda x, z: z,
    "log": lambda x, z: 1 / x,
    "erf": lambda x, z: 2 / math.sqrt(math.pi) * apply("exp", -apply("pow", x, 2)),
    "abs": lambda x, z: apply("sign", x),
    "sign": lambda x, z: ZERO,
    "wrap": lambda x, z: ONE,
}


def partial(z: Node, index: int, steep: bool) -> Partial:
    """The derivative of z by its argument number `index`."""
    a, b = z.args[0], z.args[-1]
    if z.op in _UNARY:
        return Partial(_UNARY[z.op](a, z))
    match z.op:
        case "add" | "sub":
            return Partial(MINUS_ONE if z.op == "sub" and index else ONE)
        case "mul":
            return Partial(z.args[1 - index])
        case "div":
            return Partial(-z * (1 / b) if index else 1 / b)
        case "pow":
            return Partial(z * apply("log", a), _nonzero(a)) if index else _by_base(z, steep)
        case "sqrt":
            return _over_root(0.5, z, steep)
        case "asin" | "acos":
            return _over_root(1 if z.op == "asin" else -1, _circle(a), steep)
        case "atan2":
            square = apply("pow", a, 2) + apply("pow", b, 2)
            return Partial((-a if index else b) * (1 / square), _nonzero(square))
        case "min" | "max":
            return _branch(_first_wins(z), index == 0)
        case "where":
            return _branch(a, index == 1) if index else Partial(ZERO)
    raise ValueError(f"{z.op} has no derivative")


def _branch(condition: Node, holds: bool) -> Partial:
    return Partial(ONE, condition if holds else apply("not", condition))


def _first_wins(z: Node) -> Node:
    """A tie goes to the argument that can move, so that a control on a clip's edge can leave it."""
    a, b = z.args
    comparison = "lt" if is_uniform(a) else "le"
    return apply(comparison, a, b) if z.op == "min" else apply(comparison, b, a)


def _by_base(z: Node, steep: bool) -> Partial:
    x, n = z.args
    if n is number(0.5):
        return _over_root(0.5, z, steep)
    if n.op == "number" and n.value > 1 and (2 * n.value).is_integer():
        return Partial(n * apply("pow", x, n - 1))
    if n.op == "number" and n.value < 0:
        return Partial(n * z * (1 / x))
    # n z / x spares a second power, but leaves x = 0 to be settled by the exponent.
    corner = apply("where", apply("eq", n, ONE), ONE, n * STEEP if steep else ZERO)
    at_zero = apply("where", apply("le", n, ONE), corner, ZERO)
    return Partial(apply("where", apply("eq", x, ZERO), at_zero, n * z * (1 / x)))
