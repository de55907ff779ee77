"""Numbers as spreadsheets and loggers write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from pfsgd_runtime.logs.columns import shown
from pfsgd_runtime.native import Floats

MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none"})

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(rf"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}")
_WITH_COMMA = re.compile(rf"[+-]?[0-9]*,[0-9]+{_EXPONENT}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[., '’])[0-9]{3}(?:(?P=group)[0-9]{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])[0-9]+)?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1,234 is a fraction or a thousand


class CellError(Exception):
    """A cell that is no number, by its place among those given."""

    def __init__(self, row: int, column: int, reason: str) -> None:
        super().__init__(reason)
        self.row, self.column = row, column


def _clean(cell: str) -> str:
    if not cell.isascii():
        spaced = "".join(" " if unicodedata.category(sign) == "Zs" else sign for sign in cell)
        cell = spaced.replace("−", "-").replace("–", "-").replace("\u200b", "")
    return cell.strip().strip("'\"")


def _read(text: str) -> tuple[float, str] | None:
    """A number, and the decimal mark that its spelling proves, if any."""
    if _PLAIN.fullmatch(text):
        return float(text), "." * ("." in text and not _EITHER.fullmatch(text))
    if text.lower() in MISSING:
        return math.nan, ""
    if _WITH_COMMA.fullmatch(text):
        return float(text.replace(",", ".")), "," * (not _EITHER.fullmatch(text))
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped["mark"] or {".": ",", ",": "."}.get(grouped["group"], "")
        return float(text.replace(grouped["group"], "").replace(",", ".")), mark
    return None


class Numbers:
    """Reads one log's cells, and learns its decimal mark as it goes."""

    def __init__(self, columns: int, delimiter: str = ",") -> None:
        self._marks: list[set[str]] = [set() for _ in range(columns)]
        self._semicolons = delimiter == ";"

    def read(self, rows: Sequence[Sequence[str]]) -> Floats:
        """NaN stands for a missing value."""
        values = np.empty((len(rows), len(self._marks)))
        doubtful = []
        for i, row in enumerate(rows):
            for k, cell in enumerate(row):
                text = _clean(cell)
                if (number := _read(text)) is None:
                    fix = "write a number, or leave the cell empty if the value is missing"
                    raise CellError(i, k, f"{shown(cell.strip())} is not a finite number; {fix}")
                values[i, k], mark = number
                if mark:
                    self._marks[k].add(mark)
                elif either := _EITHER.fullmatch(text):
                    doubtful.append((i, k, text, either[1]))
        seen = set().union(*self._marks)
        for i, k, text, mark in doubtful:
            if not self._is_decimal(mark, self._marks[k] or seen):
                whole = text.replace(mark, "")
                reason = f"{text!r} could be {values[i, k]} or {whole}; write {whole}, or {text}0"
                raise CellError(i, k, f"{reason}, and save the log with no thousands separators")
        return values

    def _is_decimal(self, mark: str, proven: set[str]) -> bool:
        return proven == {mark} if proven else mark == "." or self._semicolons
