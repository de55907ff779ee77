"""Means, standard errors, and slopes on logarithmic axes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfsgd_compile.studies.description import Study, Trend, label
from pfsgd_compile.studies.measuring import Measured
from pfsgd_runtime.results import Array


class Estimate(NamedTuple):
    """Each number is NaN where there are too few runs for it."""

    mean: float
    se: float
    runs: int


class Line(NamedTuple):
    """The points that differ in one axis only."""

    where: Mapping[str, Any]  # their place on the other axes
    points: Sequence[Measured]

    def abscissas(self, x: str) -> list[Any]:
        return [
            estimate(p.values[x]).mean if x in p.values else p.point.settings.get(x)
            for p in self.points
        ]


class Slope(NamedTuple):
    metric: str
    against: str
    where: Mapping[str, Any]
    slope: float
    se: float
    points: int


def estimate(values: Array) -> Estimate:
    """Over the runs that have a value."""
    known = values[~np.isnan(values)]
    mean = float(known.mean()) if len(known) else math.nan
    se = float(known.std(ddof=1)) / math.sqrt(len(known)) if len(known) > 1 else math.nan
    return Estimate(mean, se, len(known))


def fit_slope(x: Sequence[Any], samples: Sequence[Array]) -> tuple[float, float] | None:
    """The least-squares slope of log mean against log x, and its standard error.

    Points share their noise, so their errors are correlated. Each run's effect on the slope is
    summed over the points before it is squared (the delta method), which allows for that.
    """
    means, _, counts = np.array([estimate(values) for values in samples]).T
    if not (are_positive(x) and are_positive(means)) or len(set(x)) < 2:
        return None
    centred = np.log(x) - np.log(x).mean()
    weights = centred / (centred**2).sum()
    slope = float(weights @ np.log(means))
    if counts.min() < 2:
        return slope, math.nan
    deviations = np.nan_to_num(np.array(samples) / means[:, None] - 1)
    effects = (weights / np.sqrt(counts * (counts - 1))) @ deviations
    return slope, float(np.linalg.norm(effects))


def are_positive(values: Any) -> bool:
    return all(isinstance(value, int | float) and 0 < value < math.inf for value in values)


def lines(points: Sequence[Measured], along: str) -> list[Line]:
    found: dict[str, tuple[dict[str, Any], list[Measured]]] = {}
    for measured in points:
        where = {key: v for key, v in measured.point.coordinates.items() if key != along}
        if measured.point.coordinates.get(along) is None:  # it has no place on this axis
            where[along] = None
        found.setdefault(label(where), (where, []))[1].append(measured)
    return [Line(*line) for line in found.values()]


def slopes(study: Study, points: Sequence[Measured]) -> Iterator[Slope]:
    """Each metric against each axis, and against whatever else a figure has for its x."""
    metrics = list(study.points[0].metrics)
    wanted = {(m, key, key): None for p in study.points for key in p.coordinates for m in metrics}
    for figure in study.figures:
        if isinstance(figure, Trend):
            wanted.update({(metric, figure.x, figure.along): None for metric in figure.metrics})
    for metric, x, along in wanted:
        for line in lines(points, along):
            if fit := fit_slope(line.abscissas(x), [p.values[metric] for p in line.points]):
                yield Slope(metric, x, line.where, *fit, len(line.points))
