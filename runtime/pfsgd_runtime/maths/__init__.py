"""The functions that generated modules call.

In compiled code each works on `Lanes`, in vector instructions and with no call to libm. In plain
Python each works on floats and NumPy arrays. NaN, infinities, signed zeros and subnormal numbers
behave as in C.
"""

import importlib
from typing import Any

from pfsgd_runtime.maths.exponential import cosh, exp, expm1, log, log1p, sinh, tanh
from pfsgd_runtime.maths.hinges import hinge, hinge_area
from pfsgd_runtime.maths.powers import power
from pfsgd_runtime.maths.special import erf, lgamma, sign
from pfsgd_runtime.maths.stable import (
    cbrt,
    digamma,
    exprel,
    exprel_d1,
    exprel_d2,
    exprel_d3,
    logaddexp,
    logcosh,
    logistic,
    sinc,
    sinc_d1,
    sinc_d2,
    sinc_d3,
    softplus,
    xlogy,
)
from pfsgd_runtime.maths.trigonometric import acos, asin, atan, atan2, cos, sin, sincos, tan, wrap
from pfsgd_runtime.native.primitives import maximum, minimum, splat, sqrt, where

__all__ = [
    "acos",
    "asin",
    "atan",
    "atan2",
    "cbrt",
    "cos",
    "cosh",
    "digamma",
    "erf",
    "exp",
    "expm1",
    "exprel",
    "exprel_d1",
    "exprel_d2",
    "exprel_d3",
    "hinge",
    "hinge_area",
    "lgamma",
    "log",
    "log1p",
    "logaddexp",
    "logcosh",
    "logistic",
    "maximum",
    "minimum",
    "power",
    "sign",
    "sin",
    "sinc",
    "sinc_d1",
    "sinc_d2",
    "sinc_d3",
    "sincos",
    "sinh",
    "softplus",
    "splat",
    "sqrt",
    "tan",
    "tanh",
    "where",
    "wrap",
    "xlogy",
]


def __getattr__(name: str) -> Any:
    """Modules of contract 1 import their log densities from here."""
    if not name.endswith("_logpdf"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("pfsgd_runtime.distributions"), name)
