"""The figures of a fit: predictions over the data, and residuals."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from pfsgd_runtime.fitting.likelihood import Predictions
from pfsgd_runtime.model import Model
from pfsgd_runtime.reports.style import COLOURS, INK, label, new_figure, tidy

_MOST_SENSORS, _MOST_LOGS = 6, 3
_MOST_POINTS = 5000  # more would only overprint
_MOST_LAGS = 20


class _Panel(NamedTuple):
    axes: Any
    series: Predictions  # of one sensor, without its missing readings


def figures(model: Model, logs: Sequence[Predictions]) -> Iterator[tuple[str, Figure]]:
    yield "predictions.png", predictions_figure(model, logs)
    yield "residuals.png", residuals_figure(model, logs)


def predictions_figure(model: Model, logs: Sequence[Predictions]) -> Figure:
    figure, grid = _grid(model, logs, "each reading, and its prediction from those before", 0)
    for axes, (t, readings, predicted, low, high, _) in _panels(logs, grid):
        band = "prediction ± 2 standard deviations"
        axes.fill_between(t, low, high, color=COLOURS[0], alpha=0.18, linewidth=0, label=band)
        axes.plot(t, predicted, color=COLOURS[0], linewidth=1.2, label="prediction")
        axes.plot(t, readings, ".", color=INK, markersize=_dot(t), label="reading")
    handles, names = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def residuals_figure(model: Model, logs: Sequence[Predictions]) -> Figure:
    figure, grid = _grid(
        model, logs, "residuals, in standard deviations; 95% should lie in the band", 1
    )
    for axes, series in _panels(logs, grid):
        axes.axhspan(-2, 2, color=COLOURS[0], alpha=0.12, linewidth=0)
        axes.plot(series.t, series.residuals, ".", color=INK, markersize=_dot(series.t))
    for k, axes in enumerate(grid[:, -1]):
        residuals = np.concatenate([log.residuals[:, k] for log in logs])
        residuals = residuals[np.isfinite(residuals)]
        lags = np.arange(1, min(_MOST_LAGS, len(residuals) // 2) + 1)
        if residuals.any():
            products = np.array([residuals[lag:] @ residuals[:-lag] for lag in lags])
            chance = 2 / np.sqrt(len(residuals))
            axes.axhspan(-chance, chance, color=COLOURS[0], alpha=0.12, linewidth=0)
            axes.bar(lags, products / (residuals @ residuals), width=0.5, color=INK)
        axes.set_ylabel("autocorrelation")
        axes.xaxis.get_major_locator().set_params(integer=True)
    grid[-1, -1].set_xlabel("lag, in readings")
    return figure


def _dot(t: Any) -> float:
    return 5 if len(t) < 150 else 2.5


def _grid(
    model: Model, logs: Sequence[Predictions], title: str, more_columns: int
) -> tuple[Figure, Any]:
    """A row for each sensor and a column for each log, as far as there is room."""
    sensors, count = len(model.observations), len(logs)
    rows, columns = min(sensors, _MOST_SENSORS), min(count, _MOST_LOGS)
    figure = new_figure(5 + 3 * columns + 2 * more_columns, 1.3 + 2.1 * rows)
    if (rows, columns) != (sensors, count):
        title += f" ({rows} of {sensors} sensors, {columns} of {count} logs)"
    title = f"{label(model.name, 40)}: {title}"
    figure.suptitle(title, x=0.012, horizontalalignment="left", fontsize=12, color=INK)
    widths = [2.5] * columns + [1.0] * more_columns
    grid = figure.subplots(rows, len(widths), squeeze=False, width_ratios=widths)
    for axes in grid.flat:
        tidy(axes)
    for axes, name in zip(grid[:, 0], model.observations, strict=False):
        axes.set_ylabel(label(name, 24))
    for column in range(columns):
        grid[-1, column].set_xlabel("t")
        if count > 1:
            grid[0, column].set_title(f"log {column + 1}", fontsize=10)
    return figure, grid


def _panels(logs: Sequence[Predictions], grid: Any) -> Iterator[_Panel]:
    for column, log in enumerate(logs[:_MOST_LOGS]):
        for k, axes in enumerate(grid[:, column]):
            rows = np.flatnonzero(~np.isnan(log.readings[:, k]))
            rows = rows[:: 1 + len(rows) // _MOST_POINTS]
            yield _Panel(axes, Predictions(log.t[rows], *(part[rows, k] for part in log[1:])))
