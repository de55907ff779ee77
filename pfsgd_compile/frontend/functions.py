"""The functions and operators of the language, in terms of the graph's scalar operations."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pfsgd_compile.frontend import linear_algebra
from pfsgd_compile.frontend.arrays import Array, Site, describe, elementwise, single
from pfsgd_compile.frontend.stability import stabilised, without_guard
from pfsgd_compile.graph import ONE, TRUE, ZERO, Node, apply, is_condition, number, total, unnamed
from pfsgd_compile.operations import OPERATIONS
from pfsgd_compile.problem import Shape


class Function(NamedTuple):
    usage: str  # the arguments, as an error shows them
    build: Callable[..., Array]  # of a site and the arguments
    fewest: int = 1
    most: float = 1
    conditions: slice = slice(0)  # the arguments that are true or false; the rest are numbers


def _each(usage: str, scalar: str | Callable[..., Node], conditions: slice = slice(0)) -> Function:
    """A function of scalars, or the graph's operation of that name, applied to each element."""
    function = functools.partial(apply, scalar) if isinstance(scalar, str) else scalar
    count = usage.count(",") + 1
    return Function(
        usage, lambda site, *a: elementwise(site, function, *a), count, count, conditions
    )


def _stable(function: Function) -> Function:
    """The same, with spellings that would overflow or cancel read as the stable functions."""

    def build(site: Site, *arrays: Array) -> Array:
        result = function.build(site, *arrays)
        return result._replace(items=tuple(map(stabilised, result.items)))

    return function._replace(build=build)


def _where(site: Site, *arrays: Array) -> Array:
    result = elementwise(site, functools.partial(apply, "where"), *arrays)
    return result._replace(items=tuple(without_guard(n, site.known) or n for n in result.items))


def _extreme(op: str, *nodes: Node) -> Node:
    no_bound = number(math.inf if op == "min" else -math.inf)
    bounds = [node for node in nodes if node is not no_bound] or [no_bound]
    return functools.reduce(functools.partial(apply, op), bounds)


def _extremum(op: str) -> Function:
    def build(site: Site, *arrays: Array) -> Array:
        operands = arrays if arrays[1:] else tuple(map(single, arrays[0].items))
        return elementwise(site, functools.partial(_extreme, op), *operands)

    return Function("a, b, ...", build, 1, math.inf)


def _connective(op: str) -> Function:
    def join(*nodes: Node) -> Node:
        return functools.reduce(functools.partial(apply, op), nodes)

    return _each("a, b", join, slice(None))._replace(most=math.inf)


def _clip(site: Site, x: Array, low: Array, high: Array) -> Array:
    gaps = site.known(elementwise(site, lambda a, b: b - a, low, high).items)
    if gaps and min(gaps) < 0:
        raise site.mistake(
            "the low end of `clip` is above its high end", "write clip(x, low, high)"
        )
    return elementwise(
        site, lambda x, a, b: _extreme("min", _extreme("max", x, a), b), x, low, high
    )


def _log(x: Node, base: Node | None = None) -> Node:
    natural = stabilised(apply("log", x))
    return natural / apply("log", base) if base else natural


def _heaviside(x: Node, at_zero: Node | float = 0.5) -> Node:
    return apply("where", apply("lt", x, 0), 0, apply("where", apply("lt", 0, x), 1, at_zero))


def _piecewise(site: Site, *arguments: Array) -> Array:
    """The arguments are value, condition, value, condition."""
    values, conditions = arguments[::2], arguments[1::2]
    earlier = {unnamed(item) for condition in conditions[:-1] for item in condition.items}
    if not all(
        item is TRUE or _opposite(unnamed(item)) in earlier for item in conditions[-1].items
    ):
        raise site.mistake("`Piecewise` may have no value", "end it with `(value, True)`")
    result = values[-1]
    for value, condition in zip(values[-2::-1], conditions[-2::-1], strict=True):
        result = FUNCTIONS["where"].build(site, condition, value, result)
    return result


