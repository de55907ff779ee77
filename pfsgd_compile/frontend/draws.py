"""Read a distribution, such as `normal(zeros(4), 0.1)`, as one distribution for each element."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import ProblemError, mistake, quoted, suggestion
from pfsgd_compile.frontend.arrays import Array, broadcast, describe, stacked_shape
from pfsgd_compile.frontend.distributions import (
    DISTRIBUTIONS,
    INITIAL,
    JOINT,
    SENSORS,
    fault_in,
    is_certain,
)
from pfsgd_compile.frontend.elaboration import CONSTANT, check_count
from pfsgd_compile.frontend.functions import FUNCTIONS
from pfsgd_compile.frontend.scope import Context, Scope
from pfsgd_compile.frontend.syntax import Syntax, parts_of
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import Shape
from pfsgd_runtime.distributions.initial import is_covariance

_INITIAL = Context("an initial state")
_SENSOR = Context(
    "an observation",
    CONSTANT | {"time", "step", "state", "control"},
    "a sensor's noise is its distribution, as in normal(x, 0.1)",
)


class Draws(NamedTuple):
    shape: Shape
    elements: list[tuple[str, tuple[Node, ...]]]  # the distribution's name and its arguments


def initial_draws(scope: Scope, syntax: Syntax) -> Draws:
    if syntax.kind == "list" and any(map(_is_distribution, parts_of(syntax))):
        return _stacked([initial_draws(scope, child) for child in syntax.children], syntax)
    if _is_distribution(syntax):
        _check_known(syntax, INITIAL, _INITIAL)
        return _draws(scope, syntax, _INITIAL, None)
    array = scope.value(syntax, _INITIAL)
    scope.finite_values(array, syntax.span, _INITIAL.what)
    return Draws(array.shape, [("fixed", (node,)) for node in array.items])


def sensor_draws(scope: Scope, syntax: Syntax, dt: float | None) -> Draws:
    if syntax.kind == "list":
        return _stacked([sensor_draws(scope, child, dt) for child in syntax.children], syntax)
    if syntax.kind != "call" or syntax.value in FUNCTIONS:
        fix = f"say how noisy it is, as in {quoted(f'normal({syntax.text}, 0.1)')}"
        if any(map(_is_distribution, parts_of(syntax))):
            fix = "move the arithmetic inside, as in normal(2*x + 1, 0.1)"
        raise mistake(syntax.span, "an observation must be a distribution", fix)
    _check_known(syntax, SENSORS, _SENSOR)
    return _draws(scope, syntax, _SENSOR, dt)


def _is_distribution(syntax: Syntax) -> bool:
    return syntax.kind == "call" and syntax.value in DISTRIBUTIONS


def _check_known(call: Syntax, known: Mapping[str, object], context: Context) -> None:
    if call.value not in known:
        message = f"{quoted(call.value)} is not a distribution for {context.what}"
        raise mistake(call.span, message, suggestion(call.value, known))


def _stacked(parts: list[Draws], syntax: Syntax) -> Draws:
    shape = stacked_shape([part.shape for part in parts], syntax.span)
    return Draws(shape, [element for part in parts for element in part.elements])


def _draws(scope: Scope, call: Syntax, context: Context, dt: float | None) -> Draws:
    name, labels = call.value, DISTRIBUTIONS[call.value].arguments
    fewest = 1 if name == "choice" else len(labels)
    check_count(call, len(call.children), ", ".join(labels), fewest, len(labels))
    arrays = []
    for argument in call.children:
        with scope.report.attempt():
            arrays.append(scope.value(argument, context))
    if len(arrays) < len(call.children):
        raise ProblemError
    if name == JOINT:
        return _joint(scope, call, context, *arrays)
    shape, elements = _choice(call, *arrays) if name == "choice" else broadcast(arrays, call.span)
    limits.DIMENSION.check(len(elements), call.span)
    with scope.report.attempt():
        _check_values(scope, call, context, elements, dt)
    return Draws(shape, [(name, arguments) for arguments in elements])


def _choice(
    call: Syntax, values: Array, weights: Array | None = None
) -> tuple[Shape, list[tuple[Node, ...]]]:
    if not values.is_vector:
        fix = "list the values, as in choice([-1, 1], [0.5, 0.5])"
        raise mistake(call.span, f"`choice` picks from a vector, not {describe(values.shape)}", fix)
    if weights and not (weights.is_vector and weights.size == values.size):
        message = (
            f"`choice` has {values.size} values, but its weights are {describe(weights.shape)}"
        )
        raise mistake(call.span, message, "give one weight for each value")
    return (), [values.items + (weights.items if weights else (graph.ONE,) * values.size)]


def _joint(scope: Scope, call: Syntax, context: Context, mean: Array, covariance: Array) -> Draws:
    size, span = mean.size, call.children[1].span
    if not (mean.is_vector and covariance.shape == (size, size)):
        shapes = f"{describe(mean.shape)} and {describe(covariance.shape)}"
        message = f"`{JOINT}` takes a vector and a square matrix of its size, not {shapes}"
        raise mistake(call.span, message, f"write {JOINT}([x, y], [[1, 0.5], [0.5, 2]])")
    limits.DIMENSION.check(size, call.span)
    scope.site(span).spend(size**3)  # each part is conditioned on those before it
    known = [node.roles <= CONSTANT for node in covariance.items]
    entries = [
        node if fixed else graph.ZERO for node, fixed in zip(covariance.items, known, strict=True)
    ]
    values = np.reshape(scope.values_of(entries), (size, size))
    fixed = np.reshape(known, (size, size))
    with scope.report.attempt():
        if not np.isfinite(values).all():
            raise mistake(span, "this covariance is not finite", "look for a division by zero")
        scale = np.sqrt(abs(np.outer(values.diagonal(), values.diagonal())))
        if (abs(values - values.T) > 1e-9 * np.maximum(scale, abs(values)))[fixed & fixed.T].any():
            raise mistake(span, "a covariance must be symmetric", "give both of its halves")
        if fixed.all() and not is_covariance(values, definite=context is _SENSOR):
            message = "this covariance is not positive definite"
            fix = "give variances above zero, and keep each correlation between -1 and 1"
            raise mistake(span, message, fix)

    def entry(i: int, j: int) -> Node:
        a, b = covariance.items[i * size + j], covariance.items[j * size + i]
        return a if a is b else (a + b) / 2

    rows = [(mean.items[i], *(entry(i, j) for j in range(i + 1))) for i in range(size)]
    return Draws((size,), [(JOINT, row) for row in rows])


def _check_values(
    scope: Scope, call: Syntax, context: Context, elements: list[tuple[Node, ...]], dt: float | None
) -> None:
    fixed = CONSTANT | {"step"} if dt else CONSTANT
    nodes = [node for arguments in elements for node in arguments if node.roles <= fixed]
    values = scope.values_of(graph.substitute(nodes, {graph.DT: graph.number(dt)}) if dt else nodes)
    known = dict(zip(nodes, values, strict=True))
    if not all(map(math.isfinite, known.values())):
        fix = "look for a division by zero, an overflow, or a log or root of a negative"
        raise mistake(call.span, f"an argument of `{call.value}` is not finite", fix)
    for arguments in elements:
        given = [known.get(node) for node in arguments]
        # A parameter may switch the initial doubt off, here as at run time. A written 0 is a slip.
        spread = arguments if call.value == "uniform" else arguments[1:]
        can_be_off = context is _INITIAL and any(node.roles for node in spread)
        if can_be_off and is_certain(call.value, given):
            continue
        if fault := fault_in(call.value, given):
            raise mistake(call.children[fault.argument].span, fault.message, fault.fix)
