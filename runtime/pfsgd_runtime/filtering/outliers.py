"""Readings that no particle comes near to explaining: gating, and covariance inflation.

A lone outlier is set aside. A run of them means that the state has jumped: the particles are then
spread until they reach the reading, and tempering does the rest. That is rare, and plain Python.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.distributions.family import FAR, RESIDUAL, SURPRISE
from pfsgd_runtime.filtering.particle_filter import MEASURE, run
from pfsgd_runtime.filtering.probes import run_pair
from pfsgd_runtime.filtering.rejuvenation import Mover
from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.filtering.sensors import Sensors, compare_readings
from pfsgd_runtime.filtering.transform import BOUNDED, DISCRETE, POSITIVE
from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Lanes,
    Struct,
    any_lane,
    jit,
    lane_rows,
    pulse,
    smallest,
    total,
    where,
)

Flags = NDArray[np.bool_]

STRIKES = 3  # outliers in a row that count as a jump
RELAPSE = 20  # steps within which a second jump casts doubt on the states behind those sensed

_GAP_MARGIN = 2.0  # by chance, the gaps at the particles' fringe may be a third of the usual
_FACTORS = 2.0 ** np.arange(1, 34)
_NEARER = 0.1  # inflation must cut the distance to a reading to this share
_DOUBT = 3.0  # the factor for the states behind those sensed
_CAUSAL_STEPS = 4


class Gate(Struct):
    """Tables have an entry for each sensor."""

    sample: Sample
    sensors: Sensors
    found: int
    distance: Floats  # of an outlier from the nearest particle, in its noise; zero for no outlier
    misses: LaneRows  # in each lane, the least residual

    def __init__(self, sample: Sample) -> None:
        count, sensors = sample.system.measurements, Sensors(sample.system)
        super().__init__(
            sample=sample, sensors=sensors, distance=np.zeros(count), misses=lane_rows(count)
        )


@jit
def _is_beyond_particles(misses: Lanes, distance: float) -> bool:
    """A sharp sensor's reading may be far from each particle, and yet among them.

    The gaps between the nearest particles give their own scale, even if they have other modes.
    """
    seen, nearest = misses < math.inf, smallest(misses)
    gap = total(where(seen, misses - nearest, 0.0)) / total(where(seen, 1.0, 0.0))
    return not (_GAP_MARGIN * gap / nearest) ** 2 + 1 / distance**2 >= 1 / FAR**2


@jit
def find_outliers(gate: Gate) -> None:
    """Usually the first block explains every sensor, and ends the search."""
    sample, system, distance, misses = gate.sample, gate.sample.system, gate.distance, gate.misses
    x, T, alive, unexplained = sample.particles.x, system.sensor_T[sample.row :], False, 0
    for k in range(system.measurements):
        distance[k], misses[k] = 0.0 if math.isnan(sample.y[k]) else math.inf, math.inf
        unexplained += distance[k] > FAR
    for block in range(sample.particles.blocks):
        if not unexplained:
            break
        counted = (sample.fit[block] < math.inf) & (sample.log_weights[block] > -math.inf)
        alive |= any_lane(counted)
        compare_readings(gate.sensors, T, sample.U, x[block:], sample.y)
        for k in range(system.measurements):
            if distance[k] > FAR:
                miss = abs(gate.sensors.compared[k, RESIDUAL])
                surprise = gate.sensors.compared[k, SURPRISE]
                distance[k] = smallest(
                    where(counted & (surprise < distance[k]), surprise, distance[k])
                )
                misses[k] = where(counted & (miss < misses[k]), miss, misses[k])
                unexplained -= distance[k] <= FAR
        pulse(sample.host, 40.0 * system.measurements)
    gate.found = 0
    for k in range(system.measurements):
        if alive and distance[k] > FAR and _is_beyond_particles(misses[k], distance[k]):
            gate.found += 1
        else:
            distance[k] = 0.0


class Inflation:
    """Trials of wider particles, for the sensors that are `lost`."""

    def __init__(self, mover: Mover, gate: Gate, lost: Flags) -> None:
        self.mover, self.gate, self.lost, sample = mover, gate, lost, gate.sample
        self.x, self.original = sample.particles.x, sample.particles.x.copy()
        self.alive = (sample.fit < np.inf) & (sample.log_weights > -np.inf)
        self.free = mover.move.transform.kinds != DISCRETE
        self.usual = self._misses(np.ones(len(self.free)))

    def follow(self, relapse: bool) -> bool:
        """Widen the states that the sensors see, or leave them as they were if that is no use."""
        doubled = 1 + np.eye(len(self.free)) * self.free
        sensed = np.array([(self._misses(each) != self.usual).any() for each in doubled])
        others = np.where(self._causes(sensed), _DOUBT, 1.0) if relapse else 1.0
        for factor in _FACTORS if sensed.any() else ():
            misses = self._misses(np.where(sensed, factor, others))
            explained = self.gate.sample.top > -np.inf and not self.gate.distance[self.lost].any()
            if explained and (misses.min(axis=1) < _NEARER * self.usual.min(axis=1)).all():
                self._keep_signs(~sensed)
                return True
        self.x[:] = self.original
        return False

    def _widened(self, j: int, factor: float) -> Floats:
        """State j, with each particle's coordinate `factor` times as far from the middle."""
        transform, x = self.mover.move.transform, self.original[:, j]
        kind, (low, high), middle = transform.kinds[j], transform.ends[j], np.median(x[self.alive])
        if kind == POSITIVE:
            return middle * np.clip((x / middle) ** factor, 1e-12, 1e12)
        if kind == BOUNDED:
            odds, centre = (x - low) / (high - x), (middle - low) / (high - middle)
            wide = high - (high - low) / (1 + centre * (odds / centre) ** factor)
            return np.where(np.isfinite(wide) & (x != middle), np.clip(wide, low, high), x)
        return middle + factor * (x - middle)

    def _misses(self, factors: Floats) -> Floats:
        """Widen each state by its factor, and gate the readings again."""
        self.x[:] = self.original
        for j in np.flatnonzero(factors != 1).tolist():
            self.x[:, j] = self._widened(j, factors[j])
        run(self.mover.bootstrap, MEASURE)
        find_outliers(self.gate)
        return self.gate.misses[self.lost]

    def _causes(self, sensed: Flags) -> Flags:
        """The states in which a change reaches the sensed ones within a few steps."""
        pair, causes = self.mover.probe.x[:2], np.zeros_like(sensed)
        alive = np.moveaxis(self.original, 1, 0)[:, self.alive]
        for j in np.flatnonzero(self.free & ~sensed):
            pair[:] = alive[:, np.arange(LANES) % alive.shape[1]]
            pair[1, j] = np.roll(pair[0, j], LANES // 2)
            run_pair(self.mover.probe, _CAUSAL_STEPS * self.gate.sample.system.substeps, 0.0)
            causes[j] = (abs(pair[0] - pair[1])[sensed] > 0).any()
        return causes

    def _keep_signs(self, states: Flags) -> None:
        for j in np.flatnonzero(states):
            old, new = self.original[:, j], self.x[:, j]
            if (old[self.alive] >= 0).all() or (old[self.alive] <= 0).all():
                self.x[:, j] = np.where(old * new > 0, new, old)
