"""The scalar operations that every expression is reduced to: all that the compiler knows of each.

To add a function, add a row to `OPERATIONS`, and its namesake to `pfsgd_runtime.maths`.

A rule builds graph nodes with its first argument `f`, as in `f.cos(x)`, because the graph is
built on this table. A rule for a slope also gets the operation's result `z`. What it returns
is an expression like any other, and so can be differentiated again.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime import maths

Rule = Callable[..., Any]


class Operation(NamedTuple):
    arguments: str  # their names, as an error shows them
    value: Callable[..., Any] | None  # on floats and arrays; None if only kernels compute it
    slopes: tuple[Rule, ...] = ()  # (f, z, *arguments), by each argument; see `backend.partials`
    sympy: str | Rule | None = None  # SymPy's name for it, or (sympy, *arguments)
    latex: str | None = None  # a template of the arguments; by default its name, as an operator
    public: bool = False  # a problem file can call it by this name
    python: str | None = None  # its name in `pfsgd_runtime.maths`, if that differs
    domain: Rule | None = None  # (f, *arguments) -> a limit of `model.hazards`, and its arguments
    kink: Rule | None = None  # (f, *arguments) -> what is zero or switches where it is not smooth
    jump: str | None = None  # how to mend it, if the value itself can jump there
    overflows: bool = False  # a moderate argument can make it infinite
    saturates: bool = False  # it is finite and flat where its argument is infinite
    cheap: bool = False  # about one instruction, so computed again rather than stored

    @property
    def arity(self) -> int:
        return self.arguments.count(",") + 1


def _function(value: Rule, slope: Rule, sympy: str | Rule, **facts: Any) -> Operation:
    """A function of one argument, by default one that a problem file can call."""
    return Operation("x", value, (slope,), sympy, **{"public": True, **facts})


def _limit(name: str) -> Rule:
    return lambda f, *arguments: (name, *arguments)


def _at_zero(f: Any, x: Any, *others: Any) -> Any:
    return x


def _derivatives(name: str, sympy: Rule, **facts: Any) -> dict[str, Operation]:
    """A function and its first three derivatives, whose closed forms would cancel near zero."""
    names = [name, *(f"{name}_d{order}" for order in (1, 2, 3))]

    def row(order: int) -> Operation:
        def symbolic(s: Any, x: Any) -> Any:
            y = s.Dummy(real=True)
            return sympy(s, y).diff(y, order).subs(y, x)

        slopes = (lambda f, z, x: getattr(f, names[order + 1])(x),) if order < 3 else ()
        primes = "'" * order
        latex = rf"\operatorname{{{{{name}}}}}{primes}\left({{}}\right)"
        value = getattr(maths, names[order])
        return Operation("x", value, slopes, symbolic, latex, public=not order, **facts)

    return {names[order]: row(order) for order in range(4)}


def _wrap(angle: Any) -> Any:
    rest = np.fmod(angle, math.tau)
    return rest - math.tau * np.round(rest / math.tau)


def _circle(f: Any, x: Any) -> Any:
    return f.sqrt((1 - x) * (1 + x))


def _over_square(f: Any, numerator: Any, y: Any, x: Any) -> Any:
    square = f.pow(y, 2) + f.pow(x, 2)
    return f.only(f.nonzero(square), numerator * (1 / square))


def _power_domain(f: Any, x: Any, n: Any) -> Any:
    is_product = n.op == "number" and n.value >= 0 and n.value % 1 == 0
    return None if is_product else ("pow", x, n)


def _extreme(value: Rule, sympy: str, python: str) -> Operation:
    slopes = (
        lambda f, z, a, b: f.branch(f.first_wins(z), True),
        lambda f, z, a, b: f.branch(f.first_wins(z), False),
    )
    return Operation(
        "a, b", value, slopes, sympy, python=python, kink=lambda f, a, b: a - b, cheap=True
    )


_ARITHMETIC = {
    "add": Operation(
        "a, b", np.add, (lambda *_: 1, lambda *_: 1), lambda s, a, b: a + b, cheap=True
    ),
    "sub": Operation(
        "a, b", np.subtract, (lambda *_: 1, lambda *_: -1), lambda s, a, b: a - b, cheap=True
    ),
    "mul": Operation(
        "a, b",
        np.multiply,
        (lambda f, z, a, b: b, lambda f, z, a, b: a),
        lambda s, a, b: a * b,
        cheap=True,
    ),
    "div": Operation(
        "a, b",
        np.divide,
        (lambda f, z, a, b: 1 / b, lambda f, z, a, b: -z * (1 / b)),
        lambda s, a, b: a / b,
        domain=lambda f, a, b: None if b.op == "number" and b.value else ("div", a, b),
    ),
    "neg": Operation("a", np.negative, (lambda *_: -1,), lambda s, a: -a, cheap=True),
    "pow": Operation(
        "x, exponent",
        np.float_power,
        (lambda f, z, x, n: f.by_base(z), lambda f, z, x, n: f.only(f.nonzero(x), z * f.log(x))),
        lambda s, x, n: x**n,
        python="power",
        domain=_power_domain,
        kink=lambda f, x, n: x if n.op != "number" or (0 < n.value < 2 and n.value % 1) else None,
    ),
}

_CHOICES = {
    "min": _extreme(np.minimum, "Min", "minimum"),
    "max": _extreme(np.maximum, "Max", "maximum"),
    "where": Operation(
        "condition, a, b",
        np.where,
        (
            lambda *_: 0,
            lambda f, z, condition, a, b: f.branch(condition, True),
            lambda f, z, condition, a, b: f.branch(condition, False),
        ),
        lambda s, condition, a, b: s.Piecewise((a, condition), (b, True)),
        kink=_at_zero,
        jump="smooth the step with tanh, or make the branches meet",
        cheap=True,
    ),
    "lt": Operation("a, b", operator.lt, sympy="Lt", cheap=True),
    "le": Operation("a, b", operator.le, sympy="Le", cheap=True),
    "eq": Operation("a, b", operator.eq, sympy="Eq", cheap=True),
    "and": Operation("a, b", np.logical_and, sympy="And", cheap=True),
    "or": Operation("a, b", np.logical_or, sympy="Or", cheap=True),
    "not": Operation("condition", np.logical_not, sympy="Not", cheap=True),
}

_GROWS: dict[str, Any] = {"overflows": True, "domain": _limit("exp")}
_FUNCTIONS = {
    "sin": _function(np.sin, lambda f, z, x: f.cos(x), "sin"),
    "cos": _function(np.cos, lambda f, z, x: -f.sin(x), "cos"),
    "tan": _function(np.tan, lambda f, z, x: 1 + f.pow(z, 2), "tan", domain=_limit("tan")),
    "asin": _function(
        np.arcsin,
        lambda f, z, x: f.over_root(1, _circle(f, x)),
        "asin",
        latex=r"\operatorname{{arcsin}}\left({}\right)",
        domain=_limit("asin"),
    ),
    "acos": _function(
        np.arccos,
        lambda f, z, x: f.over_root(-1, _circle(f, x)),
        "acos",
        latex=r"\operatorname{{arccos}}\left({}\right)",
        domain=_limit("acos"),
    ),
    "atan": _function(
        np.arctan,
        lambda f, z, x: 1 / (1 + f.pow(x, 2)),
        "atan",
        latex=r"\operatorname{{arctan}}\left({}\right)",
        saturates=True,
    ),
    "atan2": Operation(
        "y, x",
        np.arctan2,
        (
            lambda f, z, y, x: _over_square(f, x, y, x),
            lambda f, z, y, x: _over_square(f, -y, y, x),
        ),
        "atan2",
        public=True,
        kink=_at_zero,
        jump="use the angle only through sin, cos or wrap(...)^2",
    ),
    "sinh": _function(
        np.sinh, lambda f, z, x: f.cosh(x), "sinh", overflows=True, domain=_limit("sinh")
    ),
    "cosh": _function(
        np.cosh, lambda f, z, x: f.sinh(x), "cosh", overflows=True, domain=_limit("cosh")
    ),
    "tanh": _function(np.tanh, lambda f, z, x: 1 - f.pow(z, 2), "tanh", saturates=True),
    "exp": _function(np.exp, lambda f, z, x: z, "exp", **_GROWS),
    "log": _function(np.log, lambda f, z, x: 1 / x, "log", domain=_limit("log")),
    "sqrt": _function(
        np.sqrt,
        lambda f, z, x: f.over_root(0.5, z),
        "sqrt",
        latex=r"\sqrt{{{}}}",
        domain=_limit("sqrt"),
        kink=_at_zero,
    ),
    "erf": _function(
        maths.erf,
        lambda f, z, x: 2 / math.sqrt(math.pi) * f.exp(-f.pow(x, 2)),
        "erf",
        saturates=True,
    ),
    "abs": _function(
        np.abs,
        lambda f, z, x: f.sign(x),
        "Abs",
        latex=r"\left|{}\right|",
        kink=_at_zero,
        cheap=True,
    ),
    "sign": _function(
        np.sign,
        lambda *_: 0,
        "sign",
        kink=_at_zero,
        jump="smooth it, as in tanh(x/0.01)",
        cheap=True,
    ),
    "wrap": _function(
        _wrap,
        lambda *_: 1,
        lambda s, x: s.Mod(x + s.pi, 2 * s.pi) - s.pi,
        kink=lambda f, x: f.cos(x / 2),
        jump="use a function of the angle that is equal at -pi and pi, such as 1 - cos(angle)",
    ),
    "log1p": _function(
        np.log1p,
        lambda f, z, x: 1 / (1 + x),
        lambda s, x: s.log(1 + x),
        domain=lambda f, x: ("log", 1 + x),
    ),
    "expm1": _function(np.expm1, lambda f, z, x: f.exp(x), lambda s, x: s.exp(x) - 1, **_GROWS),
    **_derivatives("exprel", lambda s, x: (s.exp(x) - 1) / x, **_GROWS),
    **_derivatives("sinc", lambda s, x: s.sin(x) / x),
    "softplus": _function(
        maths.softplus, lambda f, z, x: f.logistic(x), lambda s, x: s.log(1 + s.exp(x))
    ),
    "logistic": _function(
        maths.logistic,
        lambda f, z, x: z * f.logistic(-x),  # 1 - z would round to zero in the tail
        lambda s, x: 1 / (1 + s.exp(-x)),
        saturates=True,
    ),
    "logaddexp": Operation(
        "a, b",
        np.logaddexp,
        (lambda f, z, a, b: f.logistic(a - b), lambda f, z, a, b: f.logistic(b - a)),
        lambda s, a, b: s.log(s.exp(a) + s.exp(b)),
        public=True,
    ),
    "hinge": Operation(
        "x, softness",
        maths.hinge,
        (lambda f, z, x, m: z * z / (z * z + m), lambda f, z, x, m: z / (z * z + m)),
    ),
    "hinge_area": Operation(
        "x, softness",
        maths.hinge_area,
        (lambda f, z, x, m: f.hinge(x, m), lambda f, z, x, m: f.log(f.hinge(x, m))),
    ),
    "logcosh": _function(
        maths.logcosh, lambda f, z, x: f.tanh(x), lambda s, x: s.log(s.cosh(x)), public=False
    ),
    "xlogy": Operation(
        "x, y",
        maths.xlogy,
        (lambda f, z, x, y: f.log_to_corner(y), lambda f, z, x, y: f.only(f.nonzero(y), x / y)),
        lambda s, x, y: s.Piecewise((0, s.Eq(x, 0)), (x * s.log(y), True)),
        public=True,
        domain=lambda f, x, y: ("log", f.where(f.eq(x, 0), 1, y)),
        kink=lambda f, x, y: y,
    ),
    "cbrt": _function(
        np.cbrt,
        lambda f, z, x: f.over_root(1 / 3, z * z),
        lambda s, x: s.sign(x) * s.cbrt(s.Abs(x)),
        latex=r"\sqrt[3]{{{}}}",
        kink=_at_zero,
    ),
    "digamma": Operation("x", maths.digamma, sympy="digamma"),  # for the slopes of log densities
}

_LOOPS = {"loop": Operation("parts", None), "result": Operation("loop", None)}  # see `graph.Loop`

OPERATIONS = _ARITHMETIC | _CHOICES | _FUNCTIONS | _LOOPS


def declare_density(family: str, arity: int) -> None:
    """Add `<family>_logpdf`, of a measurement and then its distribution's `arity` arguments."""
    OPERATIONS[f"{family}_logpdf"] = Operation("y" + ", argument" * arity, None)


def calculate(op: str, *values: Any) -> float | bool:
    """One operation on plain numbers. Outside its domain the result is NaN or infinite."""
    function = OPERATIONS[op].value
    if function is None:
        return math.nan
    with np.errstate(all="ignore"):
        result = np.asarray(function(*values))
    return bool(result) if result.dtype == bool else float(result)
