"""Scalar expressions as a graph in which equal expressions are one object.

Nothing here rewrites an expression beyond folding numbers, zeros and ones, so a guard such as
`sqrt(x)^2` stays as the user wrote it. No function recurses, so a graph can be of any depth.
"""

from __future__ import annotations

import functools
import math
import operator
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pfsgd_compile.operations import OPERATIONS, calculate


class Node:
    """An operation and its arguments, or a leaf. Build one with the functions below.

    `value` is a float for `number`, a bool for `truth`, (role, name) for `symbol` and the name for
    `named`. `roles` holds the roles of the symbols that the node depends on.
    """

    __slots__ = ("__weakref__", "args", "op", "roles", "value")

    op: str
    args: tuple[Node, ...]
    value: Any
    roles: frozenset[str]

    @property
    def name(self) -> str:
        """The name of a symbol or of a definition."""
        return str(self.value[1] if self.op == "symbol" else self.value)

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __neg__(self) -> Node:
        return apply("neg", self)

    def __repr__(self) -> str:
        return f"<{self.op}>" if self.value is None else f"<{self.op} {self.value}>"


_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()
_ROLE_SETS: dict[frozenset[str], frozenset[str]] = {}
_LOCK = threading.RLock()


def _intern(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (op, value, *map(id, args))  # a node keeps its arguments alive, and so their ids its own
    with _LOCK:
        node = _NODES.get(key)
        if node is None:
            node = _NODES[key] = Node()
            roles = frozenset(value[:1] if op == "symbol" else ()).union(*(a.roles for a in args))
            if op == "result":  # no derivative passes through a loop
                roles = frozenset({"iterate"})
            node.op, node.args, node.value = op, args, value
            node.roles = _ROLE_SETS.setdefault(roles, roles)
        return node


def number(value: float) -> Node:
    return _intern("number", value=math.nan if math.isnan(value) else float(value) + 0.0)


def truth(value: bool) -> Node:
    return _intern("truth", value=bool(value))


def symbol(role: str, name: str) -> Node:
    """A scalar input, such as `Y[0]`. A noise's symbol stands for its increment."""
    return _intern("symbol", value=(role, name))


def named(name: str, node: Node) -> Node:
    """Mark a definition, so that generated code can use its name. A constant needs no mark."""
    return node if node.op in ("number", "truth") else _intern("named", (node,), name)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
TRUE, FALSE = truth(True), truth(False)
T, DT = symbol("time", "t"), symbol("step", "dt")


def apply(op: str, *arguments: Node | float) -> Node:
    """The node for an operation. Numbers fold, unless the result would not be finite."""
    args = tuple(a if isinstance(a, Node) else number(a) for a in arguments)
    if len(args) != OPERATIONS[op].arity:
        raise TypeError(f"{op} takes {OPERATIONS[op].arity} arguments, not {len(args)}")
    if all(a.op in ("number", "truth") for a in args):
        value = calculate(op, *(a.value for a in args))
        if isinstance(value, bool):
            return truth(value)
        if math.isfinite(value):
            return number(value)
    return _shortcut(op, args) or _intern(op, args)


class Builder:
    """Every operation as a method, as in `f.cos(x)`, for the rules in `operations`."""

    def __getattr__(self, op: str) -> Callable[..., Node]:
        if op not in OPERATIONS:
            raise AttributeError(f"there is no operation {op!r}")
        return functools.partial(apply, op)


def kink_of(node: Node) -> Node | None:
    """What is zero, or the condition that switches, where this operation is not smooth."""
    rule = OPERATIONS[node.op].kink if node.args and node.op != "named" else None
    return rule(Builder(), *node.args) if rule else None


def _shortcut(op: str, args: tuple[Node, ...]) -> Node | None:
    a, b = args[0], args[-1]
    if op == "add":
        return b if a is ZERO else a if b is ZERO else None
    if op == "sub":
        return a if b is ZERO else -b if a is ZERO else None
    if op == "mul":
        if a is ZERO or b is ZERO:
            return ZERO
        return b if a is ONE else a if b is ONE else None
    if op == "div":
        return a if b is ONE or (a is ZERO and b is not ZERO) else None
    if op == "pow":
        return a if b is ONE else ONE if b is ZERO else None
    if op == "neg":
        return a.args[0] if a.op == "neg" else None
    if op == "where":
        return args[1] if a is TRUE or args[1] is b else b if a is FALSE else None
    if op in ("and", "or"):
        neutral, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        if decisive in args:
            return decisive
        return b if a is neutral or a is b else a if b is neutral else None
    return a.args[0] if op == "not" and a.op == "not" else None


class Loop(NamedTuple):
    """Until `done` holds, and at most `limit` times, each variable takes its update.

    The variables are symbols of the role "iterate". The results are as `done` last saw them, and
    count as constants in every derivative.
    """

    variables: Sequence[Node]
    starts: Sequence[Node]
    updates: Sequence[Node]
    done: Node
    results: Sequence[Node]
    limit: int

    def outputs(self) -> list[Node]:
        """A `result` node for each result. Its one argument is the `loop` node."""
        args = (*self.variables, *self.starts, *self.updates, self.done, *self.results)
        loop = _intern("loop", args, (len(self.variables), self.limit))
        return [_intern("result", (loop,), index) for index in range(len(self.results))]

    @classmethod
    def of(cls, node: Node) -> Loop:
        (n, limit), args = node.value, node.args
        return cls(
            args[:n], args[n : 2 * n], args[2 * n : 3 * n], args[3 * n], args[3 * n + 1 :], limit
        )

    def run(self, values: Mapping[Node, float]) -> list[float]:
        now = evaluate(self.starts, values)
        for _ in range(self.limit):
            known = {**values, **dict(zip(self.variables, now, strict=True))}
            done, *results = evaluate([self.done, *self.results], known)
            if done:
                break
            now = evaluate(self.updates, known)
        return results


def total(terms: Iterable[Node]) -> Node:
    return functools.reduce(operator.add, terms, ZERO)


def is_condition(node: Node) -> bool:
    """Whether the node is true or false, rather than a number."""
    return unnamed(node).op in ("truth", "lt", "le", "eq", "and", "or", "not")


def unnamed(node: Node) -> Node:
    while node.op == "named":
        node = node.args[0]
    return node


def ordered(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node once, after its arguments. The walk does not go below a `stop`."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not (stop and stop(node)):
                stack.extend((a, False) for a in reversed(node.args))
    return order


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments."""
    if tuple(args) == node.args:
        return node
    if node.op in ("loop", "result"):
        return _intern(node.op, tuple(args), node.value)
    return named(node.value, args[0]) if node.op == "named" else apply(node.op, *args)


def substitute(roots: Iterable[Node], mapping: Mapping[Node, Node]) -> list[Node]:
    """The roots, with each key of the mapping replaced by its value, all at once."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in ordered(roots, mapping.__contains__):
        new[node] = mapping.get(node) or rebuild(node, [new[a] for a in node.args])
    return [new[root] for root in roots]


def symbols(roots: Iterable[Node]) -> list[Node]:
    """The symbols that the roots depend on, in order of first use."""
    return [node for node in ordered(roots) if node.op == "symbol" and "iterate" not in node.roles]


def evaluate(roots: Iterable[Node], values: Mapping[Node, float]) -> list[float]:
    """The roots' values, from their symbols'. Outside a domain they are NaN or infinite."""
    roots = list(roots)
    known: dict[Node, Any] = {}
    for node in ordered(roots, lambda node: node in values or node.op == "loop"):
        if node in values or node.op == "symbol":
            known[node] = values[node]
        elif node.op == "loop":
            known[node] = Loop.of(node).run(values)
        elif node.op == "result":
            known[node] = known[node.args[0]][node.value]
        elif node.op == "named":
            known[node] = known[node.args[0]]
        else:
            known[node] = (
                calculate(node.op, *map(known.get, node.args)) if node.args else node.value
            )
    return [known[root] for root in roots]
