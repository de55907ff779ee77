"""The functions that generated modules call.

In compiled code each works on `Lanes`, in vector instructions and with no call to libm. In plain
Python each works on floats and NumPy arrays. NaN, infinities, signed zeros and subnormal numbers
behave as in C.
"""

from pfsgd_runtime.maths.densities import (
    normal_logpdf,
    poisson_logpdf,
    student_t_logpdf,
    wrapped_normal_logpdf,
)
from pfsgd_runtime.maths.exponential import cosh, exp, log, sinh, tanh
from pfsgd_runtime.maths.powers import power
from pfsgd_runtime.maths.special import erf, lgamma, sign
from pfsgd_runtime.maths.trigonometric import acos, asin, atan, atan2, cos, sin, sincos, tan, wrap
from pfsgd_runtime.native.primitives import maximum, minimum, splat, sqrt, where

__all__ = [
    "acos",
    "asin",
    "atan",
    "atan2",
    "cos",
    "cosh",
    "erf",
    "exp",
    "lgamma",
    "log",
    "maximum",
    "minimum",
    "normal_logpdf",
    "poisson_logpdf",
    "power",
    "sign",
    "sin",
    "sincos",
    "sinh",
    "splat",
    "sqrt",
    "student_t_logpdf",
    "tan",
    "tanh",
    "where",
    "wrap",
    "wrapped_normal_logpdf",
]
