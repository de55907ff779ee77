"""Find the header among a sheet's first lines, or where the data begin if there is none."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.cells import MISSING, clean, is_number
from pfsgd_runtime.logs.columns import TIME, Columns, Wanted, looks_like_time, loosely
from pfsgd_runtime.logs.dates import is_date
from pfsgd_runtime.logs.messages import listed, log_lines

MAX_PREAMBLE = 1000  # lines above the header
_SAMPLE = 50  # lines of data from which their shape is judged


class Line(NamedTuple):
    """One way to split a line. A line comes once for each, the likeliest delimiter first."""

    number: int
    delimiter: str
    cells: Sequence[str]
    is_comment: bool = False
    is_quoted: bool = False  # its first cell is, and its last is not


class Header(NamedTuple):
    line: int  # the last before the data, or before a row of units
    delimiter: str
    columns: Columns
    names: Sequence[str]  # as they were written
    warnings: tuple[str, ...] = ()


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(clean(cell))


def find_header(wanted: Wanted, path: str, top: Sequence[Line]) -> Header:
    if not top:
        raise InputError(f"{path} is empty, and has no header or rows; check the path")
    header = _by_name(wanted, top) if not (wanted.is_log and wanted.positions) else None
    if header is None or (header.columns.missing and wanted.positions):
        header = _above_data(wanted, top) or header
    if header is None or (header.columns.missing and not any(header.names)):
        raise InputError(_describe_no_header(wanted, path, header))
    if mistake := header.columns.mistake():
        raise InputError(f"{path}:{header.line or 1}: {mistake}")
    return header


def _by_name(wanted: Wanted, top: Sequence[Line]) -> Header | None:
    """A comment may be the header, as in NumPy's files, but only if no other line is as good."""
    given = (TIME, *wanted.names, *wanted.time, *wanted.layout.columns.values())
    names = {loosely(name) for name in given if isinstance(name, str)}
    best: Line | None = None
    best_rank: tuple[int, ...] = ()
    for line in top:
        if best and best_rank[:2] == (0, True) and line.number > best.number:
            break
        columns, spaces = Columns(wanted, line.cells), line.delimiter == " "
        found = [columns.header[k] for k in (*columns.places.values(), *columns.time)]
        if names.intersection(map(loosely, found)):
            firm = not line.is_comment and not spaces
            rank = -len(columns.missing), firm, len(found), not spaces, line.number * (not firm)
            if rank > best_rank:
                best, best_rank = line, rank
    return best and _with_row_names(wanted, best, top)


def _above_data(wanted: Wanted, top: Sequence[Line]) -> Header | None:
    """The data are the lines of the commonest shape that has values where they are wanted."""
    data: dict[int, Line] = {}
    for line in top:
        if not line.is_comment and line.number not in data and _holds_values(wanted, line):
            data[line.number] = line
            if len(data) == _SAMPLE:
                break
    if not data:
        return None
    [((delimiter, width), _)] = collections.Counter(
        (line.delimiter, len(line.cells)) for line in reversed(data.values())
    ).most_common(1)
    lines = {
        line.number: line
        for line in top
        if line.delimiter == delimiter or len(line.cells) == 1 == width
    }
    rows = [lines[n] for n in data if n in lines and len(lines[n].cells) == width]
    # "Rate,100" above the data is a setting, unless the rows too begin with a word.
    has_labels = 2 * sum(_is_word(row.cells[0]) for row in rows) > len(rows)
    first = next(row.number for row in rows if has_labels or not _is_word(row.cells[0]))
    for number in range(first - 1, 0, -1):  # rows that are of another shape, or faulty, or empty
        if (above := lines.get(number)) and _is_row(above, width, number in data):
            first = number
        elif above and not above.is_comment:
            break
    names = None
    for number in range(first - 1, 0, -1):  # the names stand above any units
        above = lines.get(number)
        if not above or number in data or not 0 <= width - len(above.cells) <= 1:
            break
        if names and (len(above.cells) != width or above.is_comment or not all(above.cells[1:])):
            break
        names = above
    if names is None:
        return Header(first - 1, delimiter, Columns(wanted, [""] * width), ())
    cells = [""] * (width - len(names.cells)) + list(names.cells)
    return Header(names.number, delimiter, Columns(wanted, cells), names.cells)


def _is_word(cell: str) -> bool:
    return not is_value(cell) and clean(cell).lower() not in MISSING


def _is_row(line: Line, width: int, has_values: bool) -> bool:
    cells = line.cells
    if has_values:
        return not _is_word(cells[0]) or (len(cells) == width and sum(map(is_value, cells)) > 1)
    return (
        not line.is_comment and len(cells) == width and any(cells) and not any(map(_is_word, cells))
    )


def _holds_values(wanted: Wanted, line: Line) -> bool:
    cells, places = line.cells, wanted.positions
    if places and max(places) < len(cells):
        return any(is_value(cells[k]) for k in places)
    return bool(cells) and 2 * sum(map(is_value, cells)) > len(cells)


def _with_row_names(wanted: Wanted, line: Line, top: Sequence[Line]) -> Header:
    """R writes no name above the rows' names. Decimal commas or a note also make rows longer."""
    header = Header(line.number, line.delimiter, Columns(wanted, line.cells), line.cells)
    below = [each for each in top if each.number > line.number and each.delimiter == line.delimiter]
    rows = [
        each
        for each in below[:_SAMPLE]
        if not each.is_comment and any(map(is_number, each.cells[1:]))
    ]
    rows = [
        row
        for row in rows
        if 2 * sum(map(is_value, row.cells)) >= len(row.cells) or len(row.cells) > len(line.cells)
    ]
    is_longer = all(len(row.cells) == len(line.cells) + 1 for row in rows)
    if not (is_longer and any(row.cells[-1].strip() for row in rows)):
        return header
    labels, is_quoted = [row.cells[0].strip() for row in rows], all(row.is_quoted for row in rows)
    is_count = any(labels == [str(k + first) for k in range(len(rows))] for first in (0, 1))
    if is_count and not is_quoted:
        are_names = line.delimiter != "," or any("." in "".join(row.cells) for row in rows)
    else:
        are_names = is_quoted or not any(map(is_value, labels))
    # The first cell may instead be the time that the header names, with an unnamed column last.
    may_be_time = looks_like_time(header.columns.header[0]) and (
        is_date(labels[0]) or (is_count and not is_quoted)
    )
    are_names |= all(map(is_date, labels)) and not may_be_time
    doubt = "each row has a cell more than the header, so the first is taken as its name"
    warnings = (f"{doubt}; if it is the time, give the last column a name",) * may_be_time
    if not are_names or len(set(labels)) < len(labels):
        return header
    return header._replace(columns=Columns(wanted, ["", *line.cells]), warnings=warnings)


def _describe_no_header(wanted: Wanted, path: str, header: Header | None) -> str:
    width, names = len(header.columns.header) if header else 0, wanted.needed or wanted.names
    if wanted.positions and header:
        return (
            f"{path} has {width} columns, and the `log` section asks for "
            f"column {max(wanted.positions) + 1}; positions count from 1"
        )
    has_time = width > len(names)
    entries: dict[str, object] = {"time": 1} if has_time else {}
    entries["columns"] = {name: k for k, name in enumerate(names, 1 + has_time)}
    return (
        f"{path} has no header; start it with a line that names its columns, "
        f"{listed((TIME, *names))}, of which {TIME!r} is optional. "
        f"Or if they stand in that order, {log_lines(None, **entries)}"
    )
