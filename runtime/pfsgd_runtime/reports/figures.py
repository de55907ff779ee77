"""The figures that a command saves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.reports.curves import (
    Curve,
    are_alike,
    constraints_of,
    curves_of,
    plane_of,
    with_limits,
)
from pfsgd_runtime.reports.kinds import Filtered, Planned, Reportable, Simulated
from pfsgd_runtime.reports.limits import Constraints
from pfsgd_runtime.reports.plots import add_legend, fill_figure, outline, panels_of, size_for
from pfsgd_runtime.reports.series import series_of
from pfsgd_runtime.reports.style import COLOURS, INK, LIMIT, label, new_figure, tidy

_LARGEST = 1e300  # beyond it, Matplotlib overflows as it places the ticks


def figures(result: Reportable) -> Iterator[tuple[str, Figure]]:
    """Each file's name and figure. There is none for what the problem lacks."""
    curves, name = curves_of(result), label(result.model.name, 40)
    _check_size(result)
    if not isinstance(result, Planned | Simulated):
        is_smoothed = isinstance(result, Filtered) and result.smoothed
        given = "given the whole log" if is_smoothed else "after each row of the log"
        yield "belief.png", _over_time(curves, f"{name}: the belief {given}")
        return
    constraints = constraints_of(result)
    curves, subject = with_limits(curves, constraints), "the first run"
    if isinstance(result, Planned):
        subject = f"the {'open-loop' if result.gains is None else 'feedback'} plan"
    for kind in ("state", "control", "observation"):
        if chosen := [curve for curve in curves if curve.kind == kind]:
            yield f"{kind}s.png", _over_time(chosen, f"{name}: {kind}s in {subject}")
    if plane := plane_of(result):
        yield "path.png", _in_the_plane(*plane, constraints, f"{name}: the path in {subject}")
    if isinstance(result, Simulated) and len(result.costs) > 1:
        yield "costs.png", _costs(result, f"{name}: the cost of {len(result.costs):,} runs")


def _check_size(result: Reportable) -> None:
    arrays = [series.values for series in series_of(result).values()]
    if any((np.abs(each) > _LARGEST).any() for each in (*arrays, getattr(result, "costs", 0))):
        raise ComputationError(f"cannot draw numbers above {_LARGEST:g}; choose larger units")


def _titled(title: str, width: float, height: float) -> Figure:
    figure = new_figure(width, height)
    figure.suptitle(title, x=0.012, horizontalalignment="left", fontsize=12, color=INK)
    return figure


def _over_time(curves: list[Curve], title: str) -> Figure:
    panels = panels_of(curves)
    figure = _titled(title, *size_for(len(panels)))
    fill_figure(figure, panels)
    return figure


def _in_the_plane(x: Curve, y: Curve, constraints: Constraints | None, title: str) -> Figure:
    figure = _titled(title, 6.0, 5.8)
    axes = figure.add_subplot()
    shown = np.union1d(outline(x.values), outline(y.values))
    across, up = x.values[shown], y.values[shown]
    axes.plot(across, up, color=COLOURS[0], linewidth=1.8, label=x.meaning)
    if x.truth is not None and y.truth is not None:
        across, up = x.truth[shown], y.truth[shown]
        axes.plot(across, up, color=INK, linewidth=1.2, label="true")
    axes.plot(across[0], up[0], "o", color=INK, markerfacecolor="white", label="start")
    axes.plot(across[-1], up[-1], "o", color=COLOURS[1], label="end")
    if constraints:
        _draw_regions(axes, constraints, (x.name, y.name))
    axes.set(xlabel=label(x.name, 40), ylabel=label(y.name, 40))
    if are_alike(across, up):
        axes.set_aspect("equal", adjustable="datalim")
    tidy(axes)
    add_legend(figure, [axes])
    return figure


def _draw_regions(axes: Any, constraints: Constraints, names: tuple[str, str]) -> None:
    """Shade what is forbidden, over more than equal scales may show, and leave the view alone."""
    view = axes.dataLim.frozen()
    low, high = view.get_points()
    reach = np.full(2, max(view.size)) if are_alike(*view.get_points().T) else view.size + 1e-9
    for x, y, value in constraints.regions(names, low - reach / 2, high + reach / 2):
        if value.min() < 0 < value.max():
            axes.contourf(x, y, value, [0, np.inf], colors=[LIMIT], alpha=0.12)
            axes.contour(x, y, value, [0], colors=[LIMIT], linewidths=1.1, linestyles="--")
            axes.plot([], [], "--", color=LIMIT, linewidth=1.1, label="constraint")
    axes.dataLim.set(view)
    axes.use_sticky_edges = False


def _costs(simulation: Simulated, title: str) -> Figure:
    figure = _titled(title, 7.2, 3.6)
    axes = figure.add_subplot()
    costs = simulation.costs
    # Costs that differ only by rounding cannot be split into bins.
    margin = 0.0 if np.ptp(costs) > 1e-9 * abs(simulation.cost) else 0.01 * abs(costs[0]) or 1.0
    edges = np.linspace(
        costs.min() - margin, costs.max() + margin, min(60, 6 + int(len(costs) ** 0.5))
    )
    axes.hist(costs, edges.tolist(), color=COLOURS[0], alpha=0.6, edgecolor="white")
    axes.axvline(simulation.cost, color=INK, linewidth=1.2, label="mean")
    axes.set(xlabel="cost", ylabel="runs")
    axes.locator_params("y", integer=True)
    tidy(axes)
    add_legend(figure, [axes])
    return figure
