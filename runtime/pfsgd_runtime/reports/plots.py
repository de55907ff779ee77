"""Series drawn on Matplotlib axes."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.reports.curves import Curve, constraints_of, curves_of, with_limits
from pfsgd_runtime.reports.kinds import Array, Reportable
from pfsgd_runtime.reports.style import COLOURS, INK, LIMIT, label, tidy
from pfsgd_runtime.settings import unknown

Panel = list[Curve]

MAX_PANELS = 16
_MAX_POINTS = 20_000
_KIND_COLOURS = {"state": 0, "control": 1, "observation": 2, "ess": 6}


def plot(result: Reportable, axes: Any = None, names: Any = None) -> list[Axes]:
    """Draw each name on its own axes, or all on the one given. Returns the axes drawn on."""
    curves = with_limits(curves_of(result), constraints_of(result))
    if names is not None:
        panels = [_named(curves, name) for name in ([names] if isinstance(names, str) else names)]
        if not panels:
            raise InputError("names is empty; name a series, or leave it out to draw them all")
    else:
        panels = panels_of(curves) if axes is None else [[curve] for curve in curves]
    if axes is None:
        import matplotlib.pyplot as plt  # so that a notebook or plt.show() finds the figure

        return fill_figure(plt.figure(figsize=size_for(len(panels)), layout="constrained"), panels)
    if isinstance(axes, Axes):
        axes, panels = [axes], [[curve for panel in panels for curve in panel]]
    chosen = _checked_axes(axes, len(panels))
    for each, panel in zip(chosen, panels, strict=True):
        draw(each, panel)
    return chosen


def _named(curves: Sequence[Curve], name: str) -> Panel:
    """One variable, or every part of a vector."""
    if panel := [curve for curve in curves if name in (curve.name, curve.name.partition("[")[0])]:
        return panel
    raise unknown("series", name, [curve.name for curve in curves])


def _checked_axes(axes: Any, count: int) -> list[Axes]:
    given = list(np.ravel(np.array(axes, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise InputError("axes must be Matplotlib axes, or a list of them, as from plt.subplots()")
    if len(given) < count:
        raise InputError(f"{count} series do not fit {len(given)} axes; give more axes, or names")
    return given[:count]


def panels_of(curves: Sequence[Curve]) -> list[Panel]:
    """A panel for each variable. With too many, relatives share one, or failing that neighbours."""
    if len(curves) <= MAX_PANELS:
        return [[curve] for curve in curves]
    families: dict[tuple[str, str], Panel] = {}
    for curve in curves:
        families.setdefault((curve.kind, re.sub(r"[\d_]*(\[.*)?$", "", curve.name)), []).append(
            curve
        )
    if len(families) <= MAX_PANELS:
        return list(families.values())
    size = math.ceil(len(curves) / MAX_PANELS)
    kinds = [list(same) for _, same in itertools.groupby(curves, lambda curve: curve.kind)]
    return [same[start : start + size] for same in kinds for start in range(0, len(same), size)]


def _grid(count: int) -> tuple[int, int]:
    columns = 1 if count <= 3 else 2 if count <= 8 else 3 if count <= 12 else 4
    return math.ceil(count / columns), columns


def size_for(count: int) -> tuple[float, float]:
    rows, columns = _grid(count)
    return 4.5 + 2.7 * columns, 1.3 + 1.8 * rows


def fill_figure(figure: Any, panels: Sequence[Panel]) -> list[Axes]:
    """Lay the panels out over one time axis, with one legend."""
    rows, columns = _grid(len(panels))
    drawn: list[Axes] = []
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1, sharex=drawn[0] if drawn else None)
        draw(axes, panel)
        tidy(axes)
        if index + columns < len(panels):
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
        drawn.append(axes)
    figure.align_ylabels()
    add_legend(figure, drawn)
    return drawn


def add_legend(figure: Any, drawn: Sequence[Axes]) -> None:
    entries: dict[str, Any] = {}
    for axes in drawn:
        handles, texts = axes.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    if entries:
        place = {"loc": "outside lower center", "ncols": len(entries), "frameon": False}
        figure.legend(entries.values(), entries.keys(), fontsize=9, **place)


def draw(axes: Axes, panel: Panel) -> None:
    if len(panel) == 1:
        _draw_alone(axes, panel[0])
    else:
        _draw_together(axes, panel)
    axes.set_xlabel("t")
    axes.set_xmargin(0.01)


def _draw_alone(axes: Axes, curve: Curve) -> None:
    _draw_curve(axes, curve, COLOURS[_KIND_COLOURS[curve.kind]], is_alone=True)
    axes.set_ylabel(label(curve.name, 24))
    low, high = curve.values.min(), curve.values.max()
    for bound in curve.bounds:
        # A distant bound would flatten the curve.
        if low - (high - low) <= bound <= high + (high - low):
            axes.axhline(bound, color="#888888", linewidth=0.9, linestyle=":", label="bound")
    if curve.kind == "ess":
        axes.set(ylabel="effective\nsample size", ylim=(0, 1.05 * high))


def _draw_together(axes: Axes, panel: Panel) -> None:
    is_crowd = len(panel) > len(COLOURS)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(panel)))
    lines = [
        _draw_curve(axes, curve, colours[index] if is_crowd else COLOURS[index], is_alone=False)
        for index, curve in enumerate(panel)
    ]
    names = [label(curve.name, 20) for curve in panel]
    if is_crowd:
        lines, names = [lines[0], lines[-1]], [f"{names[0]} ...", names[-1]]
    if any(curve.truth is not None for curve in panel):
        lines, names = [*lines, Line2D([], [], color=INK, linestyle=":")], [*names, "true"]
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "borderaxespad": 0}
    # The space keeps a name that starts with an underscore from being left out.
    axes.legend(lines, [f" {name}" for name in names], fontsize=8, frameon=False, **place)


def _draw_curve(axes: Axes, curve: Curve, colour: Any, is_alone: bool) -> Any:
    """Only a curve that is alone says what its parts mean."""
    t, shown = curve.t, outline(curve.values)
    if curve.band is not None and (curve.band[0] < curve.band[1]).any():
        low, high = curve.band
        edge = np.union1d(outline(low), outline(high))
        look: Any = {"alpha": 0.2 if is_alone else 0.08, "label": curve.band_meaning * is_alone}
        axes.fill_between(t[edge], low[edge], high[edge], color=colour, linewidth=0, **look)
    style: dict[str, Any] = {"linewidth": 1.6 if is_alone else 1.0}
    if curve.kind == "observation" or len(t) == 1:
        style = {"linestyle": "", "marker": "o", "markersize": 3 if len(t) < 300 else 1.2}
    elif curve.kind == "control":
        style["drawstyle"] = "steps-post"
    meaning = curve.meaning * is_alone
    (line,) = axes.plot(t[shown], curve.values[shown], color=colour, label=meaning, **style)
    if curve.truth is not None:
        shown = outline(curve.truth)
        style = {"color": INK, "label": "true"} if is_alone else {"color": colour, "linestyle": ":"}
        axes.plot(t[shown], curve.truth[shown], linewidth=1.1, **style)
    for times, level in curve.limits:
        is_final = len(times) == 1
        style = {"linestyle": "", "marker": "x"} if is_final else {"linestyle": "--"}
        meaning = ("final " * is_final + "constraint") * is_alone
        axes.plot(times, level, color=LIMIT, linewidth=1.1, label=meaning, **style)
    return line


def outline(values: Array) -> Any:
    """The indices worth drawing: of a very long series, the ends and each stretch's extremes."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), _MAX_POINTS // 4)
    present = (stretch[~np.isnan(values[stretch])] for stretch in stretches)
    extremes = [s[pick(values[s])] for s in present if len(s) for pick in (np.argmin, np.argmax)]
    return np.unique([0, *extremes, len(values) - 1])
