"""`read_log`: any table, as rows in the model's own time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.arrays import read_arrays
from pfsgd_runtime.logs.chunks import checked
from pfsgd_runtime.logs.text import read_file
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats

_ON_GRID = 1e-6  # of a step


class Rows(NamedTuple):
    """Some consecutive rows of a log. Each ends an interval, which began at the row before or 0."""

    t: Floats  # (R,), since the start, in the model's unit
    ends: Floats  # (R,), the same in steps: a whole number where the row is on the model's grid
    y: Floats  # (R, observations), NaN where missing
    u: Floats  # (R, controls), held over the interval
    inputs: Mapping[str, Floats]  # (R,) for each input that the log has, held over the interval
    sensor_inputs: Mapping[str, Floats]  # the same at the row's own time
    path: str  # empty for data in memory
    rows: Sequence[int]  # lines of the file, or places in the arrays from 1
    done: float  # the fraction of the log that has been read
    warnings: tuple[str, ...]  # none is given twice


def read_log(model: Model, data: Any) -> Iterator[Rows]:
    """Read a path, a frame or a mapping as a stream. It yields at least once, or raises."""
    is_path = isinstance(data, str | os.PathLike)
    chunks = read_file(model, os.fsdecode(data)) if is_path else read_arrays(model, data)
    count, reached = 0, 0.0
    for chunk in checked(model, chunks):
        y, u = np.split(chunk.values[:, chunk.has_time :], [len(model.observations)], axis=1)
        ends = count + np.arange(1.0, len(y) + 1)
        t = ends * model.horizon / model.steps
        if chunk.has_time:
            t = chunk.values[:, 0].copy()
            ends = _snapped(t / model.dt, reached)
        count, reached = count + len(y), ends[-1]
        yield Rows(t, ends, y.copy(), u.copy(), {}, {}, chunk.path, chunk.rows, chunk.done, ())
    if not count:
        raise InputError("the log has no rows; give a row for each time that was measured")


def _snapped(ends: Floats, reached: float) -> Floats:
    """Rows far closer together than the model's steps are left as they are."""
    gaps = np.diff(ends, prepend=reached, append=np.inf)
    near = abs(ends - ends.round()) < _ON_GRID * np.minimum(np.minimum(gaps[:-1], gaps[1:]), 1)
    return np.where(near, ends.round(), ends)
