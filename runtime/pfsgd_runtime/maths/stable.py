"""Functions whose plain formulas overflow, or cancel near zero."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfsgd_runtime.maths.exponential import exp, expm1, log, log1p
from pfsgd_runtime.maths.floats import flip_sign, is_nan, polynomial
from pfsgd_runtime.maths.trigonometric import sincos
from pfsgd_runtime.native.tracing import U64, Value, lanewise

# Below this size a derivative comes from its Taylor series, and above it from a recurrence that
# divides by x. Both lose under three bits there.
_SERIES_BELOW = 2.0
_TERMS = 24  # 2^24 / 24! is 3e-17
_EXPREL_INFINITE = 1000.0  # exprel and its derivatives overflow before this
_LOGCOSH_STRAIGHT = 20.0  # from here on exp(-2x) is below rounding


def _quiet(twin: Callable[..., Any]) -> Callable[..., Any]:
    """A twin works out every branch, so those that it drops must not warn."""

    def function(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return twin(*(np.asarray(argument, float) for argument in arguments))[()]

    return function


def _choose(condition: Any, a: Any, b: Any) -> Any:
    return condition.select(a, b) if isinstance(condition, Value) else np.where(condition, a, b)


def _series(x: Any, coefficients: list[float]) -> Any:
    return (
        polynomial(x, coefficients) if isinstance(x, Value) else np.polyval(coefficients[::-1], x)
    )


def _on_both(formula: Callable[..., Any]) -> Callable[..., Any]:
    """A formula that serves as its own twin."""
    return lanewise(_quiet(formula))(formula)


@_on_both
def softplus(x: Any) -> Any:
    """log(1 + exp(x))."""
    return _choose(x > 0, x, 0.0) + log1p(exp(-abs(x)))


@_on_both
def logistic(x: Any) -> Any:
    """1 / (1 + exp(-x))."""
    small = exp(-abs(x))
    return _choose(x < 0, small, 1.0) / (1 + small)


@lanewise(np.logaddexp)
def logaddexp(a: Value, b: Value) -> Value:
    """log(exp(a) + exp(b))."""
    gap = a.equals(b).select(0, abs(a - b))  # equal infinities have no difference
    return (a > b).select(a, b) + log1p(exp(-gap))


@_on_both
def logcosh(x: Any) -> Any:
    """log(cosh(x))."""
    grown = expm1(abs(x))
    near = log1p(grown * grown / (2 + 2 * grown))
    return _choose(abs(x) < _LOGCOSH_STRAIGHT, near, abs(x) - math.log(2))


@lanewise(_quiet(lambda x, y: np.where((x == 0) & ~np.isnan(y), 0.0, x * np.log(y))))
def xlogy(x: Value, y: Value) -> Value:
    """x log(y), and zero where x is."""
    return (x.equals(0) & ~is_nan(y)).select(0, x * log(y))


@lanewise(np.cbrt)
def cbrt(x: Value) -> Value:
    """The real cube root. One step of Newton's method removes the error of exp(log(x) / 3)."""
    size = abs(x)
    rough = exp(log(size) * (1 / 3))
    root = (size / (rough * rough) - rough).multiply_add(1 / 3, rough)
    return ((size > 0) & (size < math.inf)).select(flip_sign(root, x.bits_as(U64)), x)


def _exprel(order: int) -> Callable[..., Any]:
    """A derivative of (exp(x) - 1) / x, which is the integral of s^order exp(s x) from 0 to 1."""
    coefficients = [math.factorial(order) / math.factorial(order + k + 1) for k in range(_TERMS)]

    def derivative(x: Any) -> Any:
        x = _choose(x > _EXPREL_INFINITE, _EXPREL_INFINITE, x)
        # For positive x all is divided by exp(x), and multiplied back in halves that are finite.
        size, half = abs(x), exp(0.5 * x)
        value = _choose(size <= 0, 1.0, -expm1(-size) / size)
        for n in range(1, order + 1):
            value = (_choose(x > 0, 1.0, half * half) - n * value) / x
        value = _choose(x > 0, value * half * half, value)
        if order:
            value = _choose(size < _SERIES_BELOW, _series(-x, coefficients) * half * half, value)
        return value

    return _on_both(derivative)


def _sinc(order: int) -> Callable[..., Any]:
    """A derivative of sin(x) / x. By Leibniz's rule, x f_n + n f_(n-1) is that of sin(x)."""
    coefficients = [
        (-1) ** ((order + k) // 2) / (math.factorial(k) * (order + k + 1))
        for k in range(order % 2, _TERMS, 2)
    ]

    def derivative(x: Any) -> Any:
        sine, cosine = sincos(x)
        value = _choose(abs(x) <= 0, 1.0, sine / x)
        for n, wave in zip(range(1, order + 1), (cosine, -sine, -cosine), strict=False):
            value = (wave - n * value) / x
        if order:
            near = _series(x * x, coefficients)
            value = _choose(abs(x) < _SERIES_BELOW, near * x if order % 2 else near, value)
        return _choose(abs(x) >= math.inf, 0.0, value)

    return _on_both(derivative)


exprel, exprel_d1, exprel_d2, exprel_d3 = map(_exprel, range(4))
sinc, sinc_d1, sinc_d2, sinc_d3 = map(_sinc, range(4))

# B_2k / 2k, for the asymptotic series of digamma. The next term is 4e-17 at x = 10.
_DIGAMMA = [1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12]


@_on_both
def digamma(x: Any) -> Any:
    """The slope of lgamma, or NaN for x < 0. Near its zero only the absolute error is small."""
    far = x + 10
    square = 1 / (far * far)
    value = log(far) - 0.5 / far - square * _series(square, _DIGAMMA)
    for step in reversed(range(10)):
        value = value - 1 / (x + step)
    return _choose(x < 0, math.nan, value)
