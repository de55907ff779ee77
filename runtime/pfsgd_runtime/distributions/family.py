"""What the runtime needs of a sensor's distribution, and the helpers that its families share.

A log density includes its constants. It is exactly zero where y is NaN, which is a missing
measurement; NaN where an argument is invalid; and minus infinity where y is impossible.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.floats import at_least, is_nan
from pfsgd_runtime.maths.special import on_arrays
from pfsgd_runtime.native import Floats, LaneRows, jit
from pfsgd_runtime.native.tracing import Value, traced

# draw(a, b, c, key, out) sets out[0] to a reading, or to NaN if an argument is invalid.
Draw: TypeAlias = Callable[[float, float, float, int, Floats], None]
# compare(y, arguments, out) sets the rows of `out` to the fields of a `Comparison`.
Compare: TypeAlias = Callable[[float, LaneRows, LaneRows], None]
RESIDUAL, VARIANCE, SURPRISE = range(3)

FAR = 6.0  # standard deviations: a sound sensor goes farther once in 500 million readings


class Comparison(NamedTuple):
    """A reading beside its distribution.

    Residual over variance is the log density's slope by the location: these are the working values
    of iteratively reweighted least squares.
    """

    residual: Value
    variance: Value
    surprise: Value  # how many standard deviations of a normal sensor would be as unlikely


class Support(NamedTuple):
    """The readings that some arguments make possible."""

    advice: str
    contains: Callable[[NDArray[np.float64]], NDArray[np.bool_]]

    def excludes(self, y: Any) -> NDArray[np.bool_]:
        """A missing reading is never excluded."""
        with np.errstate(invalid="ignore"):
            return ~(self.contains(np.asarray(y)) | np.isnan(y))


REALS = Support("give a finite number", np.isfinite)
POSITIVE = Support("its distribution needs a number above 0", lambda y: y > 0)
COUNTS = Support(
    "it is a count, so give a whole number, 0 or more", lambda y: (y >= 0) & (y % 1 == 0)
)


class SensorFamily(NamedTuple):
    logpdf: Callable[..., Any]
    draw: Draw
    compare: Compare
    support: Support
    conditional: bool = False  # its arguments depend on the readings of the sensors before it


def comparing(trace: Callable[..., Comparison]) -> Compare:
    """The `Compare` routine of a trace(y, *arguments)."""
    count = len(inspect.signature(trace).parameters)
    compared = traced(lambda *values: tuple(trace(*values[:count])))

    def compare(y: float, arguments: LaneRows, out: LaneRows) -> None:
        out[0], out[1], out[2] = compared(y, arguments[0], arguments[1], arguments[2])

    compare.__qualname__, compare.__module__ = trace.__qualname__, trace.__module__
    return jit(compare)


def is_spread(x: Value) -> Value:
    return (x > 0) & (x < math.inf)


def is_location(x: Value) -> Value:
    return abs(x) < math.inf


def is_rate(x: Value) -> Value:
    return (x >= 0) & (x < math.inf)


def guarded(y: Value, valid: Value, density: Value) -> Value:
    return is_nan(y).select(0, valid.select(density, math.nan))


def times_log(x: Value, y: Value) -> Value:
    """x log y, which is zero where x is."""
    return x.equals(0).select(0, x * log(y))


def surprise_of(half_deviance: Value) -> Value:
    """The size of the deviance residual (McCullagh and Nelder, Generalized Linear Models)."""
    return at_least(2 * half_deviance, 0.0).intrinsic("sqrt")


def plain(density: Callable[..., float]) -> Callable[..., Any]:
    """A log density for plain Python, by which `pfsgd check` tests the compiled one."""

    def checked(y: float, *arguments: float) -> float:
        if math.isnan(y):
            return 0.0
        return density(y, *arguments) if all(map(math.isfinite, arguments)) else math.nan

    return on_arrays(checked)
