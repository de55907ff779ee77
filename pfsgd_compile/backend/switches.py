"""Switches in time, such as `t < 0.3`, decided whatever the rounding of the grid.

An integral over a step does not depend on the value at either end. So in the dynamics and the
running cost a switch is read just inside the step, and `<`, `<=` and `Heaviside` agree.

A sensor, the terminal cost and a discrete-time model are read at one time, where `<` and `<=` do
differ. There two sides that are equal but for the rounding of the time count as equal.

Only the decision moves. Every value is still computed at the time itself.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import (
    DT,
    TRUE,
    Node,
    T,
    apply,
    is_condition,
    named,
    ordered,
    rebuild,
    substitute,
)
from pfsgd_compile.problem import Problem

# Of a step. The grid's rounding is 1e-9 of a step after the most steps allowed.
MARGIN = 1e-6
# Of the time. This leaves room for a few hundred roundings in the user's own arithmetic.
ROUNDING = 1e-12

INSIDE = T + MARGIN * DT
INSIDE_END = T + (1 - MARGIN) * DT  # what stands for INSIDE in a stage at the step's end

_ALWAYS_FINITE = frozenset(
    {"symbol", "named", "add", "sub", "mul", "neg", "abs", "sign", "min", "max", "where"}
    | {"sin", "cos", "tanh", "atan", "atan2", "erf", "wrap"}
)


def on_grid(problem: Problem) -> Problem:
    """The problem with every switch in time made safe from rounding."""
    in_step = at_a_time if problem.time.integrator == "discrete" else within_a_step
    running, *coefficients = in_step([problem.running, *problem.coefficients])
    count = len(problem.drift)
    return replace(
        problem,
        drift=tuple(coefficients[:count]),
        diffusion=dict(zip(problem.diffusion, coefficients[count:], strict=True)),
        running=running,
        terminal=at_a_time([problem.terminal])[0],
        observations=tuple(
            replace(y, arguments=tuple(at_a_time(y.arguments))) for y in problem.observations
        ),
    )


def within_a_step(roots: Iterable[Node]) -> list[Node]:
    """For expressions that are integrated over the step from t."""
    return _decided(list(roots), _just_inside)


def at_a_time(roots: Iterable[Node]) -> list[Node]:
    """For expressions that are read at t alone."""
    return _decided(list(roots), _to_rounding)


def _just_inside(node: Node) -> Node:
    if node.op == "eq":
        return _to_rounding(node)
    (inside,) = substitute([node], {T: named("t_inside", INSIDE)})
    if node.op in ("wrap", "atan2"):  # the angle itself, on the turn that holds inside the step
        return inside + apply("wrap", node - inside)
    return inside


def _to_rounding(node: Node) -> Node:
    if node.op in ("wrap", "atan2"):
        return node
    gap = node.args[0] if node.op == "sign" else node.args[0] - node.args[1]
    slack = named("t_rounding", ROUNDING * (apply("abs", T) + DT))
    # The smaller change of the two, so that a jump in the gap is not taken for a slope.
    changes = [apply("abs", substitute([gap], {T: t})[0] - gap) for t in (T - slack, T + slack)]
    tie = apply("le", apply("abs", gap), apply("min", *changes))
    if node.op == "sign":
        return apply("where", tie, 0, node)
    return apply("and", node, apply("not", tie)) if node.op == "lt" else apply("or", node, tie)


def _decided(roots: list[Node], decide: Callable[[Node], Node]) -> list[Node]:
    new: dict[Node, Node] = {}
    timed = {T}  # not every symbol of that role: an input is already held over the step
    risky: set[Node] = set()  # terms of time that may be outside their domain
    defined: dict[Node, Node] = {}
    for node in ordered(roots):
        if not timed.isdisjoint(node.args):
            timed.add(node)
            if not risky.isdisjoint(node.args) or _can_fail(node):
                risky.add(node)
        args = [new[argument] for argument in node.args]
        if node.op == "where" and args[0] is not node.args[0]:
            args[0] = _guarded(node.args[0], args[0], *(defined[a] for a in node.args[1:]))
        is_switch = node.op in ("lt", "le", "eq", "sign", "wrap", "atan2")
        if is_switch and node in timed and is_uniform(node):
            new[node] = decide(node)
        else:
            new[node] = rebuild(node, args)
        if is_condition(node) or node not in risky:
            defined[node] = TRUE
        elif is_uniform(node):
            defined[node] = _is_finite(new[node])
        else:
            parts = [defined[argument] for argument in node.args]
            if node.op == "div" and is_uniform(args[1]):
                parts.append(_is_finite(1 / args[1]))
            defined[node] = functools.reduce(functools.partial(apply, "and"), parts)
    return [new[root] for root in roots]


def _guarded(written: Node, decided: Node, first_defined: Node, second_defined: Node) -> Node:
    """A guard, as in `where(t > 0, sin(t)/t, 1)`, must not be moved onto the branch it avoids."""
    first = apply("and", decided, apply("or", written, first_defined))
    return apply("or", first, apply("and", written, apply("not", second_defined)))


def _can_fail(node: Node) -> bool:
    if node.op == "div":
        return "time" in node.args[1].roles
    if node.op == "pow" and (exponent := node.args[1]).op == "number":
        return bool(exponent.value < 0 or exponent.value % 1)
    return node.op not in _ALWAYS_FINITE and not is_condition(node)


def _is_finite(node: Node) -> Node:
    return apply("lt", apply("abs", node), math.inf)
