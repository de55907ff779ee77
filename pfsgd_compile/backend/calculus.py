"""Reverse-mode differentiation, which gives products such as b_x^T Y without forming b_x.

Each adjoint travels with the condition under which it counts. It is set to zero only at the end, or
where paths with different conditions meet, so a branch that is not taken adds exactly zero even if
it is NaN. In a smooth expression every condition is true, and leaves no trace in the code.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pfsgd_compile.backend.partials import Partial, partial
from pfsgd_compile.backend.terms import hinted, is_uniform, without_hint
from pfsgd_compile.graph import ONE, TRUE, ZERO, Node, apply, is_condition, ordered, total
from pfsgd_compile.operations import OPERATIONS

_OVERFLOWING = {name for name, operation in OPERATIONS.items() if operation.overflows}
_SATURATING = {name for name, operation in OPERATIONS.items() if operation.saturates}

Seeds = Sequence[tuple[Node, Node]]


def pull_back(seeds: Seeds, role: str, steep: bool = False, of: str = "H") -> dict[Node, Node]:
    """The sum of weight * d value / d s over (value, weight) pairs, for each symbol s of a role.

    Symbols whose derivative is zero are left out. `steep` is as in `partials`, and `of` is the
    sum's name, so that its derivative by a definition `miss` can be called `H_miss`.
    """
    order = ordered((value for value, _ in seeds), lambda node: role not in node.roles)
    flattened, hinges = _flattened(order), _hinges(order)
    arriving: dict[Node, list[Partial]] = defaultdict(list)
    for value, weight in reversed(seeds):
        arriving[value].append(Partial(weight))
    found = {}
    for node in reversed(order):
        if role not in node.roles or node not in arriving:
            continue
        adjoint, guard = _gather(arriving.pop(node)[::-1])
        if node.op == "symbol":
            found[node] = _masked(adjoint, guard)
            continue
        if node.op == "named":
            adjoint = hinted(f"{of}_{without_hint(node.name)}", adjoint)
        if node in flattened and _can_overflow(node):
            size = node if node.op in ("exp", "cosh") else apply("abs", node)
            guard = apply("and", guard, apply("not", apply("eq", size, math.inf)))
        for index in reversed(range(len(node.args))):
            if role in node.args[index].roles:
                factor, condition = partial(node, index, steep)
                if node in hinges and _vanishes_with(adjoint, node):
                    condition = TRUE  # as in max(0, x)^2, whose slope is zero there anyway
                if (product := factor * adjoint) is not ZERO:
                    arriving[node.args[index]].append(
                        Partial(product, apply("and", guard, condition))
                    )
    return {symbol: value for symbol, value in found.items() if value is not ZERO}


def gradient(value: Node, of: str, role: str, steep: bool = False) -> dict[Node, Node]:
    return pull_back([(value, ONE)], role, steep, of)


def push_forward(roots: Sequence[Node], tangents: Mapping[Node, Node]) -> list[Node]:
    """Forward mode: each root's derivative in the direction that these symbols' tangents give."""
    found = dict(tangents)
    for node in ordered(roots):
        if node.args and not is_condition(node) and node.op not in ("loop", "result"):
            moving = [(k, found[a]) for k, a in enumerate(node.args) if a in found]
            slopes = [(partial(node, k, steep=False), tangent) for k, tangent in moving]
            parts = [Partial(slope.factor * tangent, slope.guard) for slope, tangent in slopes]
            if parts and (tangent := _masked(*_gather(parts))) is not ZERO:
                is_named = node.op == "named"
                found[node] = (
                    hinted(f"d_{without_hint(node.name)}", tangent) if is_named else tangent
                )
    return [found.get(root, ZERO) for root in roots]


def either(a: Node, b: Node) -> Node:
    """a or b, seeing that the two branches of one choice make a whole."""
    if _opposite(a, b):
        return TRUE
    if a.op == b.op == "and" and a.args[0] is b.args[0] and _opposite(a.args[1], b.args[1]):
        return a.args[0]
    return apply("or", a, b)


def _opposite(a: Node, b: Node) -> bool:
    return apply("not", a) is b


def _gather(parts: Iterable[Partial]) -> Partial:
    by_guard: dict[Node, list[Node]] = defaultdict(list)
    for value, guard in parts:
        by_guard[guard].append(value)
    sums = [Partial(total(values), guard) for guard, values in by_guard.items()]
    if len(sums) == 1:
        return sums[0]
    if len(sums) == 2 and _opposite(sums[0].guard, sums[1].guard):
        return Partial(_choose(sums[0].guard, sums[0].factor, sums[1].factor))
    return Partial(total(_masked(*part) for part in sums), functools.reduce(either, by_guard))


def _masked(value: Node, guard: Node) -> Node:
    return _choose(guard, value, ZERO)


def _choose(condition: Node, a: Node, b: Node) -> Node:
    if condition.op == "not":
        return apply("where", condition.args[0], b, a)
    return apply("where", condition, a, b)


def _hinges(order: Sequence[Node]) -> set[Node]:
    """Each min or max of zero and a term whose slopes are plain numbers, and so are finite."""
    affine: set[Node] = set()
    hinges = set()
    for node in order:
        varying = [argument for argument in node.args if not is_uniform(argument)]
        if not affine.issuperset(varying):
            continue
        factors = {"mul": node.args, "div": node.args[1:]}.get(node.op, ())
        scales = any(a.op == "number" and 1e-9 < abs(a.value) < 1e9 for a in factors)
        if scales or node.op in ("symbol", "add", "sub", "neg", "named"):
            affine.add(node)
        elif node.op in ("min", "max") and ZERO in node.args:
            hinges.add(node)
    return hinges


def _vanishes_with(value: Node, base: Node) -> bool:
    """Whether the value is a positive power of the base, times factors common to all paths."""
    while value is not base:
        varying = [argument for argument in value.args if not is_uniform(argument)]
        is_power = value.op == "pow" and value.args[1].op == "number" and value.args[1].value > 0
        if len(varying) != 1 or not (is_power or value.op in ("mul", "neg", "named")):
            return False
        value = varying[0]
    return True


def _can_overflow(node: Node) -> bool:
    return node.op in _OVERFLOWING or (node.op == "div" and not is_uniform(node.args[1]))


def _flattened(order: Sequence[Node]) -> set[Node]:
    """Nodes whose infinity leaves a finite and flat result, as in a steep 1 / (1 + exp(-x))."""
    inside: set[Node] = set()
    for node in reversed(order):
        if node in inside or node.op in _SATURATING:
            inside.update(node.args)
        elif node.op == "div":
            inside.add(node.args[1])
        elif node.op == "pow" and node.args[1].op == "number" and node.args[1].value < 0:
            inside.add(node.args[0])
    return inside
