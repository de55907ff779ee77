"""Read a study file into its description.

text -> outline -> each point's settings -> loops -> formulas -> Study
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pfsgd_compile.diagnostics import Report, mistake, quoted
from pfsgd_compile.frontend import reporting
from pfsgd_compile.frontend.document import Entry
from pfsgd_compile.studies.description import Point, Study, label
from pfsgd_compile.studies.reading.figures import read_curves, read_figures
from pfsgd_compile.studies.reading.formulas import Vocabulary, read_metrics
from pfsgd_compile.studies.reading.grid import Values, expand, variables_of
from pfsgd_compile.studies.reading.loops import Loops
from pfsgd_compile.studies.reading.outline import Outline, read_outline


def read_study(
    path: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    quick: bool = False,
) -> Study:
    """`settings` are `--set` pairs. They, `runs` and `seed` take the place of the file's."""
    given = {key: value for key, value in (("runs", runs), ("seed", seed)) if value is not None}
    with reporting() as report:
        outline = read_outline(Path(path), settings or {}, given, quick, report)
        loops = Loops(outline.problem, Path(path).parent, variables_of(outline), report)
        points = _points(outline, loops, report)
        figures = read_figures(outline, points, report)
    return Study(
        outline.name,
        outline.description,
        outline.runs,
        outline.seed,
        tuple(points),
        figures,
    )


def _points(outline: Outline, loops: Loops, report: Report) -> list[Point]:
    points: dict[str, Point] = {}
    for place in expand(outline):
        point = _point(outline, place, loops, report)
        name = label(point.coordinates)
        if points.setdefault(name, point) is not point and place:
            span = list(place.values())[-1].value.span
            raise mistake(span, f"the grid has {quoted(name)} twice", "remove one")
    return list(points.values())


def _point(outline: Outline, place: Mapping[str, Entry], loops: Loops, report: Report) -> Point:
    values = Values({**outline.settings, **place}, report)
    own = loops.loop(values)
    references = {
        name: loops.reference(entries, values, own) for name, entries in outline.references.items()
    }
    vocabulary = Vocabulary(own, references, loops.problem_of, outline.definitions, report)
    metrics = read_metrics(outline.metrics, vocabulary, report)
    curves = read_curves(outline.figures, vocabulary, report)
    derived = [key for key in outline.settings if values.sources[key] & place.keys()]
    return Point(
        {key: values[key] for key in place},
        {key: values[key] for key in derived},
        own,
        references,
        metrics,
        curves,
    )