def _opposite(condition: Node) -> Node:
    if condition.op in ("lt", "le"):
        return apply("le" if condition.op == "lt" else "lt", *reversed(condition.args))
    return apply("not", condition)


def _interp(site: Site, x: Array, knots: Array, values: Array) -> Array:
    if not (knots.is_vector and values.is_vector and knots.size == values.size > 1):
        message = f"`interp` got {describe(knots.shape)} and {describe(values.shape)}"
        raise site.mistake(message, "give as many values as knots, and at least two")
    for before, after in itertools.pairwise(site.known(knots.items) or ()):
        if not before < after:
            message = f"the knots of `interp` must increase, but {after:g} follows {before:g}"
            raise site.mistake(message, "sort them, and use `where` for a step")
    site.spend(8 * knots.size * x.size)
    return elementwise(site, lambda at: _table(at, knots.items, values.items), x)


def _table(x: Node, knots: Sequence[Node], values: Sequence[Node]) -> Node:
    """Flat outside the knots. A NaN fails every test, so it reaches a line and stays NaN."""
    inside = apply("where", apply("lt", knots[-1], x), values[-1], _lines(x, knots, values))
    return apply("where", apply("lt", x, knots[0]), values[0], inside)


def _lines(x: Node, knots: Sequence[Node], values: Sequence[Node]) -> Node:
    if len(knots) == 2:
        return values[0] + (values[1] - values[0]) / (knots[1] - knots[0]) * (x - knots[0])
    middle = len(knots) // 2
    below = _lines(x, knots[: middle + 1], values[: middle + 1])
    above = _lines(x, knots[middle:], values[middle:])
    return apply("where", apply("lt", x, knots[middle]), below, above)


def shape_from(site: Site, *sizes: Array) -> Shape:
    if any(size.size > 1 for size in sizes):
        raise site.mistake("a size must be one number", "give the rows and the columns apart")
    shape = tuple(site.whole_number(size.items[0], site.span) for size in sizes)
    if min(shape) < 1:
        raise site.mistake(f"a size of {min(shape):g} is not positive", "use 1 or more")
    site.reserve(shape)
    return shape


def _filled(node: Node) -> Function:
    def build(site: Site, *sizes: Array) -> Array:
        shape = shape_from(site, *sizes)
        return Array(shape, (node,) * math.prod(shape))

    return Function("rows, columns", build, 1, 2)


def _eye(site: Site, size: Array) -> Array:
    shape = shape_from(site, size)
    return linear_algebra.diagonal(site, Array(shape, (ONE,) * shape[0]))


def _sum(site: Site, array: Array) -> Array:
    site.spend(array.size)
    return single(total(array.items))


def _is_square(array: Array) -> bool:
    return len(array.shape) == 2 and array.shape[0] == array.shape[1] > 1


def _sympy_argument(site: Site, array: Array) -> Array:
    if _is_square(array):
        raise site.mistake(
            "in SymPy a function or a power of a square matrix is a matrix function, such as the "
            "matrix exponential, which the language does not have",
            "for each element, write `A.applyfunc(exp)`; for a product or a power, use "
            "`MatrixSymbol` or `commutative=False`; for a matrix function, let SymPy work it out "
            "from an explicit `Matrix`",
        )
    return array


def _sympy_sum(site: Site, a: Array, b: Array) -> Array:
    if min(a.size, b.size) == 1 and (_is_square(a) or _is_square(b)):
        fix = "multiply the scalar by `Identity(n)` or by `OneMatrix(n, n)`"
        raise site.mistake("in SymPy a scalar plus a square matrix is ambiguous", fix)
    return OPERATORS["+"].build(site, a, b)


