"""Read a CSV file as a stream, however it was saved."""

import codecs
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import marked_encoding
from pfsgd_runtime.logs.body import ERROR_CELL, Row, read_body
from pfsgd_runtime.logs.columns import Wanted
from pfsgd_runtime.logs.header import MAX_PREAMBLE, Header, Line, find_header
from pfsgd_runtime.logs.table import Table

MAX_LINE = 2**20  # characters

_DELIMITERS = "\t;|, "  # the earlier are less often part of a cell
_NO_DELIMITER = "\x1f"
_COMMENT = re.compile(r"\s*\"?(#|//|%)")
_AS_WINDOWS = "pfsgd-as-windows"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read in the Western code page, with no need to look ahead."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def read_text(wanted: Wanted, path: str, file: io.BufferedReader) -> Table:
    size, lines = os.fstat(file.fileno()).st_size, _lines(path, file)
    top = list(itertools.islice(lines, MAX_PREAMBLE))
    splits = [split for number, line in enumerate(top, 1) for split in _splits(number, line)]
    header = find_header(wanted, path, splits)
    rows = _rows(path, header, itertools.chain(top[header.line :], lines))

    def done() -> float:
        return min(file.tell() / size, 1.0) if size and file.seekable() else 0.0

    return read_body(path, header, rows, done)


def _lines(path: str, file: io.BufferedReader) -> Iterator[str]:
    text = io.TextIOWrapper(file, marked_encoding(file.peek(256)) or "utf-8", _AS_WINDOWS)
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
        if len(line) == MAX_LINE:
            raise InputError(f"{path}:{number}: a line has {MAX_LINE:,} characters; is it a CSV?")
        yield line.strip("\ufeff\x00\x1a")
    text.detach()


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    tidied = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(tidied, delimiter=delimiter, skipinitialspace=True)


def _splits(number: int, line: str) -> Iterator[Line]:
    """The line's cells, under each delimiter that it may have."""
    is_comment = bool(_COMMENT.match(line))
    text = (line.lstrip("#/% ") if is_comment else line).rstrip("\n")
    is_quoted = text.startswith('"') and not text.endswith('"')
    # With no delimiter at all, a comma in a later line is a decimal mark.
    for delimiter in [d for d in _DELIMITERS if d in text] + [_NO_DELIMITER] * bool(text.strip()):
        try:
            cells: list[str] = next(_reader([text], delimiter), [])
        except csv.Error:
            continue
        if is_comment and line.lstrip()[1:2] == delimiter != " ":
            cells[0] = "#"  # the name of a column that numbers the rows
        yield Line(number, delimiter, cells, is_comment, is_quoted)


def _rows(path: str, header: Header, lines: Iterable[str]) -> Iterator[Row]:
    columns = header.columns
    is_labelled = 0 not in (*columns.time, *columns.places.values())

    def uncommented(line: str) -> str:
        if not _COMMENT.match(line):
            return line
        cells = line.split(header.delimiter)
        starts_row = ERROR_CELL.fullmatch(cells[0].strip().strip('"')) or (
            is_labelled and re.match(r"#\d", line)  # a label, such as #12
        )
        return line if starts_row and len(cells) >= len(columns.header) else "#\n"

    reader, row = _reader(map(uncommented, lines), header.delimiter), header.line + 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows below it in silence.
            if cells and cells[-1].endswith("\n") and cells[-1].count("\n") > 1:
                raise csv.Error
            if cells != ["#"]:
                yield row, cells
            row = header.line + reader.line_num + 1
    except csv.Error:
        reason = f"row {row} has a quote that is never closed; close it"
        raise InputError(f"{path}:{row}: {reason}") from None
