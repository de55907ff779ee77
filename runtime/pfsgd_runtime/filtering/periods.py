"""Which states are periodic, and with what period."""

import math
from fractions import Fraction

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats

_MOST_CYCLES = 24  # of one use within the common period, as a harmonic has
_ROUNDING = 1e-9


def periods_of(model: Model) -> Floats:
    """For each state, a shift that changes neither dynamics nor sensors, or zero if none does."""
    uses, angles = model._setup.periods, model._layout.angles
    found = [math.tau if x in angles else common_period(uses.get(x, ())) for x in model.states]
    return np.array(found)


def common_period(periods: tuple[float, ...]) -> float:
    """The least whole multiple of them all, or zero if there is none. An infinite one is no use."""
    sizes = [abs(float(period)) for period in periods if not math.isinf(period)]
    if not sizes or not all(size > 0 for size in sizes):
        return 0.0
    longest, cycles = max(sizes), 1
    for size in sizes:
        ratio = Fraction(longest / size).limit_denominator(_MOST_CYCLES)
        if not math.isclose(ratio, longest / size, rel_tol=_ROUNDING):
            return 0.0
        cycles = math.lcm(cycles, ratio.denominator)
    return longest * cycles
