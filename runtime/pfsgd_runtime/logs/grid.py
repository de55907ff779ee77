"""Put times that were rounded when saved back on the model's steps.

A gap a hair over one step would be crossed in two, which for a coarse model is another map. So a
time is moved to a step that differs from it by no more than the digits that were dropped.
"""

from collections.abc import Sequence

import numpy as np

from pfsgd_runtime.native import Floats

# Each is a share of a step, or of the gap to the next row if that is shorter.
_ARITHMETIC = 1e-6  # what sums and quotients of times may be out by
_FINE = 0.05  # so small a rounding seldom matches a step by chance, so each row may go alone
_COARSE = 0.25  # up to this, all rows must match

_DIGITS = 15  # that a double always keeps
_SINGLE_PRECISION = 2.0**-24


def roundings(values: Floats) -> list[Floats]:
    """How far each may be out: if saved to so many decimals or digits, or in 32 or 64 bits."""
    sizes = np.abs(values)
    leading = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1.0)))
    found = [_last_place(sizes, np.ones_like(sizes)) / 2, _last_place(sizes, leading) / 2]
    # Printing a 32-bit number rounds it a second time.
    is_single = (sizes.astype(np.float32) == sizes) | (found[1] > 1e-10 * sizes)
    return [*found, 2 * _SINGLE_PRECISION * sizes * is_single.all(), 2 * np.spacing(sizes)]


def _last_place(sizes: Floats, units: Floats) -> Floats:
    for digits in range(_DIGITS):
        scaled = sizes / units * 10.0**digits
        if (np.abs(scaled - scaled.round()) <= 4 * np.spacing(scaled)).all():
            return units / 10.0**digits
    return np.zeros_like(sizes)


def snapped(steps: Floats, errors: Sequence[Floats | float], before: float) -> Floats:
    """`steps` rise from `before`. Each of `errors` is one account of how far they may be out."""
    distinct, places = np.unique(np.append(before, steps), return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    room = np.minimum(np.minimum(gaps[:-1], gaps[1:]), 1)[places[1:]]
    miss = np.abs(steps - steps.round())
    fine = coarse = miss < _ARITHMETIC * room
    for error in errors:
        matches = miss <= error + _ARITHMETIC * room
        fine = fine | (matches & (error <= _FINE * room))
        coarse = coarse | (matches & (error <= _COARSE * room))
    return np.where(fine | coarse.all(), steps.round(), steps)