def _sympy_shape(site: Site, array: Array, rows: Array, columns: Array) -> Array:
    shape = round(rows.items[0].value), round(columns.items[0].value)
    if (*array.shape, 1, 1)[:2] == shape:
        return array
    if array.shape == shape[1:] and shape[0] == 1:
        return linear_algebra.transpose(site, array)
    message = f"a `MatrixSymbol` is {describe(shape)}, but its name is {describe(array.shape)}"
    raise site.mistake(message, "give the symbol the shape of what it stands for")


def check_condition(site: Site, array: Array) -> Array:
    if not all(map(is_condition, array.items)):
        raise site.mistake("expected a condition, not a number", "compare it, as in `x > 0`")
    return array


LANGUAGE = {
    **{name: _each(op.arguments, name) for name, op in OPERATIONS.items() if op.public},
    "log": _each("x", _log)._replace(most=2),
    "min": _extremum("min"),
    "max": _extremum("max"),
    "clip": Function("x, low, high", _clip, 3, 3),
    "where": Function("condition, a, b", _where, 3, 3, slice(1)),
    "interp": Function("x, [knots], [values]", _interp, 3, 3),
    "multiply": _stable(_each("a, b", "mul")),
    "dot": Function("a, b", linear_algebra.dot, 2, 2),
    "transpose": Function("A", linear_algebra.transpose),
    "inv": Function("A", linear_algebra.inverse),
    "diag": Function("v", linear_algebra.diagonal, 1, math.inf),
    "norm": Function("v", linear_algebra.norm),
    "sum": Function("v", _sum),
    "eye": Function("n", _eye),
    "zeros": _filled(ZERO),
    "ones": _filled(ONE),
}
_NEGATION = _each("condition", "not", slice(None))
_PRODUCT = _stable(Function("a, b", linear_algebra.product, 2, 2))
OTHER_SPELLINGS = {
    **{f"arc{name}": LANGUAGE[f"a{name}"] for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("Abs", "absolute", "fabs"), LANGUAGE["abs"]),
    **dict.fromkeys(("Min", "minimum"), LANGUAGE["min"]),
    **dict.fromkeys(("Max", "maximum"), LANGUAGE["max"]),
    **dict.fromkeys(("pow", "power", "Pow"), _each("x, exponent", "pow")),
    **dict.fromkeys(("And", "logical_and"), _connective("and")),
    **dict.fromkeys(("Or", "logical_or"), _connective("or")),
    **dict.fromkeys(("Not", "logical_not"), _NEGATION),
    **dict.fromkeys(("Heaviside", "heaviside"), _each("x", _heaviside)._replace(most=2)),
    **dict.fromkeys(("Matrix", "array"), Function("[elements]", lambda _, array: array)),
    "ln": LANGUAGE["log"],
    "expit": LANGUAGE["logistic"],
    "identity": LANGUAGE["eye"],
    "matmul": _PRODUCT,
    "Piecewise": Function("(a, condition), (b, True)", _piecewise, 2, math.inf, slice(1, None, 2)),
}
FUNCTIONS = LANGUAGE | OTHER_SPELLINGS
PREFIX_OPERATORS = {
    "-": _each("a", "neg"),
    "not": _NEGATION,
    "SymPy's argument": Function("A", _sympy_argument),
}
OPERATORS = {
    "+": _stable(_each("a, b", "add")),
    "-": _stable(_each("a, b", "sub")),
    "*": _PRODUCT,
    "@": _PRODUCT,
    "commuting *": _stable(Function("a, b", linear_algebra.commuting_product, 2, math.inf)),
    "SymPy's +": Function("a, b", _sympy_sum, 2, 2),
    "SymPy's shape": Function("A, rows, columns", _sympy_shape, 3, 3),
    "/": _stable(_each("a, b", "div")),
    "^": _stable(_each("a, b", "pow")),
    "<": _each("a, b", "lt"),
    "<=": _each("a, b", "le"),
    ">": _each("a, b", lambda a, b: apply("lt", b, a)),
    ">=": _each("a, b", lambda a, b: apply("le", b, a)),
    "and": _connective("and"),
    "or": _connective("or"),
}
