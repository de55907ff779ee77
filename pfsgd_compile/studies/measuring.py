"""From the stored pieces to each run's metrics, and an account of the runs that failed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pfsgd_compile.studies.description import Point, Study
from pfsgd_compile.studies.pieces import Piece, Records, split
from pfsgd_compile.studies.runner import stored
from pfsgd_compile.studies.series import Series
from pfsgd_compile.studies.store import Store
from pfsgd_runtime.results import Array


class Failure(NamedTuple):
    run: int
    message: str


class Curve(NamedTuple):
    elements: tuple[str, ...]
    t: Array
    values: Array  # [element, time]


@dataclass
class Measured:
    """One point. A metric is NaN for each run that is listed among the failures as lacking it."""

    point: Point
    values: dict[str, Array]
    curves: dict[str, dict[str, Curve]] = field(default_factory=dict)  # by figure, then by label
    failures: list[Failure] = field(default_factory=list)
    warnings: dict[str, None] = field(default_factory=dict)


def measure(study: Study, store: Store, lost: Mapping[str, str]) -> list[Measured]:
    return [_measure_point(study, point, store, lost) for point in study.points]


def _measure_point(study: Study, point: Point, store: Store, lost: Mapping[str, str]) -> Measured:
    result = Measured(point, {name: np.empty(study.runs) for name in point.metrics})
    for pieces in _side_by_side(study, point):
        own = pieces[None]
        found = {reference: _records(piece, store, lost) for reference, piece in pieces.items()}
        series = Series(own, found[None])
        for reference, piece in pieces.items():
            records = found[reference]
            series.add(f"{reference}." if reference else "", piece, records)
            source = f"reference {reference}: " if reference else ""
            result.failures += [Failure(n, source + text) for n, text in records.failures.items()]
            result.warnings.update(dict.fromkeys(source + text for text in records.warnings))
        _add_metrics(result, series, own.runs)
        if point is study.points[-1]:
            _add_curves(result, series)
    result.failures.sort()
    return result


def _side_by_side(study: Study, point: Point) -> Iterator[dict[str | None, Piece]]:
    names = (None, *point.references)
    for pieces in zip(*(split(point, name, study.runs, study.seed) for name in names), strict=True):
        yield dict(zip(names, pieces, strict=True))


def _records(piece: Piece, store: Store, lost: Mapping[str, str]) -> Records:
    if piece.key in lost:
        return Records(failures=dict.fromkeys(piece.runs, lost[piece.key]))
    return Records() if piece.replay and piece.original.key in lost else stored(store, piece)


def _add_metrics(result: Measured, series: Series, runs: range) -> None:
    for name, metric in result.point.metrics.items():
        values = series.measure(metric)
        unusable = ~np.isfinite(values)
        for row in np.flatnonzero(unusable & series.finished(metric.formula)):
            message = f"metric {name} is {values[row]}; check the domain of its expression"
            result.failures.append(Failure(runs[row], message))
        result.values[name][runs.start : runs.stop] = np.where(unusable, np.nan, values)


def _add_curves(result: Measured, series: Series) -> None:
    """Each figure takes the first run that has all of its curves."""
    for figure, formulas in result.point.curves.items():
        rows = np.flatnonzero(np.all([series.finished(f) for f in formulas.values()], axis=0))
        if figure in result.curves or not len(rows):
            continue
        result.curves[figure] = {}
        for label, formula in formulas.items():
            values = series.evaluate(formula)[:, rows[0]]
            curve = Curve(formula.elements, series.t[: values.shape[1]], values)
            result.curves[figure][label] = curve
