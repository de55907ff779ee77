"""Notice a column that looks like the time, in a table whose rows are being taken as steps."""

import numpy as np

from pfsgd_runtime.logs.cells import Column, Numbers
from pfsgd_runtime.logs.dates import clock_time, is_date
from pfsgd_runtime.logs.messages import CellError, log_lines, shown
from pfsgd_runtime.logs.table import Block, Table
from pfsgd_runtime.logs.times import DATE_NOTES, texts_of
from pfsgd_runtime.native import Floats

_AGREEMENT = 0.25  # of a step, which allows for rounding and jitter
_NUMBER_NOTES = {
    "unit": "how many of its units make t = 1",
    "start": "its value at t = 0, or first",
}


class UnreadTime:
    """It warns once, when no such column is left that agrees with the steps."""

    def __init__(self, table: Table, dt: float) -> None:
        self._table, self._dt, self._numbers = table, dt, Numbers(table.delimiter)
        self._agreeing: list[int] | None = None

    def warnings(self, block: Block, t: Floats) -> list[str]:
        if self._agreeing is None:
            self._agreeing = [k for k in self._table.time_like if self._is_time(k, block.cells[k])]
        before = self._agreeing
        self._agreeing = [k for k in before if self._agrees(k, block.cells[k], t)]
        return [self._describe(before, block)] if before and not self._agreeing else []

    def _values(self, place: int, cells: Column) -> Floats:
        try:
            return self._numbers.read(place, cells)
        except CellError:
            return np.full(len(cells), np.nan)
        finally:
            self._numbers.doubt()

    def _is_time(self, place: int, cells: Column) -> bool:
        """A reaction time or a day of the week has such a name, but goes up and down."""
        values = self._values(place, cells)
        known = values[np.isfinite(values)]
        gaps = np.sign(np.diff(known))
        is_steady = len(known) == 1 or (gaps.any() and abs(gaps.sum()) >= 0.9 * abs(gaps).sum())
        return bool(is_steady) or is_date(texts_of(cells[:1])[0])

    def _agrees(self, place: int, cells: Column, t: Floats) -> bool:
        """Dates never do, as nothing says how long a step is."""
        return bool((np.abs(self._values(place, cells) - t) <= _AGREEMENT * self._dt).all())

    def _describe(self, places: list[int], block: Block) -> str:
        columns, first = self._table.columns, {k: texts_of(block.cells[k][:1])[0] for k in places}
        clocks = [k for k in places if clock_time(first[k]) is not None]
        days = [k for k in places if is_date(first[k]) and k not in clocks]
        place = (days or clocks or places)[0]
        time: object = columns.key(place)
        if days and clocks and ":" not in first[place].removesuffix(" 00:00:00"):
            time = [time, columns.key(clocks[0])]
        fix = log_lines(_NUMBER_NOTES, time=time, unit=1, start=0)
        if days or clocks:
            fix = log_lines(DATE_NOTES, time=time, unit="second", start="first")
        return (
            f"column {shown(columns.name(place))} of {self._table.path or 'the table'} looks like "
            f"the time, but log.time does not name it, so each row is taken as one step of "
            f"{self._dt:.6g}. To read it, {fix}"
        )
