"""What the filter does about outliers. They are rare, so this is plain Python.

A lone outlier is set aside. A run of them means that the state has jumped: the cloud is then
widened until it reaches the reading, and tempering does the rest.
"""

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.filtering.bootstrap import Bootstrap
from pfsgd_runtime.filtering.chart import BOUNDED, DISCRETE, POSITIVE, Chart
from pfsgd_runtime.filtering.outliers import Screen, find_outliers
from pfsgd_runtime.filtering.renewal import Renewal, run_twins
from pfsgd_runtime.native import LANES, Floats

Flags = NDArray[np.bool_]

STRIKES = 3  # outliers in a row that count as a jump
RELAPSE = 20  # steps within which a second jump casts doubt on the states behind those sensed

_FACTORS = 2.0 ** np.arange(1, 34)
_NEARER = 0.1  # a widened cloud must cut the distance to a reading to this share
_DOUBT = 3.0
_CAUSAL_STEPS = 4


def _widened(chart: Chart, j: int, x: Floats, alive: Flags, factor: float) -> Floats:
    """State j, with each particle `factor` times as far from the middle in the chart."""
    kind, (low, high), middle = chart.kinds[j], chart.bounds[j], np.median(x[alive])
    if kind == POSITIVE:
        return middle * np.clip((x / middle) ** factor, 1e-12, 1e12)
    if kind == BOUNDED:
        odds, centre = (x - low) / (high - x), (middle - low) / (high - middle)
        wide = high - (high - low) / (1 + centre * (odds / centre) ** factor)
        return np.where(np.isfinite(wide) & (x != middle), np.clip(wide, low, high), x)
    return middle + factor * (x - middle)


class _Widening:
    """Trials of wider clouds, for the sensors that are `lost`."""

    def __init__(self, renewal: Renewal, screen: Screen, lost: Flags) -> None:
        self.renewal, self.screen, self.lost = renewal, screen, lost
        self.chart, sample = renewal.move.chart, screen.sample
        self.x, self.original = sample.particles.x, sample.particles.x.copy()
        self.alive = (sample.fit < np.inf) & (sample.even | (sample.log_weights > -np.inf))
        self.free = self.chart.kinds != DISCRETE
        self.usual = self._misses(np.ones(len(self.free)))

    def follow(self, relapse: bool) -> bool:
        """Widen the states that the sensors see, or leave the cloud as it was if that is no use."""
        doubled = 1 + np.eye(len(self.free)) * self.free
        sensed = np.array([(self._misses(each) != self.usual).any() for each in doubled])
        others = np.where(self._causes(sensed), _DOUBT, 1.0) if relapse else 1.0
        for factor in _FACTORS if sensed.any() else ():
            if self._reaches(np.where(sensed, factor, others)):
                self._keep_signs(~sensed)
                return True
        self.x[:] = self.original
        return False

    def _misses(self, factors: Floats) -> Floats:
        """Widen each state by its factor, and screen the readings again."""
        self.x[:] = self.original
        for j in np.flatnonzero(factors != 1).tolist():
            self.x[:, j] = _widened(self.chart, j, self.original[:, j], self.alive, factors[j])
        self.renewal.bootstrap.run(self.renewal.bootstrap.measuring)
        find_outliers(self.screen)
        return self.screen.misses[self.lost]

    def _reaches(self, factors: Floats) -> bool:
        nearer = self._misses(factors).min(axis=1) < _NEARER * self.usual.min(axis=1)
        explained = self.screen.sample.top > -np.inf and not self.screen.distance[self.lost].any()
        return bool(explained and nearer.all())

    def _causes(self, sensed: Flags) -> Flags:
        """The states in which a change reaches the sensed ones within a few steps."""
        twins, causes = self.renewal.twins[:2], np.zeros_like(sensed)
        some = np.moveaxis(self.original, 1, 0)[:, self.alive][
            :, np.arange(LANES) % self.alive.sum()
        ]
        for j in np.flatnonzero(self.free & ~sensed):
            twins[:] = some
            twins[1, j] = np.roll(some[j], LANES // 2)
            run_twins(self.renewal, _CAUSAL_STEPS * self.screen.sample.system.substeps, 0.0)
            causes[j] = (abs(twins[0] - twins[1])[sensed] > 0).any()
        return causes

    def _keep_signs(self, states: Flags) -> None:
        for j in np.flatnonzero(states):
            old, new = self.original[:, j], self.x[:, j]
            if (old[self.alive] >= 0).all() or (old[self.alive] <= 0).all():
                self.x[:, j] = np.where(old * new > 0, new, old)


def recover(bootstrap: Bootstrap, screen: Screen, renewal: Renewal | None, relapse: bool) -> Flags:
    """Set outliers aside or follow them, and assess the weights again. Returns those followed."""
    sample, outlying = bootstrap.sample, screen.distance > 0
    followed = outlying & (screen.strikes >= STRIKES - 1) & (renewal is not None)
    sample.y[outlying & ~followed] = np.nan
    if renewal is not None and followed.any():
        with np.errstate(all="ignore"):
            followed &= _Widening(renewal, screen, followed).follow(relapse)
        sample.y[outlying & ~followed] = np.nan
    bootstrap.run(bootstrap.measuring)
    return followed
