"""What the filter does about outliers. They are rare, so this is plain Python.

A lone outlier is set aside. A run of them means that the state has jumped: the cloud is then
widened until it reaches the reading, and tempering does the rest.
"""

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.filtering.bootstrap import Bootstrap
from pfsgd_runtime.filtering.chart import BOUNDED, DISCRETE, POSITIVE, Chart
from pfsgd_runtime.filtering.outliers import Screen, find_outliers
from pfsgd_runtime.native import Floats

STRIKES = 3  # outliers in a row that count as a jump
RELAPSE = 20  # steps within which a second jump casts doubt on the states that no sensor sees

_FACTORS = 4.0 ** np.arange(1, 16)
_MARGIN = 3.0  # takes a reading from the cloud's fringe to well inside it
_DOUBT = 3.0


def _widened(chart: Chart, j: int, x: Floats, alive: NDArray[np.bool_], factor: float) -> Floats:
    """State j, with each particle `factor` times as far from the middle in the chart."""
    kind, (low, high), middle = chart.kinds[j], chart.bounds[j], np.median(x[alive])
    if kind == POSITIVE:
        return middle * (x / middle) ** factor
    if kind == BOUNDED:
        odds, centre = (x - low) / (high - x), (middle - low) / (high - middle)
        wide = high - (high - low) / (1 + centre * (odds / centre) ** factor)
        return np.where(np.isfinite(wide) & (x != middle), np.clip(wide, low, high), x)
    return middle + factor * (x - middle)


class _Widening:
    """Trials of wider clouds, for the sensors that are `lost`."""

    def __init__(self, bootstrap: Bootstrap, screen: Screen, chart: Chart, lost: NDArray[np.bool_]):
        self.bootstrap, self.screen, self.chart, self.lost = bootstrap, screen, chart, lost
        sample = bootstrap.sample
        self.x, self.original = sample.particles.x, sample.particles.x.copy()
        self.alive = (sample.fit < np.inf) & (sample.even | (sample.log_weights > -np.inf))

    def misses(self, factors: Floats) -> Floats:
        """Widen each state by its factor, and screen the readings again."""
        self.x[:] = self.original
        for j in np.flatnonzero(factors != 1).tolist():
            self.x[:, j] = _widened(self.chart, j, self.original[:, j], self.alive, factors[j])
        self.bootstrap.run(self.bootstrap.measuring)
        find_outliers(self.screen)
        return self.screen.misses[self.lost]

    def reaches(self, factors: Floats) -> bool:
        self.misses(factors)
        return self.bootstrap.sample.top > -np.inf and not self.screen.distance[self.lost].any()

    def follow(self, relapse: bool) -> bool:
        """Widen the states that the sensors see, or leave the cloud as it was if that is no use."""
        free = self.chart.kinds != DISCRETE
        unchanged = np.ones(len(free))
        usual, sensed = self.misses(unchanged), np.zeros(len(free), bool)
        for j in np.flatnonzero(free):
            sensed[j] = (self.misses(unchanged + (np.arange(len(free)) == j)) != usual).any()
        others = np.where(free & relapse, _DOUBT, 1.0)
        for factor in _FACTORS if sensed.any() else ():
            trials = (np.where(sensed, f, others) for f in (factor, _MARGIN * factor))
            if all(map(self.reaches, trials)):
                self._keep_signs(~sensed)
                return True
        self.x[:] = self.original
        return False

    def _keep_signs(self, states: NDArray[np.bool_]) -> None:
        for j in np.flatnonzero(states):
            old, new = self.original[:, j], self.x[:, j]
            if (old[self.alive] >= 0).all() or (old[self.alive] <= 0).all():
                self.x[:, j] = np.where(old * new > 0, new, old)


def recover(
    bootstrap: Bootstrap, screen: Screen, chart: Chart | None, relapse: bool
) -> NDArray[np.bool_]:
    """Set outliers aside or follow them, and assess the weights again. Returns those followed."""
    sample, outlying = bootstrap.sample, screen.distance > 0
    followed = outlying & (screen.strikes >= STRIKES - 1) & (chart is not None)
    sample.y[outlying & ~followed] = np.nan
    if chart is not None and followed.any():
        with np.errstate(all="ignore"):
            followed &= _Widening(bootstrap, screen, chart, followed).follow(relapse)
        sample.y[outlying & ~followed] = np.nan
    bootstrap.run(bootstrap.measuring)
    return followed
