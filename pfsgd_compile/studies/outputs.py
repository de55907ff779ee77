"""A study's summary, and the folder of tables and figures made from it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pfsgd_compile.studies.description import Study, Trace, label, shown
from pfsgd_compile.studies.measuring import Curve, Measured
from pfsgd_compile.studies.statistics import Slope, estimate, slopes
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import check_replaceable, replace_files
from pfsgd_runtime.reports.summaries import json_text
from pfsgd_runtime.reports.tables import csv_text

FORMAT = 1
_SUMMARY = "summary.json"
_TABLES = ("metrics.csv", "slopes.csv", "runs.csv")


def summary(study: Study, points: Sequence[Measured]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": study.name,
        "description": study.description,
        "runs": study.runs,
        "seed": study.seed,
        "points": [_point_summary(measured) for measured in points],
        "slopes": [slope._asdict() for slope in slopes(study, points)],
        "files": [_SUMMARY, *_TABLES, *_figure_files(study, points[-1])],
    }


def _point_summary(measured: Measured) -> dict[str, Any]:
    return {
        "settings": measured.point.settings,
        "metrics": {name: estimate(values)._asdict() for name, values in measured.values.items()},
        "failures": [failure._asdict() for failure in measured.failures],
        "warnings": list(measured.warnings),
    }


def _figure_files(study: Study, last: Measured) -> Iterator[str]:
    for figure in study.figures:
        if not isinstance(figure, Trace):
            yield f"{figure.name}.png"
        elif figure.name in last.curves:
            yield from (f"{figure.name}.png", f"{figure.name}.csv")


def write_outputs(study: Study, points: Sequence[Measured], folder: Path) -> dict[str, Any]:
    """Write the folder, and return its summary."""
    result = summary(study, points)
    earlier = [path.name for path in _earlier(folder) if path.name != _SUMMARY]
    replace_files(folder, earlier, _files(study, points, result))
    return result


def _files(
    study: Study, points: Sequence[Measured], result: Mapping[str, Any]
) -> Iterator[tuple[str, str | bytes]]:
    from pfsgd_compile.studies.figures import draw
    from pfsgd_runtime.reports.style import default_settings, png

    yield _SUMMARY, json_text(result)
    yield "metrics.csv", _metrics_table(points)
    yield "slopes.csv", _slopes_table(result["slopes"])
    yield "runs.csv", _runs_table(points)
    for name, curves in points[-1].curves.items():
        yield f"{name}.csv", _curves_table(curves)
    with default_settings():
        for figure in study.figures:
            if (name := f"{figure.name}.png") in result["files"]:
                yield name, png(draw(figure, points))


def claim_folder(study: Study, folder: Path) -> None:
    """Refuse, before any work, to replace a file that no study wrote."""
    traces = [f"{figure.name}.csv" for figure in study.figures if isinstance(figure, Trace)]
    wanted = [_SUMMARY, *_TABLES, *traces, *(f"{figure.name}.png" for figure in study.figures)]
    ours = _earlier(folder)
    for path in (folder / name for name in wanted):
        if path not in ours and path.exists():
            raise InputError(
                f"{path} would be replaced, and is no result of an earlier study; "
                "move it, or choose another --out"
            )
    check_replaceable(ours)


def _earlier(folder: Path) -> list[Path]:
    """The files that the last study wrote here."""
    try:
        listed = set(json.loads((folder / _SUMMARY).read_bytes())["files"])
        return [path for path in folder.iterdir() if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def setting_names(points: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for settings in points for key in settings))


def _settings(points: Sequence[Measured]) -> tuple[list[str], list[list[Any]]]:
    settings = [measured.point.settings for measured in points]
    names = setting_names(settings)
    return names, [[_cell(values.get(name)) for name in names] for values in settings]


def _cell(value: Any) -> Any:
    return "" if value is None else shown(value) if isinstance(value, list | dict) else value


def _metrics_table(points: Sequence[Measured]) -> str:
    names, settings = _settings(points)
    rows = [
        [*cells, metric, *estimate(values)]
        for cells, measured in zip(settings, points, strict=True)
        for metric, values in measured.values.items()
    ]
    return csv_text([*names, "metric", "mean", "se", "runs"], rows)


def _runs_table(points: Sequence[Measured]) -> str:
    names, settings = _settings(points)
    rows = (
        [*cells, run, *values]
        for cells, measured in zip(settings, points, strict=True)
        for run, values in enumerate(zip(*measured.values.values(), strict=True))
    )
    return csv_text([*names, "run", *points[0].values], rows)


def _slopes_table(fits: Sequence[Mapping[str, Any]]) -> str:
    rows = [list({**fit, "where": label(fit["where"])}.values()) for fit in fits]
    return csv_text(Slope._fields, rows)


def _curves_table(curves: Mapping[str, Curve]) -> str:
    t = max((curve.t for curve in curves.values()), key=len)
    header = [f"{name}: {element}" for name, curve in curves.items() for element in curve.elements]
    columns = [[*values, ""][: len(t)] for curve in curves.values() for values in curve.values]
    return csv_text(["t", *header], zip(t, *columns, strict=True))
