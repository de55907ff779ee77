"""A curve drawn in text: Braille dots, or stars where the terminal has only ASCII."""

import sys

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.reports.curves import are_alike
from pfsgd_runtime.reports.text import one_line
from pfsgd_runtime.results import Array

COLUMNS, ROWS = 56, 12
_BRAILLE = 0x2800
_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])  # by row and column within a cell
_SAMPLES = 4000


def sketch(x: Array, y: Array, x_name: str, y_name: str, is_path: bool = False) -> str:
    """A path has its ends marked, and keeps its shape when one scale suits both axes."""
    columns = COLUMNS
    if is_path and are_alike(x, y):  # a cell is twice as tall as it is wide
        columns = int(np.clip(round(2 * ROWS * np.ptp(x) / np.ptp(y)), 16, COLUMNS))
    across, down = _dots(x, 2 * columns), 4 * ROWS - 1 - _dots(y, 4 * ROWS)
    bits = np.zeros((ROWS, columns), np.int64)
    np.bitwise_or.at(bits, (down // 4, across // 2), _DOT_BITS[down % 4, across % 2])
    has_braille = "utf" in (sys.stdout.encoding or "").lower()
    cells = [[(chr(_BRAILLE + b) if has_braille else "*") if b else " " for b in r] for r in bits]
    if is_path:
        for index, mark in ((0, "o"), (-1, "@")):
            cells[down[index] // 4][across[index] // 2] = mark
    return _framed(["".join(row) for row in cells], _ticks(x, x_name), _ticks(y, y_name))


def _dots(values: Array, count: int) -> NDArray[np.int64]:
    """Positions from 0 to count - 1, so close together that they join up."""
    places = np.linspace(0, len(values) - 1, max(_SAMPLES, len(values)))
    dense = np.interp(places, np.arange(len(values)), values)
    span = np.ptp(values)
    fractions = (dense - values.min()) / span if 0 < span < np.inf else np.full(len(dense), 0.5)
    return np.rint(np.clip(fractions, 0, 1) * (count - 1)).astype(np.int64)


def _ticks(values: Array, name: str) -> tuple[str, str, str]:
    low, high = values.min(), values.max()
    digits = next((n for n in range(3, 17) if f"{low:.{n}g}" != f"{high:.{n}g}"), 3)
    return f"{low:.{digits}g}", one_line(name, 12), f"{high:.{digits}g}"


def _framed(rows: list[str], x_ticks: tuple[str, ...], y_ticks: tuple[str, ...]) -> str:
    margin, width = max(map(len, y_ticks)), len(rows[0])
    labels = dict(zip((ROWS - 1, ROWS // 2, 0), y_ticks, strict=True))
    lines = [f"{labels.get(i, ''):>{margin}} |{row}".rstrip() for i, row in enumerate(rows)]
    low, name, high = x_ticks
    scale = low + f" {name} ".center(width - len(low) - len(high)) + high
    return "\n".join([*lines, f"{'':{margin}} +{'-' * width}", f"{'':{margin}}  {scale}"])
