"""From a table's time column to the model's time, by the `log` section's unit and start."""

import datetime as dt
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.logs import dates
from pfsgd_runtime.logs.cells import MISSING, Column, clean, is_number
from pfsgd_runtime.logs.grid import roundings
from pfsgd_runtime.logs.messages import CellError, log_lines, shown
from pfsgd_runtime.model.log_format import DAY, SECONDS, LogFormat
from pfsgd_runtime.native import Floats

NO_TIME = "the time is missing; give each row its time, or remove the row"
DATE_NOTES = {
    "unit": f"how long t = 1 is: {', '.join(SECONDS)}",
    "start": "when t = 0 is: the first row, or a time such as 2026-03-01T09:00:00",
}
ZONE_LINES = log_lines({"zone": "the logger's"}, zone="Europe/Berlin")

_UNIT_WORDS = SECONDS | {
    "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3,
    "millisecond": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0,
    "d": DAY, "yr": SECONDS["year"],
}  # fmt: skip
_LAST_PLACES = (86_400 * 10**6, 60 * 10**6, *(10**k for k in range(6, -1, -1)))  # microseconds
_MICROSECOND = dt.timedelta(microseconds=1)
_HALF_DAY, _ONE_DAY = dt.timedelta(hours=12), dt.timedelta(days=1)


class Times(NamedTuple):
    """Some rows' times in the model's unit, and each account of how far they were rounded."""

    t: Floats
    errors: Sequence[Floats | float]


def are_dates(cells: Column, layout: LogFormat) -> bool:
    """Whether a column that begins so holds dates or a clock's times, and not numbers."""
    texts = texts_of(cells)
    if not isinstance(layout.unit, float) and all(map(dates.is_date_in_digits, texts)):
        return True
    has_parts = len(re.findall(r"\d+", texts[0])) > 1
    return dates.is_date(texts[0]) or (has_parts and not is_number(texts[0]))


def texts_of(cells: Column) -> list[str]:
    if isinstance(cells, np.ndarray):
        return [f"{value:.15g}" for value in cells.tolist()]
    return list(map(clean, cells))


def joined(parts: Sequence[Column]) -> Column:
    """A date and a time of day as one cell. A workbook gives a date the time of midnight."""
    if len(parts) == 1:
        return parts[0]
    days, times = map(texts_of, parts)
    return [
        f"{re.sub(r'[ T]00:00:00(.0+)?$', '', day)} {time.removeprefix('0 days ')}" if time else ""
        for day, time in zip(days, times, strict=True)
    ]


class NumberTimes:
    """A column of numbers. `label` is its name and any unit written below that."""

    def __init__(self, layout: LogFormat, label: str, first: float) -> None:
        unit, start = layout.unit or 1.0, layout.start
        tick = _unix_tick(first) if isinstance(unit, str) else None
        if isinstance(unit, str):
            unit = SECONDS[unit] / (tick or _seconds_in(label, unit))
        if isinstance(start, str) and start != "first":
            start = _unix_time(start, layout.zone, tick)
        self._unit = unit
        self._start = None if start == "first" or (tick and start is None) else float(start or 0)
        self._start_error = 1 + (self._start is None)  # the first row was rounded too

    def read(self, values: Floats) -> Times:
        if (wrong := np.flatnonzero(~np.isfinite(values))).size:
            raise CellError(wrong[0], NO_TIME)
        if self._start is None:
            self._start = float(values[0])
        errors = [self._start_error * error / self._unit for error in roundings(values)]
        return Times((values - self._start) / self._unit, errors)


def _unix_tick(value: float) -> float | None:
    """The seconds in one count, if so large a number can be a time since 1970."""
    return next((tick for tick in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < value * tick < 4e9), None)


def _unix_time(start: str, zone: str | None, tick: float | None) -> float:
    if not tick or dates.clock_time(start) is not None:
        fix = log_lines({"start": "or the number in this column at t = 0"}, start="first")
        raise CellError(0, f"it holds numbers, and log.start is a date; {fix}")
    try:
        moment = dates.placed(dates.parse(start, None)[0], "", zone, None)
    except dates.DateError as error:
        raise CellError(0, f"in log.start, {error}") from None
    if moment.tzinfo is None:
        raise CellError(
            0, f"it holds Unix time, so log.start needs a Z or an offset. Or {ZONE_LINES}"
        )
    return moment.timestamp() / tick


def _seconds_in(label: str, unit: str) -> float:
    words = re.findall(r"[^\W\d_]+", label.lower())
    named = {_UNIT_WORDS.get(word) or _UNIT_WORDS.get(word.removesuffix("s")) for word in words}
    if len(lengths := [length for length in named if length]) == 1:
        return lengths[0]
    counts = {name: SECONDS[unit] / SECONDS[name] for name in (unit, "second", "day")}
    note = "; ".join(f"{count:.15g} if it counts {name}s" for name, count in counts.items())
    reason = f"it holds numbers, so log.unit must say how many make one {unit}"
    raise CellError(0, f"{reason}; in place of `unit: {unit}`, {log_lines({'unit': note}, unit=1)}")


