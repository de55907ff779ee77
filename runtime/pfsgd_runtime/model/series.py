"""An input's values in time, each held from its row to the next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MARGIN = 1e-6  # of a step: a row this near to the step's edge is on it, whatever the rounding


class Series(NamedTuple):
    """The times rise strictly. Before the first there is no value, and the last value is held."""

    t: Array
    values: Array

    def at(self, t: Array, dt: Array | float) -> Array:
        """The values in force at these times, on a grid of step `dt`."""
        rows = self._row(t + MARGIN * dt)
        return np.where(rows < 0, np.nan, self.values[rows])

    def over(self, t: Array, dt: Array) -> Array:
        """The means over steps, so that a row between two grid times still has its effect."""
        means = self.at(t, dt)
        first, last = self._row(t + MARGIN * dt), self._row(t + (1 - MARGIN) * dt)
        if (split := (first < last) & (first >= 0)).any():
            areas = np.concatenate([[0.0], np.cumsum(self.values[:-1] * np.diff(self.t))])
            start, end = (
                areas[rows] + self.values[rows] * (times - self.t[rows])
                for rows, times in ((first[split], t[split]), (last[split], (t + dt)[split]))
            )
            means[split] = (end - start) / dt[split]
        return means

    def _row(self, t: Array) -> NDArray[np.intp]:
        return np.searchsorted(self.t, t, side="right") - 1
