"""`Chunk`: some rows of a log, whatever they were read from, and the checks on their values."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.columns import TIME, shown
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats

ROWS = 2048  # in a chunk
MAX_GAP = 10**6  # of the model's steps, between two rows


class Chunk(NamedTuple):
    """`values` has the observations and then the controls, after `t` if the log has it."""

    values: Floats
    names: Sequence[str]  # of its columns, as the log spells them
    has_time: bool
    path: str  # empty for data in memory
    rows: Sequence[int]  # lines of the file, or places in the arrays from 1
    done: float  # the fraction of the log that has been read

    def mistake(self, row: int, column: int, reason: str) -> InputError:
        return cell_mistake(self.path, self.rows[row], self.names[column], reason)


def cell_mistake(path: str, row: int, column: str, reason: str) -> InputError:
    place = f"{path}:{row}: " if path else ""
    return InputError(f"{place}row {row}, column {shown(column)}: {reason}")


def _refuse(chunk: Chunk, first: int, wrong: NDArray[np.bool_], reason: str) -> None:
    """`wrong` marks cells from column `first` on. The reason may quote the value as {}."""
    if wrong.any():
        row, column = np.argwhere(wrong)[0].tolist()
        value = f"{chunk.values[row, first + column]:.15g}"
        raise chunk.mistake(row, first + column, reason.format(value))


def _check_values(model: Model, chunk: Chunk) -> None:
    first, sensors = int(chunk.has_time), len(model.observations)
    y, u = np.split(chunk.values[:, first:], [sensors], axis=1)
    fix = "write a finite number, or leave a missing measurement empty"
    _refuse(chunk, 0, np.isinf(chunk.values), f"the value is {{}}; {fix}")
    fix = "give the control that was applied just before each row"
    _refuse(chunk, first + sensors, np.isnan(u), f"the control is missing; {fix}")
    counts = np.array([sensor.distribution == "poisson" for sensor in model._layout.sensors], bool)
    fix = "give a whole number, 0 or more, or leave the cell empty if it is missing"
    _refuse(chunk, first, counts & (y < 0), f"the count {{}} is negative; {fix}")
    _refuse(
        chunk, first, counts & (abs(y - y.round()) > 1e-6), f"the count {{}} is not whole; {fix}"
    )


def _check_times(model: Model, chunk: Chunk, before: float | None) -> None:
    t = chunk.values[:, :1]
    gaps = np.diff(t, axis=0, prepend=before or 0.0)
    fix = f"give each row its time, or remove {TIME!r} to take one step for each row"
    _refuse(chunk, 0, np.isnan(t), f"the time is missing; {fix}")
    fix = "subtract the time of the start from each"
    _refuse(
        chunk, 0, (t[:1] < 0) & (before is None), f"the time {{}} is before the start at 0; {fix}"
    )
    _refuse(chunk, 0, gaps < 0, "time runs backwards, to {}; sort the rows by time")
    repeated = gaps == 0
    repeated[0] &= before is not None  # a first row may measure the initial state
    fix = "put all the measurements of one time in one row"
    _refuse(chunk, 0, repeated, f"the time {{}} repeats; {fix}")
    _refuse(
        chunk,
        0,
        gaps > MAX_GAP * model.dt,
        f"the time {{}} is over {MAX_GAP:,} steps of {model.dt:.6g} after the one before. "
        "The model starts at 0: subtract the time of the start, and check the unit",
    )


def checked(model: Model, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    before = None
    for chunk in chunks:
        _check_values(model, chunk)
        if chunk.has_time:
            with np.errstate(all="ignore"):
                _check_times(model, chunk, before)
            before = float(chunk.values[-1, 0])
        yield chunk
