"""A run's log.csv, laid out as the problem's `log` section says, so that it can be read back."""

import datetime as dt
import itertools
import zoneinfo
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.model.inputs import logged_inputs
from pfsgd_runtime.model.log_format import SECONDS, LogFormat
from pfsgd_runtime.reports.kinds import Array

_SOME_DAY = dt.date(2000, 1, 1)  # where dates begin if the section does not say


def log_table(
    model: Model, t: Array, readings: Array, held: dict[str, Array]
) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Reading n is taken at t[n + 1], and each held value n lasts from t[n] to t[n + 1].

    The model's series of inputs are added.
    """
    layout, is_after = model.log, model.log.controls == "after"
    skipped = 0 if is_after or layout.start == "first" or _starts_at_first_date(layout) else 1
    values = {n: np.append(np.nan, y) for n, y in zip(model.observations, readings.T, strict=True)}
    for name, u in held.items():
        values[name] = np.append(u, u[-1]) if is_after else np.append(u[0], u)
    values |= logged_inputs(model, t)
    keys = layout.time if isinstance(layout.time, list) else [layout.time or "t"]
    columns = [(k, "t", cells) for k, cells in zip(keys, _times(layout, t, len(keys)), strict=True)]
    columns += [(layout.columns.get(n, n), n, cells.tolist()) for n, cells in values.items()]
    placed = {key - 1: (name, cells) for key, name, cells in columns if isinstance(key, int)}
    free = (place for place in itertools.count() if place not in placed)
    for key, cells in {key: cells for key, _, cells in columns if isinstance(key, str)}.items():
        placed[next(free)] = key, cells
    ordered = [placed.get(place, ("", [None] * len(t))) for place in range(max(placed) + 1)]
    return [name for name, _ in ordered], zip(*(c[skipped:] for _, c in ordered), strict=True)


def _starts_at_first_date(layout: LogFormat) -> bool:
    return layout.start is None and isinstance(layout.unit, str)


def _times(layout: LogFormat, t: Array, parts: int) -> list[list[Any]]:
    if not isinstance(layout.unit, str) or isinstance(layout.start, float):
        start = layout.start if isinstance(layout.start, float) else 0.0
        unit = layout.unit if isinstance(layout.unit, float) else 1.0
        return [(start + t * unit).tolist()] * parts
    first = dt.datetime.combine(_SOME_DAY, dt.time())
    if isinstance(layout.start, str) and layout.start != "first":
        is_clock = layout.start[2:3] == ":"
        first = dt.datetime.fromisoformat(f"{_SOME_DAY}T" * is_clock + layout.start)
    if layout.zone and not first.tzinfo:
        offset = first.replace(tzinfo=zoneinfo.ZoneInfo(layout.zone)).utcoffset()
        first = first.replace(tzinfo=dt.timezone(offset or dt.timedelta()))
    texts = [str(first + dt.timedelta(seconds=s)) for s in (t * SECONDS[layout.unit]).tolist()]
    return [texts] if parts == 1 else [[text.split()[k] for text in texts] for k in range(2)]
