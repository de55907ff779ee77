"""Exact quantiles of weighted particles, in time proportional to their number.

One pass files the particles in bins. Each quantile is then selected from its own bin alone.
"""

import math

import numpy as np

from pfsgd_runtime.native import Floats, Integers, Struct, as_floats, jit
from pfsgd_runtime.native.lanes import LANES
from pfsgd_runtime.particles import Particles

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_BINS = 256
_REACH = 4.5  # standard deviations, within which every level lies (Cantelli)
_TURN = 2 * math.pi


class Quantiles(Struct):
    particles: Particles
    is_angle: Integers
    mass: Floats  # [bin]
    latest: Integers  # [bin], the last particle filed there, or -1
    earlier: Integers  # [particle], the one filed in its bin before it
    values: Floats  # [particle]
    picked: Integers

    def __init__(self, particles: Particles, is_angle: Integers) -> None:
        super().__init__(
            particles=particles,
            is_angle=is_angle,
            mass=np.zeros(_BINS),
            latest=np.zeros(_BINS, np.int64),
            earlier=np.zeros(particles.count, np.int64),
            values=np.zeros(particles.count),
            picked=np.zeros(particles.count, np.int64),
        )


@jit
def _file(quantiles: Quantiles, j: int) -> None:
    particles, mass, latest = quantiles.particles, quantiles.mass, quantiles.latest
    mean, scale = particles.mean[j], _BINS / (2 * _REACH * particles.std[j])
    for k in range(_BINS):
        mass[k], latest[k] = 0.0, -1
    for i in range(particles.count):
        weight = as_floats(particles.weights)[i]
        if weight > 0:
            value = as_floats(particles.x[i >> 4 :])[j, i & (LANES - 1)]
            if quantiles.is_angle[j] and abs(value - mean) > math.pi:
                value -= _TURN * np.rint((value - mean) / _TURN)
            place = (value - mean) * scale + _BINS / 2
            k = int(min(place, _BINS - 1.0)) if place > 0 else 0
            quantiles.values[i], quantiles.earlier[i] = value, latest[k]
            mass[k], latest[k] = mass[k] + weight, i


@jit
def _select(quantiles: Quantiles, count: int, weight: float) -> float:
    """Among the picked particles, the least value at which their weight reaches `weight`."""
    picked, values = quantiles.picked, quantiles.values
    weights = as_floats(quantiles.particles.weights)
    while True:
        pivot, below, level = values[picked[count >> 1]], 0.0, 0.0
        for k in range(count):
            below += weights[picked[k]] * (values[picked[k]] < pivot)
            level += weights[picked[k]] * (values[picked[k]] == pivot)
        if below < weight <= below + level:
            return pivot
        side, kept = -1.0 if weight <= below else 1.0, 0
        for k in range(count):
            picked[kept] = picked[k]
            kept += side * (values[picked[k]] - pivot) > 0
        if not kept:  # by rounding
            return pivot
        count, weight = kept, weight if side < 0 else weight - below - level


@jit
def find_quantiles(quantiles: Quantiles, states: int, out: Floats) -> None:
    """Fill out[level * states + j]. An angle's lie within half a turn of its mean."""
    for j in range(states):
        _file(quantiles, j)
        k, before = 0, 0.0
        for n, level in enumerate(LEVELS):
            while before + quantiles.mass[k] < level and k < _BINS - 1:
                before, k = before + quantiles.mass[k], k + 1
            i, count = quantiles.latest[k], 0
            while i >= 0:
                quantiles.picked[count], count, i = i, count + 1, quantiles.earlier[i]
            out[n * states + j] = _select(quantiles, count, level - before)
