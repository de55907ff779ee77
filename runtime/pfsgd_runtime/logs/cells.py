"""Numbers as spreadsheets and loggers write them."""

import contextlib
import datetime as dt
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from pfsgd_runtime.logs.messages import CellError, log_lines, shown
from pfsgd_runtime.native import Floats

Column = Sequence[str] | Floats  # a file's cells, or numbers that were in memory

MISSING = frozenset({"", "na", "nan", "-nan", "nat", "n/a", "#n/a", "<na>", "null", "none"})

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(rf"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}")
_WITH_COMMA = re.compile(rf"[+-]?[0-9]*,[0-9]+{_EXPONENT}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[., '’])[0-9]{3}(?:(?P=group)[0-9]{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])[0-9]+)?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234 is a fraction or a thousand
_SIMPLE = re.compile(r"[-+.0-9eE]*")  # within these, `float` takes just what _PLAIN does
_AS_ASCII = str.maketrans("−–－．０１２３４５６７８９", "---.0123456789", "\u200b")
_SWITCH = {"true": 1.0, "false": 0.0}
_SINGLE_PRECISION = 2.0**-23  # a marker such as -99.99 may have been stored in 32 bits


def clean(cell: str) -> str:
    if not cell.isascii():
        spaced = "".join(" " if unicodedata.category(sign) == "Zs" else sign for sign in cell)
        cell = spaced.translate(_AS_ASCII)
    return cell.strip().strip("'\"")


def is_number(cell: str) -> bool:
    return _read(clean(cell)) is not None


def _read(text: str) -> tuple[float, str] | None:
    """A number, and the decimal mark that its spelling proves, if any."""
    if _PLAIN.fullmatch(text):
        return float(text), "." * ("." in text and not _EITHER.fullmatch(text))
    if _WITH_COMMA.fullmatch(text):
        return float(text.replace(",", ".")), "," * (not _EITHER.fullmatch(text))
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped["mark"] or {".": ",", ",": "."}.get(grouped["group"], "")
        return float(text.replace(grouped["group"], "").replace(",", ".")), mark
    if text.lower() in _SWITCH:
        return _SWITCH[text.lower()], ""
    return None


def missing_words(markers: Sequence[float | str]) -> frozenset[str]:
    return MISSING | {clean(each).lower() for each in markers if isinstance(each, str)}


class Numbers:
    """Reads one table's columns, and learns its decimal mark as it goes."""

    def __init__(self, delimiter: str = ",", markers: Sequence[float | str] = ()) -> None:
        self._marks: dict[int, set[str]] = {}
        self._semicolons = delimiter == ";"
        self._markers, self._words = list(markers), missing_words(markers)
        self._doubts: list[tuple[int, int, str, str]] = []

    def read(self, place: int, cells: Column) -> Floats:
        """NaN stands for a missing value. Call `doubt` after the last column of these rows."""
        if isinstance(cells, np.ndarray):
            return cells
        marks = self._marks.setdefault(place, set())
        joined = "".join(cells)
        is_settled = marks == {"."} or "." not in joined
        if is_settled and self._words == MISSING and _SIMPLE.fullmatch(joined):
            with contextlib.suppress(ValueError):
                return np.array([float(cell) if cell else math.nan for cell in cells])
        values = np.full(len(cells), math.nan)
        for row, text in enumerate(map(clean, cells)):
            if text.lower() in self._words:
                continue
            if (number := _read(text)) is None:
                raise CellError(row, describe_word(text, self._markers))
            values[row], mark = number
            if mark:
                marks.add(mark)
            elif either := _EITHER.fullmatch(text):
                self._doubts.append((place, row, text, either[1]))
        return values

    def without_markers(self, values: Floats) -> Floats:
        for marker in self._markers:
            if not isinstance(marker, str):
                values = np.where(np.isclose(values, marker, _SINGLE_PRECISION, 0), np.nan, values)
        return values

    def doubt(self) -> tuple[int, CellError] | None:
        """The column of a cell such as 1,234, if no other shows that its mark is a decimal mark."""
        doubts, self._doubts = self._doubts, []
        seen = set().union(*self._marks.values())
        for place, row, text, mark in doubts:
            proven = self._marks[place] or seen
            if not (proven == {mark} if proven else mark == "." or self._semicolons):
                whole, fraction = text.replace(mark, ""), float(text.replace(",", "."))
                reason = f"{text!r} could be {fraction} or {whole}; write {whole}, or {text}0"
                return place, CellError(row, f"{reason}, and save with no thousands separators")
        return None


def describe_word(text: str, markers: Sequence[float | str]) -> str:
    reason = f"{shown(text)} is not a finite number; write a number"
    if re.search(r"\d", text) or len(text) > 20:
        return f"{reason}, or leave the cell empty if the value is missing"
    return f"{reason}, or if it marks a missing value, {log_lines(missing=[*markers, text])}"


def as_text(value: object) -> str:
    """A value from a workbook or from memory, as a CSV file would hold it."""
    if isinstance(value, dt.timedelta):
        hours, seconds = divmod(value.seconds, 3600)
        clock = f"{hours}:{seconds // 60:02}:{seconds % 60:02}.{value.microseconds:06}"
        return f"{value.days} days {clock}"
    if isinstance(value, float | np.floating):
        return str(value) + "0" * bool(_EITHER.fullmatch(str(value)))  # 1.234 is no thousand
    return "" if value is None else str(value)
