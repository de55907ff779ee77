"""Cut the gaps between a log's rows into the fewest equal steps no longer than the model's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.contract import RESTART
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Integers

_TABLE_ROWS = 2**14  # integrator steps tabulated at once
_SLACK = 1e-6  # of a step: a gap so little longer than whole steps needs no more


class Pieces(NamedTuple):
    """Consecutive steps, each of `substeps` integrator steps. A row's last takes its readings."""

    rows: Integers  # of the `Rows`, which hold its control
    left: Integers  # pieces of the same row still to come
    start: Floats
    dt: Floats
    done: Floats  # the share of these rows' pieces that come before
    # What `System.load_times` takes, for each integrator step; and `load_sensor_times`, by piece.
    step_times: tuple[Floats, Floats, dict[str, Floats]]
    sensor_times: tuple[Floats, Floats, dict[str, Floats]]


def pieces_of(model: Model, rows: Rows, before: Rows | None = None) -> Iterator[Pieces]:
    """The pieces up to the last of these rows, from the last of those `before` or from time 0.

    On the model's own grid the times round as a simulation's do, so that a log repeats it.
    """
    substeps, begins = model.substeps, np.append(before.ends[-1] if before else 0.0, rows.ends[:-1])
    counts = np.maximum(np.ceil(rows.ends - begins - _SLACK), 1).astype(np.int64)
    totals, size = counts.cumsum(), max(_TABLE_ROWS // substeps, 1)
    restarts = {}
    for name in set(model._layout.resets.values()):
        was_due = bool(before and _is_due(model, before, name)[-1])
        restarts[RESTART + name] = np.append(was_due, _is_due(model, rows, name)[:-1])
    for first in range(0, totals[-1], size):
        piece = np.arange(first, min(first + size, totals[-1]))
        row = np.searchsorted(totals, piece, side="right")
        left, gaps = totals[row] - 1 - piece, rows.ends[row] - begins[row]
        lengths, place = gaps / counts[row], counts[row] - 1 - left
        starts = begins[row] + place * lengths
        fine = starts[:, None] * substeps + lengths[:, None] * np.arange(substeps + 1)
        t, dt = fine * model.horizon / (model.steps * substeps), lengths * model.dt
        inputs = {name: values[row].repeat(substeps) for name, values in rows.inputs.items()}
        for key, flags in restarts.items():
            inputs[key] = np.outer(flags[row] & (place == 0), np.eye(1, substeps)).ravel()
        at_rows = {name: values[row] for name, values in rows.sensor_inputs.items()}
        steps = t[:, :-1].ravel(), (dt / substeps).repeat(substeps), inputs
        sensors = t[:, -1], gaps * model.dt, at_rows
        yield Pieces(row, left, t[:, 0], dt, piece / totals[-1], steps, sensors)


def _is_due(model: Model, rows: Rows, sensor: str) -> Floats:
    """Which rows are times for a sensor: all, unless it has an `every` and was not read."""
    stem = sensor.partition("[")[0]
    parts = [k for k, name in enumerate(model.observations) if name.partition("[")[0] == stem]
    every = model._every[parts[0]]
    return (every == 1) | (rows.ends % every == 0) | ~np.isnan(rows.y[:, parts]).all(axis=1)
