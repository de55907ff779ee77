"""Draw a study's figures."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfsgd_compile.studies.description import Trace, Trend, label, shown
from pfsgd_compile.studies.measuring import Curve, Measured
from pfsgd_compile.studies.statistics import Line, are_positive, estimate, fit_slope, lines
from pfsgd_runtime.reports import style

_MARKERS = "os^Dv<>p"
_DASHES = ("-", "--", ":", "-.")
_MOST_IN_LEGEND = 12


def draw(figure: Trend | Trace, points: Sequence[Measured]) -> Any:
    if isinstance(figure, Trend):
        drawing = _trend(figure, lines(points, figure.along))
    else:
        curves = points[-1].curves[figure.name]
        drawing = _plane(curves) if figure.kind == "plane" else _series(curves)
    if figure.title:
        drawing.suptitle(style.label(figure.title), wrap=True)
    return drawing


def _panels(count: int, width: float, height: float) -> tuple[Any, list[Any]]:
    columns = 1 if count == 1 else 2 if count <= 8 else 3
    rows = math.ceil(count / columns)
    drawing = style.new_figure(width * columns, height * rows + 0.5)
    panels = [drawing.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        style.tidy(axes)
    return drawing, panels


def _colour(index: int) -> Any:
    return style.COLOURS[index % len(style.COLOURS)]


def _legend(owner: Any, entries: Sequence[tuple[Any, str]], **placing: Any) -> None:
    # Given like this, a label that starts with an underscore is shown too.
    handles, texts = zip(*entries[:_MOST_IN_LEGEND], strict=True)
    owner.legend(handles, list(map(style.label, texts)), frameon=False, fontsize="small", **placing)


def _trend(trend: Trend, found: Sequence[Line]) -> Any:
    """One line for each metric; or, if the grid has other axes, one panel for each metric."""
    groups = [trend.metrics] if len(found) == 1 else [(metric,) for metric in trend.metrics]
    drawing, panels = _panels(len(groups), 6.4 if len(groups) == 1 else 5.2, 4.8)
    for axes, metrics in zip(panels, groups, strict=True):
        _trend_panel(axes, trend, list(itertools.product(found, metrics)))
        axes.set_xlabel(style.label(trend.x))
        quantity = metrics[0] if len(metrics) == 1 else "mean"
        axes.set_ylabel(style.label(f"{quantity} ± standard error"))
    return drawing


def _trend_panel(axes: Any, trend: Trend, drawn: Sequence[tuple[Line, str]]) -> None:
    xs = [line.abscissas(trend.x) for line, _ in drawn]
    is_numeric = all(isinstance(x, int | float) for x in itertools.chain(*xs))
    places = xs if is_numeric else [[style.label(shown(x)) for x in line] for line in xs]
    entries, heights = [], []
    for index, (line, metric) in enumerate(drawn):
        samples = [measured.values[metric] for measured in line.points]
        means, errors, _ = np.array([estimate(values) for values in samples]).T
        look = {"marker": _MARKERS[index % len(_MARKERS)], "linestyle": "-" if is_numeric else ""}
        handle = axes.errorbar(places[index], means, errors, color=_colour(index), ms=4, **look)
        entries.append(
            (handle, _caption(label(line.where) or metric, fit_slope(xs[index], samples)))
        )
        heights.append(means)
    is_log_x, is_log_y = _spans_decades(xs), _spans_decades(heights)
    if trend.slope is not None and all(map(are_positive, [*xs, *heights])):
        is_log_x = is_log_y = True
        entries.append(_guide(axes, trend.slope, xs[-1], heights[-1]))
    if is_log_x:
        axes.set_xscale("log")
    if is_log_y:
        axes.set_yscale("log")
    _legend(axes, entries, loc="upper center", bbox_to_anchor=(0.5, -0.16))


def _spans_decades(groups: Sequence[Any]) -> bool:
    values = [value for value in itertools.chain(*groups) if value == value]  # NaN is not drawn
    return bool(values) and are_positive(values) and max(values) >= 10 * min(values)


def _caption(name: str, fit: tuple[float, float] | None) -> str:
    if fit is None:
        return name
    return f"{name}: slope {fit[0]:.3f}" + ("" if math.isnan(fit[1]) else f" ± {fit[1]:.3f}")


def _guide(axes: Any, slope: float, x: Sequence[float], y: Any) -> tuple[Any, str]:
    """A line of the given slope, from a little below the last line's first point."""
    ends = np.array([min(x), max(x)], float)
    heights = 0.6 * y[np.argmin(x)] * (ends / ends[0]) ** slope
    return axes.plot(ends, heights, "--", color="0.45", linewidth=1)[0], f"slope {slope:g}"


def _series(curves: Mapping[str, Curve]) -> Any:
    elements = next(iter(curves.values())).elements
    drawing, panels = _panels(len(elements), 6.4 if len(elements) == 1 else 4.4, 2.8)
    for row, axes in enumerate(panels):
        entries = [
            (axes.plot(curve.t, curve.values[row], **_look(index))[0], name)
            for index, (name, curve) in enumerate(curves.items())
        ]
        axes.set(xlabel="t", ylabel=style.label(elements[row]))
    _legend(
        drawing,
        entries,
        loc="outside lower center",
        ncols=min(len(entries), 2 if len(panels) == 1 else 4),
    )
    return drawing


def _look(index: int) -> dict[str, Any]:
    return {"color": _colour(index), "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.4}


def _plane(curves: Mapping[str, Curve]) -> Any:
    drawing, [axes] = _panels(1, 7.5, 3.8)
    entries = []
    for index, (name, curve) in enumerate(curves.items()):
        look = _look(index)
        if (curve.values == curve.values[:, :1]).all():  # a landmark
            look |= {"marker": "^", "linestyle": "", "markersize": 8}
        entries.append((axes.plot(curve.values[::2].T, curve.values[1::2].T, **look)[0], name))
    across, up = map(style.label, next(iter(curves.values())).elements[:2])
    axes.set(xlabel=across, ylabel=up)
    axes.set_aspect("equal", adjustable="datalim")
    _legend(drawing, entries, loc="outside lower center", ncols=min(len(entries), 4))
    return drawing
