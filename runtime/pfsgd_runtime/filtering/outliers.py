"""Find the measurements that no particle comes near to explaining."""

import math

import numpy as np

from pfsgd_runtime.contract import SENSOR_ARGUMENTS, SENSOR_DISTRIBUTIONS
from pfsgd_runtime.filtering.sample import Sample, base_of
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.native import (
    Floats,
    Integers,
    LaneRows,
    Lanes,
    Struct,
    any_lane,
    jit,
    lane_rows,
    maximum,
    pulse,
    smallest,
    splat,
    sqrt,
    total,
    where,
)

FAR = 6.0  # standard deviations: a sound sensor goes farther once in 500 million readings
_FAR_IN_HEAVY_TAILS = 60.0  # scales, for a student_t that has a variance
_GAP_MARGIN = 2.0  # by chance, the gaps at a cloud's fringe may be a third of the usual

_WRAPPED_NORMAL, _STUDENT_T, _POISSON = (
    SENSOR_DISTRIBUTIONS.index(name) for name in ("wrapped_normal", "student_t", "poisson")
)


class Screen(Struct):
    """Tables have an entry for each sensor."""

    sample: Sample
    found: int
    distance: Floats  # of an outlier from the nearest particle, in its noise; zero for no outlier
    strikes: Integers  # up for each outlier, and down for each sound reading
    arguments: LaneRows
    misses: LaneRows  # in each lane, the least residual

    def __init__(self, sample: Sample) -> None:
        sensors = sample.system.measurements
        super().__init__(
            sample=sample,
            distance=np.zeros(sensors),
            strikes=np.zeros(sensors, np.int64),
            arguments=lane_rows(SENSOR_ARGUMENTS * sensors),
            misses=lane_rows(sensors),
        )


@jit
def _residual(kind: int, y: float, arguments: LaneRows) -> tuple[Lanes, Lanes]:
    """Its size, and how many standard deviations of a normal sensor would be as surprising."""
    if kind == _POISSON:
        rate = arguments[0]
        deviance = 2 * (where(y > 0, y * log(y / rate), 0.0) - (y - rate))
        return abs(y - rate), sqrt(maximum(deviance, 0.0)) if y >= 0 else splat(math.inf)
    if kind == _STUDENT_T:
        df, miss = arguments[0], abs(y - arguments[1])
        scales = miss / arguments[2]
        rare = df * log(1 + scales * scales / df) > FAR * FAR
        return miss, where(rare | ((df > 2) & (scales > _FAR_IN_HEAVY_TAILS)), scales, 0.0)
    miss = abs(wrap(y - arguments[0]) if kind == _WRAPPED_NORMAL else y - arguments[0])
    return miss, miss / arguments[1]


@jit
def _is_beyond_cloud(misses: Lanes, distance: float) -> bool:
    """A sharp sensor's reading may be far from each particle, and yet among them.

    The gaps between the nearest particles give the cloud's own scale, even if it has other modes.
    """
    seen, nearest = misses < math.inf, smallest(misses)
    gap = total(where(seen, misses - nearest, 0.0)) / total(where(seen, 1.0, 0.0))
    return not (_GAP_MARGIN * gap / nearest) ** 2 + 1 / distance**2 >= 1 / FAR**2


@jit
def find_outliers(screen: Screen) -> None:
    """Usually the first block explains every sensor, and ends the search."""
    sample, system, distance = screen.sample, screen.sample.system, screen.distance
    x, T, alive, unexplained = sample.particles.x, system.sensor_T[sample.row :], False, 0
    for k in range(system.measurements):
        distance[k], screen.misses[k] = 0.0 if math.isnan(sample.y[k]) else math.inf, math.inf
        unexplained += distance[k] > FAR
    for block in range(sample.particles.blocks):
        if not unexplained:
            break
        counted = (sample.fit[block] < math.inf) & (base_of(sample, block) > -math.inf)
        alive |= any_lane(counted)
        system.sensors(1, system.P, T, sample.U, x[block:], screen.arguments)
        for k in range(system.measurements):
            if distance[k] > FAR:
                arguments = screen.arguments[SENSOR_ARGUMENTS * k :]
                miss, surprise = _residual(system.sensor_kinds[k], sample.y[k], arguments)
                nearer = counted & (surprise < distance[k])
                distance[k] = smallest(where(nearer, surprise, distance[k]))
                screen.misses[k] = where(
                    counted & (miss < screen.misses[k]), miss, screen.misses[k]
                )
                unexplained -= distance[k] <= FAR
        pulse(sample.host, 40.0 * system.measurements)
    screen.found = 0
    for k in range(system.measurements):
        if alive and distance[k] > FAR and _is_beyond_cloud(screen.misses[k], distance[k]):
            screen.found += 1
        else:
            distance[k] = 0.0
