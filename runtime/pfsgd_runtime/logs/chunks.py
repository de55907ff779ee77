"""From any table to chunks of numbers, with each row's time in the model's unit and in steps."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs import times
from pfsgd_runtime.logs.arrays import read_arrays
from pfsgd_runtime.logs.cells import Column, Numbers
from pfsgd_runtime.logs.columns import Columns, Wanted
from pfsgd_runtime.logs.grid import snapped
from pfsgd_runtime.logs.messages import CellError, cell_mistake
from pfsgd_runtime.logs.table import Block, Table
from pfsgd_runtime.logs.text import read_text
from pfsgd_runtime.logs.unread import UnreadTime
from pfsgd_runtime.logs.workbook import read_workbook
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.log_format import LogFormat
from pfsgd_runtime.native import Floats

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
}


class Chunk(NamedTuple):
    """Some rows. `values` has a column for each name wanted, all NaN if the table lacks it."""

    t: Floats
    ends: Floats  # t in steps
    values: Floats
    path: str
    columns: Columns
    rows: Sequence[int]
    done: float
    warnings: tuple[str, ...]

    def refuse(self, wrong: NDArray[np.bool_], first: int, reason: str) -> None:
        """`wrong` marks cells from column `first` on. The reason may quote the value as {}."""
        if wrong.any():
            row, column = np.argwhere(wrong)[0].tolist()
            place = self.columns.places[self.columns.wanted.names[first + column]]
            reason = reason.replace("{}", f"{self.values[row, first + column]:.15g}")
            raise cell_mistake(self.path, self.rows[row], self.columns.name(place), reason)

    def refuse_time(self, wrong: NDArray[np.bool_], reason: str) -> None:
        if wrong.any():
            row, name = int(wrong.argmax()), self.columns.name(self.columns.time[0])
            reason = reason.replace("{}", f"{self.t[row]:.15g}")
            raise cell_mistake(self.path, self.rows[row], name, reason)


def read_chunks(model: Model, wanted: Wanted, data: Any) -> Iterator[Chunk]:
    """It yields at least once, or raises. Times never fall."""
    with _opened(wanted, data) as table:
        reader = _Reader(model, table, data)
        yield from map(reader.read, table.blocks)
    if not reader.count:
        name = table.path or ("the log" if wanted.is_log else "the table of inputs")
        raise InputError(f"{name} has no rows; give a row for each time")


@contextlib.contextmanager
def _opened(wanted: Wanted, data: Any) -> Iterator[Table]:
    if not isinstance(data, str | os.PathLike):
        yield read_arrays(wanted, data)
        return
    path = os.fsdecode(data)
    try:
        with Path(path).open("rb") as file:
            head = file.peek(8)
            for mark, kind in _OTHER_FORMATS.items():
                if head.startswith(mark):
                    raise InputError(f"{path} is {kind}; save it as CSV or as .xlsx")
            yield (read_workbook if head.startswith(_ZIP) else read_text)(wanted, path, file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


class _Reader:
    def __init__(self, model: Model, table: Table, data: Any) -> None:
        self.model, self.table, self.columns, self.data = model, table, table.columns, data
        self.wanted, self.layout = table.columns.wanted, table.columns.wanted.layout
        self.numbers = Numbers(table.delimiter, self.layout.missing)
        self.unread = UnreadTime(table, model.dt)
        self.times: times.DateTimes | times.NumberTimes | None = None
        self.count, self.t, self.end = 0, -np.inf, -np.inf  # of the rows so far, and the last
        self.has_warned_of_clocks = False

    def read(self, block: Block) -> Chunk:
        values = np.full((len(block.rows), len(self.wanted.names)), np.nan)
        for k, name in enumerate(self.wanted.names):
            if (place := self.columns.places.get(name)) is not None:
                with self._placing(block, place):
                    numbers = self.numbers.read(place, block.cells[place])
                values[:, k] = self.numbers.without_markers(numbers)
        with np.errstate(all="ignore"):
            t, ends, warnings = self._timed(block) if self.columns.time else self._counted(block)
        self.count, self.t, self.end = self.count + len(t), t[-1], ends[-1]
        about = self.table.path, self.columns, block.rows, block.done
        chunk = Chunk(t, ends, values, *about, (*block.warnings, *warnings))
        fix = "write a finite number, or leave a missing measurement empty"
        chunk.refuse(np.isinf(values), 0, f"the value is {{}}; {fix}")
        return chunk

    @contextlib.contextmanager
    def _placing(self, block: Block, place: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            row, name = block.rows[error.row], self.columns.name(place)
            raise cell_mistake(self.table.path, row, name, str(error)) from None

    def _check_decimal_marks(self, block: Block) -> None:
        if doubt := self.numbers.doubt():
            with self._placing(block, doubt[0]):
                raise doubt[1]

    def _counted(self, block: Block) -> tuple[Floats, Floats, list[str]]:
        """A log's first row ends the first step, and a forecast's begins it."""
        self._check_decimal_marks(block)
        first = self.wanted.is_log and self.layout.start != "first"
        ends = self.count + first + np.arange(float(len(block.rows)))
        t = ends * self.model.horizon / self.model.steps
        return t, ends, self.unread.warnings(block, t)

    def _timed(self, block: Block) -> tuple[Floats, Floats, list[str]]:
        cells, place = self._time_cells(block), self.columns.time[0]
        with self._placing(block, place):
            self.times = self.times or self._times_for(cells)
            if isinstance(self.times, times.DateTimes):
                t, errors = self.times.read(cells)
            else:
                cells = self.numbers.read(place, cells)
                t, errors = self.times.read(cells)
            self._check_decimal_marks(block)
            gaps = np.diff(t, prepend=self.t)
            if (gaps < 0).any():
                row = int((gaps < 0).argmax())
                reason = f"time runs backwards, to {times.texts_of(cells)[row]}"
                if self._is_clock_change(t[row]):
                    raise CellError(row, f"{reason}; if summer time ends here, {times.ZONE_LINES}")
                raise CellError(row, f"{reason}; sort the rows by time")
        step = self.model.dt
        ends = snapped(t / step, [error / step for error in errors], self.t / step)
        ends = np.where(t == self.t, self.end, np.maximum(ends, self.end))
        return t, ends, self._warn_of_clocks(block, np.flatnonzero(gaps == 0), t)

    def _time_cells(self, block: Block) -> Column:
        return times.joined([block.cells[place] for place in self.columns.time])

    def _times_for(self, cells: Column) -> times.DateTimes | times.NumberTimes:
        if times.are_dates(cells, self.layout):
            return times.DateTimes(self.layout, cells, self._whole_time_column)
        layout = LogFormat() if self.columns.has_own_time else self.layout
        label = self.table.time_label or self.columns.header[self.columns.time[0]]
        first = self.numbers.read(self.columns.time[0], cells[:1])[0]
        return times.NumberTimes(layout, label, first)

    def _whole_time_column(self) -> Iterator[str]:
        if not self.table.path or Path(self.table.path).is_file():  # a pipe can be read only once
            with _opened(self.wanted, self.data) as again:
                for block in again.blocks:
                    yield from times.texts_of(self._time_cells(block))

    def _is_clock_change(self, t: float) -> bool:
        return isinstance(self.times, times.DateTimes) and self.times.may_be_a_clock_change(t)

    def _warn_of_clocks(self, block: Block, repeated: NDArray[np.intp], t: Floats) -> list[str]:
        """In an hourly log, the end of summer time is only a time that comes twice."""
        for row in [] if self.has_warned_of_clocks else repeated.tolist():
            if self._is_clock_change(t[row]):
                self.has_warned_of_clocks = True
                doubt = (
                    f"the time repeats in row {block.rows[row]} of {self.table.path or 'the log'}"
                )
                return [f"{doubt}; if summer time ends there, {times.ZONE_LINES}"]
        return []
