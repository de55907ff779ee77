"""The scalar operations that every expression is reduced to, and their values."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    arity: int
    function: Callable[..., Any] = lambda *_: math.nan


def _wrap(angle: float) -> float:
    return math.remainder(angle, math.tau) if math.isfinite(angle) else math.nan


OPERATIONS = {
    "add": Operation(2, np.add),
    "sub": Operation(2, np.subtract),
    "mul": Operation(2, np.multiply),
    "div": Operation(2, np.divide),
    "neg": Operation(1, np.negative),
    "pow": Operation(2, np.float_power),
    "sin": Operation(1, np.sin),
    "cos": Operation(1, np.cos),
    "tan": Operation(1, np.tan),
    "asin": Operation(1, np.arcsin),
    "acos": Operation(1, np.arccos),
    "atan": Operation(1, np.arctan),
    "atan2": Operation(2, np.arctan2),
    "sinh": Operation(1, np.sinh),
    "cosh": Operation(1, np.cosh),
    "tanh": Operation(1, np.tanh),
    "exp": Operation(1, np.exp),
    "log": Operation(1, np.log),
    "sqrt": Operation(1, np.sqrt),
    "erf": Operation(1, math.erf),
    "abs": Operation(1, np.abs),
    "sign": Operation(1, np.sign),
    "min": Operation(2, np.minimum),
    "max": Operation(2, np.maximum),
    "wrap": Operation(1, _wrap),
    "where": Operation(3, lambda condition, a, b: a if condition else b),
    "lt": Operation(2, operator.lt),
    "le": Operation(2, operator.le),
    "eq": Operation(2, operator.eq),
    "and": Operation(2, np.logical_and),
    "or": Operation(2, np.logical_or),
    "not": Operation(1, np.logical_not),
    # Of a measurement and its distribution's arguments. Only the back end makes these.
    "normal_logpdf": Operation(3),
    "wrapped_normal_logpdf": Operation(3),
    "student_t_logpdf": Operation(4),
    "poisson_logpdf": Operation(2),
}


def calculate(op: str, *values: Any) -> float | bool:
    """One operation on plain numbers. Outside its domain the result is NaN or infinite."""
    with np.errstate(all="ignore"):
        result = OPERATIONS[op].function(*values)
    return bool(result) if isinstance(result, bool | np.bool_) else float(result)
