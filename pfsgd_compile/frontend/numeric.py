"""Evaluate nodes at many points at once, with NumPy."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pfsgd_compile.graph import Node, ordered
from pfsgd_compile.operations import OPERATIONS

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{op: operation.value for op, operation in OPERATIONS.items() if operation.value},
    "named": lambda value: value,
}


def evaluate(roots: Iterable[Node], values: Mapping[Node, Any]) -> list[Any]:
    """Like `graph.evaluate`, for values that are arrays and broadcast together."""
    roots = list(roots)
    known = evaluate_all(ordered(roots, values.__contains__), values)
    return [known[root] for root in roots]


def evaluate_all(order: Iterable[Node], values: Mapping[Node, Any]) -> dict[Node, Any]:
    """The value of each node, given in an order that puts arguments first."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in order:
            if node in values or node.op == "symbol":
                known[node] = values[node]
            elif node.args:
                known[node] = _FUNCTIONS[node.op](*(known[argument] for argument in node.args))
            else:
                known[node] = node.value
    return known
