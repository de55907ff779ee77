"""Read a CSV log as a stream, however it was saved."""

import codecs
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import marked_encoding
from pfsgd_runtime.logs.cells import CellError, Numbers
from pfsgd_runtime.logs.chunks import ROWS, Chunk, cell_mistake
from pfsgd_runtime.logs.columns import TIME, Columns, listed, wanted_names
from pfsgd_runtime.model import Model

MAX_PREAMBLE = 1000  # lines above the header
MAX_LINE = 2**20  # characters

_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r"\s*\"?(#|//|%)")
_ERROR_CELL = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|##+)", re.IGNORECASE)  # a spreadsheet's
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")
_AS_WINDOWS = "pfsgd-as-windows"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read in the Western code page, with no need to look ahead."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


class _Header(NamedTuple):
    line: int
    delimiter: str
    columns: Columns


def _lines(path: str, file: io.BufferedReader) -> Iterator[str]:
    head = file.peek(256)
    if head.startswith(_ARCHIVES):
        raise InputError(f"{path} is a workbook or an archive, not text; save it as CSV")
    text = io.TextIOWrapper(file, marked_encoding(head) or "utf-8", _AS_WINDOWS)
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"{path}:{number}: a line has {MAX_LINE:,} characters; is it a CSV?")
        yield line.strip("\ufeff\x00\x1a")
    text.detach()


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    tidied = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(tidied, delimiter=delimiter, skipinitialspace=True)


def _readings(model: Model, number: int, line: str) -> Iterator[_Header]:
    """The line as a header, under each delimiter that it may have."""
    text = line.lstrip("#/% ") if _COMMENT.match(line) else line
    # With no delimiter at all, a comma in a later line is a decimal mark.
    for delimiter in [d for d in _DELIMITERS if d in text] + ["\x1f"]:
        try:
            cells: list[str] = next(_reader([text], delimiter), [])
        except csv.Error:
            continue
        yield _Header(number, delimiter, Columns(model, cells))


def _rank(header: _Header, line: str) -> tuple[int, ...]:
    """A comment may be the header, as in NumPy's files, but only if no other line is as good."""
    columns, spaces = header.columns, header.delimiter == " "
    firm = not _COMMENT.match(line) and not spaces
    return -len(columns.missing), firm, len(columns.places), not spaces, header.line * (not firm)


def _find_header(model: Model, path: str, top: list[str]) -> _Header:
    best: _Header | None = None
    best_rank: tuple[int, ...] = (-MAX_LINE,)
    for number, line in enumerate(top, 1):
        for header in _readings(model, number, line) if line.strip() else ():
            if (rank := _rank(header, line)) > best_rank:
                best, best_rank = header, rank
        if best_rank[0] == 0 and best_rank[1]:
            break
    if best is None or (not best.columns.places and len(top) > 1 and not _has_words(best)):
        raise InputError(
            f"{path} has no header; start it with a line that names its columns, "
            f"{listed(wanted_names(model))}, of which {TIME!r} is optional"
        )
    if mistake := best.columns.mistake():
        raise InputError(f"{path}:{best.line}: {mistake}")
    return best


def _has_words(header: _Header) -> bool:
    return any(cell[:1].isalpha() for cell in header.columns.header)


class _Body:
    """The rows below the header, as the cells that the model needs."""

    def __init__(self, path: str, header: _Header, lines: Iterable[str]) -> None:
        self.path, self.header, self.columns = path, header, header.columns
        self.places = list(self.columns.places.values())
        self.reader = _reader(map(self._uncommented, lines), header.delimiter)

    def _uncommented(self, line: str) -> str:
        if not _COMMENT.match(line):
            return line
        cells = line.split(self.header.delimiter)
        starts_row = _ERROR_CELL.fullmatch(cells[0].strip().strip('"')) or (
            0 not in self.places and re.match(r"#\d", line)  # a label, such as #12
        )
        return line if starts_row and len(cells) >= len(self.columns.header) else "#\n"

    def _mistake(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.path}:{row}: row {row} {reason}")

    def _numbered(self) -> Iterator[tuple[int, list[str]]]:
        row = self.header.line + 1
        try:
            for cells in self.reader:
                # A quote that is never closed would swallow the rows below it in silence.
                if cells and cells[-1].endswith("\n") and cells[-1].count("\n") > 1:
                    raise csv.Error
                yield row, cells
                row = self.header.line + self.reader.line_num + 1
        except csv.Error:
            raise self._mistake(row, "has a quote that is never closed; close it") from None

    def rows(self, may_be_empty: bool) -> Iterator[tuple[int, list[str]]]:
        """`may_be_empty` says that a row of empty cells is a step with no measurement."""
        width, blank = len(self.columns.header), 0
        for row, cells in self._numbered():
            is_blank = not cells or (len(cells) == 1 and cells[0] != "" and not cells[0].strip())
            is_empty = not any(map(str.strip, cells))
            if is_blank or (is_empty and not may_be_empty):
                blank = blank or row
            elif cells != ["#"] and [cell.strip() for cell in cells] != self.columns.header:
                if blank and width == 1 and may_be_empty:
                    reason = "is blank, and could be a missing measurement; write NA, or remove it"
                    raise self._mistake(blank, reason)
                if len(cells) <= max(self.places) or any(map(str.strip, cells[width:])):
                    raise self._mistake(row, self._describe_width(len(cells), width))
                yield row, [cells[k] for k in self.places]

    def _describe_width(self, cells: int, width: int) -> str:
        fix = "give it a cell for each column, empty where the value is missing"
        if cells > width and self.header.delimiter == ",":
            fix = "if its numbers have decimal commas, separate the columns with semicolons"
        return f"has {cells} cell{'s' * (cells != 1)}, and the header has {width}; {fix}"


def _chunks(model: Model, path: str, file: io.BufferedReader) -> Iterator[Chunk]:
    size, lines = os.fstat(file.fileno()).st_size, _lines(path, file)
    top = list(itertools.islice(lines, MAX_PREAMBLE))
    header = _find_header(model, path, top)
    body = _Body(path, header, itertools.chain(top[header.line :], lines))
    names, has_time = [header.columns.header[k] for k in body.places], TIME in header.columns.places
    rows = body.rows(may_be_empty=not (has_time or model.controls))
    numbers = Numbers(len(names), header.delimiter)
    while taken := list(itertools.islice(rows, ROWS)):
        places, cells = zip(*taken, strict=True)
        try:
            values = numbers.read(cells)
        except CellError as error:
            raise cell_mistake(path, places[error.row], names[error.column], str(error)) from None
        done = min(file.tell() / size, 1.0) if size and file.seekable() else 0.0
        yield Chunk(values, names, has_time, path, places, done)


def read_file(model: Model, path: str) -> Iterator[Chunk]:
    try:
        with Path(path).open("rb") as file:
            yield from _chunks(model, path, file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
