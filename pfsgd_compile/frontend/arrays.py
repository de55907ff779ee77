"""Scalars, vectors and matrices of graph nodes, and how their shapes combine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import ProblemError, Span, mistake
from pfsgd_compile.graph import ONE, ZERO, Node, apply, is_condition, symbol
from pfsgd_compile.problem import Shape, flat_names


class Array(NamedTuple):
    shape: Shape
    items: tuple[Node, ...]  # row by row
    is_transposed_vector: bool = False

    @property
    def size(self) -> int:
        return len(self.items)

    @property
    def is_vector(self) -> bool:
        """A matrix of one column serves as a vector."""
        return len(self.shape) == 1 or self.shape[1:] == (1,)

    def rows(self) -> list[tuple[Node, ...]]:
        width = self.size // self.shape[0]
        return [self.items[start : start + width] for start in range(0, self.size, width)]


class Site(NamedTuple):
    """Where an operation is written, and what it may call on."""

    span: Span
    budget: limits.Budget
    whole_number: Callable[[Node, Span], int]  # the value of a size or an index
    known: Callable[[Sequence[Node]], list[float] | None]  # the values, if they are constants

    def spend(self, operations: int) -> None:
        self.budget.spend(operations, self.span)

    def reserve(self, shape: Shape) -> None:
        limits.ARRAY_ELEMENTS.check(math.prod(shape), self.span)
        self.spend(math.prod(shape))

    def mistake(self, message: str, fix: str) -> ProblemError:
        return mistake(self.span, message, fix)


def single(node: Node) -> Array:
    return Array((), (node,))


def symbols_for(role: str, name: str, shape: Shape) -> Array:
    return Array(shape, tuple(symbol(role, element) for element in flat_names(name, shape)))


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"a {shape[0]}x{shape[1]} matrix"
    return f"a vector of {shape[0]}" if shape else "a scalar"


def as_numbers(array: Array) -> Array:
    """In arithmetic, a condition counts as 1 or 0."""
    if not any(map(is_condition, array.items)):
        return array
    items = (apply("where", n, ONE, ZERO) if is_condition(n) else n for n in array.items)
    return array._replace(items=tuple(items))


def same_shape(a: Shape, b: Shape) -> bool:
    return a == b or (*a, 1) == b or a == (*b, 1) or math.prod(a) == math.prod(b) == 1


def broadcast(arrays: Sequence[Array], span: Span) -> tuple[Shape, list[tuple[Node, ...]]]:
    """The common shape, and the operands of each element. Only a single value is ever repeated."""
    shapes = [array.shape for array in arrays if array.size > 1]
    for other in shapes[1:]:
        if not same_shape(shapes[0], other):
            message = f"the shapes do not fit: {describe(shapes[0])} and {describe(other)}"
            raise mistake(span, message, "give them the same shape, or make one a scalar")
    shape = min(shapes, key=len) if shapes else max((array.shape for array in arrays), key=len)
    columns = (array.items * (math.prod(shape) // array.size) for array in arrays)
    return shape, list(zip(*columns, strict=True))


def elementwise(site: Site, function: Callable[..., Node], *arrays: Array) -> Array:
    site.spend(max(array.size for array in arrays) * max(1, len(arrays) - 1))
    shape, operands = broadcast(arrays, site.span)
    is_row = any(array.is_transposed_vector for array in arrays)
    return Array(shape, tuple(function(*each) for each in operands), is_row and len(shape) == 2)


def stacked_shape(shapes: Sequence[Shape], span: Span) -> Shape:
    """The shape of a list: of scalars a vector, of vectors a matrix."""
    if not shapes:
        raise mistake(span, "this list is empty", "give it at least one element")
    for other in shapes:
        if not same_shape(shapes[0], other):
            message = f"this list mixes {describe(shapes[0])} and {describe(other)}"
            raise mistake(span, message, "list scalars for a vector, or equal rows for a matrix")
    inner = min(shapes, key=len)
    if len(inner) == 2 and inner != (1, 1):
        raise mistake(span, "this is a list of matrices", "an array has at most two dimensions")
    shape = (len(shapes),) if len(inner) == 2 else (len(shapes), *inner)
    limits.ARRAY_ELEMENTS.check(math.prod(shape), span)
    return shape


def stack(site: Site, *arrays: Array) -> Array:
    shape = stacked_shape([array.shape for array in arrays], site.span)
    site.reserve(shape)
    return Array(shape, tuple(item for array in arrays for item in array.items))


def index(site: Site, array: Array, *indices: Array) -> Array:
    # SymPy gives every matrix two indices, even a column.
    shape = (*array.shape, 1) if len(array.shape) == 1 and len(indices) == 2 else array.shape
    if not 0 < len(indices) <= len(shape) or any(i.size > 1 for i in indices):
        fix = "a vector takes one index, as in Y[0], and a matrix one or two, as in A[0, 1]"
        raise site.mistake(f"{describe(array.shape)} cannot be indexed like this", fix)
    start = 0
    for length, given in zip(shape, indices, strict=False):
        position = site.whole_number(given.items[0], site.span)
        if not -length <= position < length:
            message = f"index {position:g} is outside {describe(array.shape)}"
            raise site.mistake(message, f"indices count from 0, so use 0 to {length - 1}")
        start = start * length + position % length
    rest = shape[len(indices) :]
    size = math.prod(rest)
    site.spend(size)
    return Array(rest, array.items[start * size : (start + 1) * size])
