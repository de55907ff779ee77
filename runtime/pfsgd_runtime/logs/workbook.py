"""Read a sheet of an .xlsx workbook with openpyxl, as the text that its CSV would hold."""

import contextlib
import copy
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.body import Row, read_body
from pfsgd_runtime.logs.cells import as_text
from pfsgd_runtime.logs.columns import Wanted
from pfsgd_runtime.logs.header import MAX_PREAMBLE, Header, Line, find_header
from pfsgd_runtime.logs.messages import cell_mistake, listed, log_lines, shown
from pfsgd_runtime.logs.table import Table

MAX_UNPACKED = 100 * 10**6  # bytes: about two million cells, and half a minute
_LAST_ROW = 2**20  # of a sheet
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_workbook(wanted: Wanted, path: str, file: io.BufferedReader) -> Table:
    if not file.seekable():
        raise InputError(f"{path} is a workbook in a pipe; save it to a file, or pipe in CSV")
    with _guarded(path):
        has_formulas = _look_over(path, file)
        book = _open(file, data_only=True)
    sheet, header = _choose_sheet(wanted, path, book.worksheets)
    total, reached = sheet.max_row or 0, 0

    def rows() -> Iterator[Row]:
        nonlocal reached
        formulas: Iterator[tuple[Any, ...]] = itertools.repeat(())
        if has_formulas:
            with _guarded(path):
                formulas = _cells(path, _open(file, data_only=False)[sheet.title])
        both = enumerate(zip(_cells(path, sheet), formulas, strict=False), 1)
        width, last = len(header.columns.header), header.line
        for reached, (cells, written) in itertools.islice(both, header.line, None):
            _check_computed(path, header, reached, cells, written)
            if texts := _texts(cells):  # so empty rows count only above one that is not
                yield from ((row, [""] * width) for row in range(last + 1, reached))
                last = reached
                if not texts[0].startswith("# "):
                    yield reached, texts + [""] * (width - len(texts))

    return read_body(path, header, rows(), lambda: min(reached / total, 1.0) if total else 0.0)


@contextlib.contextmanager
def _guarded(path: str) -> Iterator[None]:
    """A damaged workbook raises whatever its zip, XML or number parser does."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{path} is damaged, or is not an .xlsx workbook ({shown(error, 80)})"
        raise InputError(f"{cause}; save it as .xlsx or as CSV") from None


def _look_over(path: str, file: io.BufferedReader) -> bool:
    """Refuse a large workbook before unpacking it, and say whether it has formulas."""
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED:
            raise InputError(
                f"{path} unpacks to {size / 1e6:,.0f} MB, and the limit for a workbook is "
                f"{MAX_UNPACKED / 1e6:.0f} MB; save the sheet as CSV, which may be of any size"
            )
        return any(_FORMULA.search(archive.read(p)) for p in parts if "sheets/" in p.filename)


def _open(file: io.BufferedReader, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)


def _cells(path: str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet = copy.copy(sheet)
    sheet.reset_dimensions()  # some programs state too few rows, which would cut the table short
    rows = itertools.islice(sheet.iter_rows(), _LAST_ROW)
    while True:
        with _guarded(path), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            taken = list(itertools.islice(rows, 256))
        if not taken:
            return
        yield from taken


def _texts(cells: tuple[Any, ...]) -> list[str]:
    texts = [as_text(cell.value) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _check_computed(
    path: str, header: Header, row: int, cells: tuple[Any, ...], written: tuple[Any, ...]
) -> None:
    """A program that writes formulas stores no values, and they would pass for missing ones."""
    for k in (*header.columns.time, *header.columns.places.values()):
        is_formula = k < len(written) and written[k].data_type == "f"
        if is_formula and cells[k].value is None and cells[k].data_type == "n":
            reason = "its formula was never computed; open the workbook in a spreadsheet, and save"
            raise cell_mistake(path, row, header.columns.name(k), reason)


def _choose_sheet(wanted: Wanted, path: str, sheets: list[Any]) -> tuple[Any, Header]:
    """The sheet that `log.sheet` names, or else the only one that has the columns."""
    titles, given = [sheet.title for sheet in sheets], wanted.layout.sheet
    if given:
        chosen = [s for k, s in enumerate(sheets, 1) if given in (k, s.title.strip())]
        if not chosen and wanted.is_log:
            raise InputError(
                f"{path} has no sheet {given!r}; set log.sheet to one of {listed(titles)}"
            )
        sheets = chosen or sheets
    found, mistakes = [], []
    for sheet in sheets:
        top = enumerate(map(_texts, itertools.islice(_cells(path, sheet), MAX_PREAMBLE)), 1)
        lines = [Line(number, "", cells) for number, cells in top if cells]
        width = max((len(line.cells) for line in lines), default=0)
        lines = [Line(n, "", [*cells, *[""] * (width - len(cells))]) for n, _, cells, *_ in lines]
        try:
            found.append((sheet, find_header(wanted, path, lines)))
        except InputError as mistake:
            mistakes.append(
                (len(lines), f"sheet {shown(sheet.title)} of " * (len(titles) > 1) + str(mistake))
            )
    if len(found) > 1:
        names = [sheet.title for sheet, _ in found]
        fix = log_lines(sheet=names[0])
        raise InputError(f"{path}: sheets {listed(names)} all have the columns; to choose, {fix}")
    if not found:
        raise InputError(max(mistakes)[1] if mistakes else f"{path} has no sheet of cells")
    return found[0]