class DateTimes:
    """A column of dates or of a clock's times. `whole_column` is read if the order is in doubt."""

    def __init__(
        self, layout: LogFormat, first: Column, whole_column: Callable[[], Iterable[str]]
    ) -> None:
        texts = texts_of(first)
        self._layout, self._order = layout, layout.dates
        self.is_clock = dates.clock_time(texts[0]) is not None
        if not isinstance(layout.unit, str):
            fix = log_lines(DATE_NOTES, unit="second", start=layout.start or "first")
            raise CellError(
                0, f"{shown(texts[0])} is a date or time, so log.unit must be named; {fix}"
            )
        self._unit = SECONDS[layout.unit] * 1e6
        if not self._order and dates.needs_order(texts[0]):
            self._order = self._find_order(texts[0], itertools.chain(texts, whole_column()))
        self._start: dt.datetime | None = None
        self._before: dt.datetime | None = None
        self._midnight = dt.datetime(2000, 1, 1)  # of the day that a clock has reached
        self.is_local = False  # the times have no offset, and no zone is given

    def _find_order(self, example: str, texts: Iterable[str]) -> str:
        order, dates_differ = dates.order_shown_by(texts)
        day, month = re.findall(r"\d+", example)[:2]
        is_placed = self._layout.zone or self._layout.start not in (None, "first")
        if not order and (dates_differ or (is_placed and day != month)):
            fix = log_lines({"dates": f"or {dates.MONTH_FIRST}"}, dates=dates.DAY_FIRST)
            reason = f"no date shows whether {shown(example)} has the day or the month first"
            raise CellError(0, f"{reason}, so it is ambiguous; {fix}")
        return order or dates.DAY_FIRST  # within one day, either gives the same times

    def read(self, cells: Column) -> Times:
        counts, texts = [], texts_of(cells)
        for row, text in enumerate(texts):
            try:
                moment = self._before = self._moment(text)
                self._start = self._start or self._find_start(moment, text)
            except dates.DateError as error:
                raise CellError(row, NO_TIME if text.lower() in MISSING else str(error)) from None
            if (moment.tzinfo is None) != self.is_local:
                reason = "some times have an offset from UTC and some have none"
                raise CellError(row, f"{reason}; {ZONE_LINES}")
            counts.append((moment - self._start) // _MICROSECOND)
        since = np.array(counts, np.int64)
        place = next(place for place in _LAST_PLACES if not (since % place).any())
        # A logger may cut digits off, and not round them. A whole place apart is no rounding.
        return Times(since / self._unit, [0.99 * place / self._unit])

    def _moment(self, text: str) -> dt.datetime:
        if not self.is_clock:
            moment, abbreviation = dates.parse(text, self._order)
            return dates.placed(moment, abbreviation, self._layout.zone, self._before)
        if (time := dates.clock_time(text)) is None:
            raise dates.DateError(f"{shown(text)} is not a time; write it as in 09:30:00")
        if self._before and _HALF_DAY < self._before - (self._midnight + time) < _ONE_DAY:
            self._midnight += _ONE_DAY
        return self._midnight + time

    def _find_start(self, first: dt.datetime, text: str) -> dt.datetime:
        start, self.is_local = self._layout.start, first.tzinfo is None
        if self.is_clock and (start == 0 or (start is None and " day" in text)):
            return self._midnight  # an elapsed time counts from zero
        if start in (None, "first"):
            return first
        if not isinstance(start, str):
            fix = log_lines(DATE_NOTES, start="first")
            raise dates.DateError(f"it holds dates or times, and log.start is a number; {fix}")
        if (time := dates.clock_time(start)) is not None:
            given = dt.datetime.combine(first.date(), dt.time()) + time
        else:
            given = dates.parse(start, None)[0]
        if self.is_clock:
            return dt.datetime.combine(first.date(), given.time())
        given = dates.placed(given, "", self._layout.zone, None)
        if given.tzinfo and self.is_local:
            raise dates.DateError(f"log.start has an offset from UTC, and this none; {ZONE_LINES}")
        return given if given.tzinfo else given.replace(tzinfo=first.tzinfo)

    def may_be_a_clock_change(self, t: float) -> bool:
        """Whether summer time may end at `t`: clocks go back early on a Sunday."""
        if not self.is_local or self.is_clock or self._start is None:
            return False
        moment = self._start + round(t * self._unit) * _MICROSECOND
        return moment.weekday() == 6 and 1 <= moment.hour <= 3 and moment.month in (4, 10, 11)
