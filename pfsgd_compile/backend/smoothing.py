"""A problem with its kinks rounded off, for the planner to approach a minimum that lies on them.

With a width w for each kink, which the runtime shrinks in stages (Chen, Mathematical Programming
134, 2012):

    abs(a) -> sqrt(a^2 + w^2)        max(a, b) -> (a + b + sqrt((a - b)^2 + w^2))/2

and likewise for `min`, for a norm, and for a `where` that only changes a slope. Jumps stay.
"""

import math
import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from pfsgd_compile.backend.blocks import Equation, Output
from pfsgd_compile.backend.kernels import KernelBuilder, row
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.program import Function
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import (
    ZERO,
    Node,
    apply,
    evaluate,
    number,
    ordered,
    rebuild,
    substitute,
    symbol,
    symbols,
    unnamed,
)
from pfsgd_compile.problem import Problem

_VARYING = frozenset({"state", "control"})


class Smoothing:
    """`widths` is empty if the problem has no kink that a plan could rest on."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._roots = _choices_as_maxima([problem.running, problem.terminal, *problem.drift])
        kinks = _kinks(self._roots) if problem.controls else []
        self.widths = {kink: symbol("width", f"width{k}") for k, kink in enumerate(kinks, 1)}

    def problem(self) -> Problem:
        new: dict[Node, Node] = {}
        for node in ordered(self._roots):
            args = [new[argument] for argument in node.args]
            width = self.widths.get(node)
            new[node] = _rounded(node.op, args, width) if width else rebuild(node, args)
        running, terminal, *drift = (new[root] for root in self._roots)
        return replace(self._problem, running=running, terminal=terminal, drift=tuple(drift))

    def kernel(self, kernel: KernelBuilder) -> Function:
        problem, equations = self._problem, []
        no_noise = dict.fromkeys(noise_symbols(problem), ZERO)
        for k, kink in enumerate(self.widths):
            (distance,) = substitute([_distance(kink)], no_noise)
            equations.append(Equation([formula(kink)], [Output(distance, f"out[{k}]")]))
        sources = row("X", "0", state_symbols(problem)) | row("U", "0", control_symbols(problem))
        summary = "How far each kink is from T[0], U[0] and X[0]."
        lines = kernel.block(equations, sources, "0").lines()
        return kernel.finish("kinks(P, T, U, X, out)", summary, lines, [])


def _choices_as_maxima(roots: list[Node]) -> list[Node]:
    """where(d > 0, q + k d, q) is q + k max(d, 0), as with a price to buy and another to sell."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        new[node] = choice = rebuild(node, [new[argument] for argument in node.args])
        if choice.op == "where" and (test := unnamed(choice.args[0])).op in ("lt", "le"):
            distance, (_, chosen, other) = test.args[1] - test.args[0], choice.args
            if ratio := _common_ratio(chosen - other, distance):
                new[node] = other + ratio * apply("max", distance, ZERO)
    return [new[root] for root in roots]


def _common_ratio(top: Node, bottom: Node) -> Node | None:
    """top / bottom, if trial points of either sign show that no state or control changes it."""
    if bottom.roles.isdisjoint(_VARYING):
        return None
    chance, used = random.Random(0), symbols([top, bottom])
    fixed = {s: chance.uniform(1, 2) for s in used if s.roles.isdisjoint(_VARYING)}
    points = [
        {s: size * chance.uniform(1, 2) for s in used if s not in fixed}
        for size in (1.0, -1.0, 1e-3, -1e3, 1e3)
    ]
    first, *others = (evaluate([top / bottom], fixed | point)[0] for point in points)
    if not all(math.isclose(first, other, rel_tol=1e-9) for other in others):
        return None
    return substitute([top / bottom], {s: number(value) for s, value in points[0].items()})[0]


def _kinks(roots: Sequence[Node]) -> list[Node]:
    order = ordered(roots, lambda node: node.roles.isdisjoint(_VARYING))
    users: dict[Node, list[Node]] = defaultdict(list)
    for node in reversed(order):
        for argument in node.args:
            users[argument] += users[node] if node.op == "named" else [node]
    whole = set(map(unnamed, roots))
    return [
        node
        for node in order
        if not node.roles.isdisjoint(_VARYING)
        and (node.op in ("abs", "min", "max") or _is_norm(node))
        and (node in whole or not all(_hides_kink(user, node) for user in users[node]))
    ]


def _is_power(node: Node, above: float) -> bool:
    return node.op == "pow" and node.args[1].op == "number" and node.args[1].value > above


def _is_square(node: Node) -> bool:
    return _is_power(node, 1) or (node.op == "mul" and node.args[0] is node.args[1])


def _is_norm(node: Node) -> bool:
    """The root of a sum of squares. One with a constant added is smooth already."""
    waiting = list(node.args) if node.op == "sqrt" else [ZERO]
    while waiting:
        term = unnamed(waiting.pop())
        varying = [a for a in term.args if not a.roles.isdisjoint(_VARYING)]
        if term.op == "add" or (term.op in ("mul", "div") and len(varying) == 1):
            waiting += term.args if term.op == "add" else varying
        elif not (varying and _is_square(term)):
            return False
    return True


def _hides_kink(user: Node, kink: Node) -> bool:
    """As in max(x, 0)^2, whose slope is continuous, or in a test, which has none."""
    vanishes = kink.op not in ("min", "max") or ZERO in kink.args
    return (vanishes and _is_square(user)) or user.op in ("lt", "le", "eq")


def _distance(kink: Node) -> Node:
    return apply("abs", kink.args[0] - kink.args[1]) if kink.op in ("min", "max") else kink


def _rounded(op: str, args: list[Node], width: Node) -> Node:
    a, b = args[0], args[-1]
    square = a if op == "sqrt" else apply("pow", a if op == "abs" else a - b, 2)
    root = apply("sqrt", square + apply("pow", width, 2))
    return {"abs": root, "sqrt": root, "max": (a + b + root) / 2, "min": (a + b - root) / 2}[op]
