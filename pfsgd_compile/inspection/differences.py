"""Central differences that choose their own step, and know how far to trust it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Finding = tuple[str, str, Array]  # what was checked, where, and the errors

TOLERANCE = 1e-6
_STEPS = 3e-2 * 5.3 ** -np.arange(13)  # with a power of two, rounding errors would repeat
_ROUNDING = 4 * np.finfo(float).eps


class Comparison(NamedTuple):
    """One check. `error` is the largest relative one, and `detail` says where, if it failed.

    The fields are the keys of `pfsgd check --json`.
    """

    name: str
    error: float
    tolerance: float
    passed: bool
    detail: str


class Estimate(NamedTuple):
    value: Array
    doubt: Array  # a bound on its own error

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.doubt + other.doubt)


def slope(terms: Callable[[Array], Array], point: Array, direction: Array) -> Estimate:
    """The derivative of terms(point).sum(axis=0) along a direction, which is a large step.

    Each element takes the step at which three successive differences agree best. The choice
    never sees the derivative that is under test.
    """
    values, roundings = [], []
    for step in _STEPS:
        above, below = terms(point + step * direction), terms(point - step * direction)
        values.append((above - below).sum(axis=0) / (2 * step))
        roundings.append(_ROUNDING * abs(above).sum(axis=0) / step)
    estimates, changes = np.array(values[1:-1]), abs(np.diff(values, axis=0))
    doubts = 4 * (np.maximum(changes[:-1], changes[1:]) + roundings[1:-1])
    quality = np.where(np.isfinite(doubts), doubts / (abs(estimates) + doubts + 1e-300), np.inf)
    best = quality.argmin(axis=0)[None]
    return Estimate(*(np.take_along_axis(a, best, axis=0)[0] for a in (estimates, doubts)))


def relative_errors(computed: Array, expected: Estimate, size: Array | float = 0.0) -> Array:
    """One for each point where `expected` is finite. `size` is that of terms that cancel."""
    usable = np.isfinite(expected.value) & np.isfinite(expected.doubt)
    if not usable.any():
        return np.empty(0)
    typical = np.median(abs(expected.value[usable]))
    scale = np.maximum(abs(computed), abs(expected.value)) + 1e-3 * (typical + size)
    errors = abs(computed - expected.value) / (scale + expected.doubt / TOLERANCE + 1e-300)
    return np.where(np.isfinite(errors), errors, 1.0)[usable]


def exactly(value: Array) -> Estimate:
    return Estimate(value, np.zeros_like(value))


def verdict(name: str, results: Iterable[tuple[str, Array]]) -> Comparison:
    """Sum up errors, each array of which comes with a description of where it was found."""
    found = [(float(errors.max()), where) for where, errors in results if errors.size]
    if not found:
        return Comparison(name, 1.0, TOLERANCE, False, "the model is not finite at any point tried")
    error, where = max(found)
    return Comparison(name, error, TOLERANCE, error <= TOLERANCE, where * (error > TOLERANCE))
