"""The `figures` section: metrics against a setting, or the curves of one run."""

import re
import sys
from collections.abc import Sequence as Several

from pfsgd_compile.diagnostics import Report, mistake, quoted, suggestion
from pfsgd_compile.frontend.arrays import describe
from pfsgd_compile.frontend.document import Entry, Item, Sequence, entries_of, fields_of, text_of
from pfsgd_compile.studies.description import Formula, Point, Trace, Trend
from pfsgd_compile.studies.reading.formulas import Vocabulary
from pfsgd_compile.studies.reading.grid import expand, sources_of
from pfsgd_compile.studies.reading.numbers import constant
from pfsgd_compile.studies.reading.outline import Entries, Outline
from pfsgd_runtime.reports.text import WINDOWS_DEVICE

MAX_PANELS = 24
_TRACES = ("series", "plane")


def _fields(entry: Entry, report: Report) -> dict[str, Entry]:
    entries = entries_of(entry.value, "a figure", "x: solver.particles")
    kind = next((kind for kind in _TRACES if kind in entries), None)
    known = ("title", kind) if kind else ("title", "x", "y", "slope", *_TRACES)
    return fields_of(entries, known, "field of this figure", report)


def read_curves(
    figures: Entries, vocabulary: Vocabulary, report: Report
) -> dict[str, dict[str, Formula]]:
    curves = {}
    for name, entry in figures.items():
        with report.attempt():
            fields = _fields(entry, report)
            for kind in fields.keys() & _TRACES:
                curves[name] = _curves(kind, fields[kind], vocabulary)
    return curves


def _curves(kind: str, field: Entry, vocabulary: Vocabulary) -> dict[str, Formula]:
    example = "true: [x, y]" if kind == "plane" else "estimated: estimate.x"
    if not (entries := entries_of(field.value, f"`{kind}`", example)):
        raise mistake(field.key.span, "this figure has no curves", f"add one, such as `{example}`")
    curves = {label: vocabulary.formula(entry.value) for label, entry in entries.items()}
    panels = min(len(next(iter(curves.values())).elements), MAX_PANELS)
    for label, curve in curves.items():
        span, message = entries[label].value.span, f"this curve is {describe(curve.shape)}"
        if kind == "plane" and curve.shape[-1:] != (2,):
            raise mistake(span, message, "give a point, [x, y], or a list of points")
        if kind == "series" and len(curve.elements) != panels:
            fix = f"give each curve one element for each panel, and at most {MAX_PANELS}"
            raise mistake(span, message, fix)
    return curves


def read_figures(
    outline: Outline, points: Several[Point], report: Report
) -> tuple[Trend | Trace, ...]:
    _check_names(outline, points, report)
    figures = []
    for entry in outline.figures.values():
        with report.attempt():
            figures.append(_figure(entry, outline, report))
    return tuple(figures) or _default_figures(outline)


def _check_names(outline: Outline, points: Several[Point], report: Report) -> None:
    taken = {"metrics", "runs", "slopes"}  # the tables
    for name, entry in outline.figures.items():
        is_usable = re.fullmatch(r"\w[\w-]{0,59}", name) and not (
            sys.platform == "win32" and WINDOWS_DEVICE.fullmatch(name)
        )
        if not is_usable or name.casefold() in taken:
            fix = "use letters, digits, `-` and `_`, and a name that no table or figure has"
            report.error(entry.key.span, f"{quoted(name)} cannot name this figure's file", fix)
        taken.add(name.casefold())
    for name in {key for point in points for key in point.settings} & outline.metrics.keys():
        span = outline.metrics[name].key.span
        report.error(span, f"{quoted(name)} is also a setting on the grid", "rename the metric")


def _figure(entry: Entry, outline: Outline, report: Report) -> Trend | Trace:
    name, fields = entry.key.text, _fields(entry, report)
    title = text_of(fields["title"].value, "`title`") if "title" in fields else ""
    if fields.keys() & _TRACES:
        return Trace(name, title, "plane" if "plane" in fields else "series")
    if "x" not in fields:
        raise mistake(
            entry.key.span, "this figure has nothing to draw", "add `x`, `series` or `plane`"
        )
    axes = _axes(outline)
    if not axes:
        raise mistake(fields["x"].key.span, "there is no grid to draw against", "add a `grid`")
    x = _one_of(fields["x"].value, list(axes), "a setting that varies, or a metric")
    metrics = tuple(name for name in outline.metrics if name != x)
    if "y" in fields:
        y = fields["y"].value
        items = y.items if isinstance(y, Sequence) and y.items else (y,)
        metrics = tuple(_one_of(item, list(outline.metrics), "a metric") for item in items)
    if not 1 <= len(metrics) <= MAX_PANELS:
        raise mistake(
            entry.key.span,
            f"this figure has {len(metrics)} metrics",
            f"list 1 to {MAX_PANELS} in `y`",
        )
    slope = _slope(fields["slope"].value, report) if "slope" in fields else None
    return Trend(name, title, x, axes[x], metrics, slope)


def _axes(outline: Outline) -> dict[str, str]:
    """What can be a figure's `x`, and the axis of the grid that its lines then follow."""
    keys = list(dict.fromkeys(key for grid in outline.grids for key in grid))
    if not keys:
        return {}
    last = list(next(filter(None, outline.grids)))[-1]
    sources = sources_of({**outline.settings, **next(expand(outline))})
    derived = {
        name: key for key in reversed(keys) for name in outline.settings if key in sources[name]
    }
    return {**dict.fromkeys(outline.metrics, last), **derived, **{key: key for key in keys}}


def _one_of(item: Item, known: list[str], what: str) -> str:
    name = text_of(item, "this").strip()
    if name not in known:
        raise mistake(item.span, f"{quoted(name)} is not {what}", suggestion(name, known))
    return name


def _slope(item: Item, report: Report) -> float:
    slope = constant(item, {}, report)
    if not isinstance(slope, float) or abs(slope) > 10:
        raise mistake(
            item.span, "a slope must be one number, from -10 to 10", "write `slope: -1/2`"
        )
    return slope


def _default_figures(outline: Outline) -> tuple[Trend, ...]:
    """Each metric against the last axis."""
    axes = _axes(outline)
    return tuple(
        Trend(f"metric-{name[:50]}", "", axes[name], axes[name], (name,))
        for name in outline.metrics
        if axes
    )
