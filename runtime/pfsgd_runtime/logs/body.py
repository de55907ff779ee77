"""The rows below a header: data, among units, blank lines, repeated headers and a footer."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs import table
from pfsgd_runtime.logs.cells import clean, describe_word, is_number, missing_words
from pfsgd_runtime.logs.columns import looks_like_time
from pfsgd_runtime.logs.dates import is_date
from pfsgd_runtime.logs.header import Header, is_value
from pfsgd_runtime.logs.messages import cell_mistake, shown
from pfsgd_runtime.logs.table import Block, Table

Row = tuple[int, Sequence[str]]  # its line, and its cells

ERROR_CELL = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|##+)", re.IGNORECASE)  # a spreadsheet's
_MOST_UNIT_ROWS = 3  # some loggers add the kind of sampling, or the channel
_SURELY_DATA = re.compile(r"[-+]?[0-9][-+.,:/0-9TZeE ]*")
_PROSE = re.compile(r"[^\W\d]{2}|^\D+$")
_SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|mean|average|avg|median)\W*", re.IGNORECASE)
_STATISTIC = re.compile(r"\W*(min(imum)?|max(imum)?|count|std)\W*", re.IGNORECASE)  # or a mode


def read_body(path: str, header: Header, rows: Iterable[Row], done: Callable[[], float]) -> Table:
    body, columns = _Body(path, header), header.columns
    data = body.data(rows)
    first = list(itertools.islice(data, 1))
    time_like = [
        k
        for k in (columns.spare if first and not columns.time else [])
        if k < len(first[0][1])
        and (any(map(looks_like_time, body.labels(k))) or is_date(clean(first[0][1][k])))
    ]
    blocks = body.blocks(itertools.chain(first, data), [*body.places, *time_like], done)
    unit = " ".join(label for k in columns.time for label in body.labels(k))
    return Table(path, columns, blocks, time_like, header.delimiter, unit)


class _Body:
    def __init__(self, path: str, header: Header) -> None:
        self.path, self.header, self.columns = path, header, header.columns
        self.places = [*self.columns.time, *self.columns.places.values()]
        self.width, self.warnings = len(self.columns.header), list(header.warnings)
        self.units: list[Row] = []
        self._missing = missing_words(self.columns.wanted.layout.missing)
        self._repeats = [[cell.strip() for cell in header.names]]

    def labels(self, place: int) -> list[str]:
        """A column's name, and what stands under it."""
        units = [cells[place] for _, cells in self.units if place < len(cells)]
        return [self.columns.header[place], *units]

    def blocks(
        self, rows: Iterator[Row], places: Sequence[int], done: Callable[[], float]
    ) -> Iterator[Block]:
        """It reads one block ahead, so that the last can carry a warning about the footer."""
        following = list(itertools.islice(rows, table.ROWS))
        while taken := following:
            fraction, following = done(), list(itertools.islice(rows, table.ROWS))
            columns = {k: [cells[k] for _, cells in taken] for k in places}
            warnings, self.warnings = self.warnings, []
            yield Block(columns, [row for row, _ in taken], fraction, tuple(warnings))

    def data(self, rows: Iterable[Row]) -> Iterator[Row]:
        # With no time and no control, a row of empty cells is a step with no measurement.
        counts_steps = not self.columns.time
        width, key, blank, has_begun = self.width, self.places[0], 0, False
        is_labelled = key != 0
        text: Row | None = None  # the first since the last row of data
        for row, cells in rows:
            if (
                len(cells) != width
                or not _SURELY_DATA.fullmatch(cells[key])
                or text
                or (is_labelled and _SUMMARY.fullmatch(cells[0]))
            ):
                stripped = [cell.strip() for cell in cells]
                if not any(stripped):
                    is_blank = not cells or (len(cells) == 1 and (width > 1 or cells[0] != ""))
                    if is_blank or not counts_steps or self.columns.wanted.has_controls or text:
                        blank = blank or row
                        continue
                elif stripped in self._repeats:
                    continue
                elif self._is_text(stripped) or (text and self._continues_footer(stripped)):
                    if has_begun or len(self.units) == _MOST_UNIT_ROWS:
                        text = text or (row, stripped)
                    else:
                        self._take_units(row, stripped)
                    continue
                cells = self._fitted(row, cells)
            if text:
                raise self._misplaced(*text)
            if blank and width == 1 and counts_steps:
                reason = "is blank, and could be a missing measurement; write NA, or remove it"
                raise self._mistake(blank, reason)
            has_begun, blank = True, 0
            yield row, cells
        if text and (self._has_numbers(text[1]) or (counts_steps and len(text[1]) == width)):
            self._warn(f"row {text[0]}, {shown(_first(text[1]))}, and any below it are a footer")

    def _continues_footer(self, cells: Sequence[str]) -> bool:
        return len(cells) < self.width or bool(_STATISTIC.fullmatch(cells[0]))

    def _has_numbers(self, cells: Sequence[str]) -> bool:
        return any(is_value(cells[k]) for k in self.places if k < len(cells))

    def _is_text(self, cells: Sequence[str]) -> bool:
        """Whether a row is words, such as units or a total, and not data with a fault."""
        if any(self._is_prose(cells[k]) for k in self.columns.time[:1] if k < len(cells)):
            return True
        if _SUMMARY.fullmatch(cells[0]) or (
            len(cells) <= max(self.places) and self._is_prose(cells[0])
        ):
            return True
        read = [cells[k] for k in self.places] if len(cells) == self.width else cells
        has_title = 0 not in self.places and not any(cells[1:]) and self.columns.time
        return not self._has_numbers(cells) and any(
            map(self._is_prose, cells if has_title else read)
        )

    def _is_prose(self, cell: str) -> bool:
        text = clean(cell)
        if text.lower() in self._missing or ERROR_CELL.fullmatch(text):
            return False
        return bool(_PROSE.search(text)) and not is_value(text)

    def _take_units(self, row: int, cells: list[str]) -> None:
        self.units.append((row, cells))
        self._repeats.append(cells)
        numbers = [cells[k] for k in self.places if k < len(cells) and is_number(cells[k])]
        # The unit of a pure number is 1.
        if set(numbers) - {"1"} or 2 * len(numbers) > len(self.places):
            raise self._misplaced(row, cells)
        if not (self.columns.time or self.columns.wanted.has_controls):
            self._warn(f"row {row}, {shown(_first(cells))}, holds units")

    def _warn(self, guess: str) -> None:
        self.warnings.append(f"{self.path}: it is assumed that {guess}; if data, correct them")

    def _fitted(self, row: int, cells: Sequence[str]) -> Sequence[str]:
        count = len(cells)
        if count > max(self.places) and not any(map(str.strip, cells[self.width :])):
            return [*cells, *[""] * (self.width - count)]
        fix = "give it a cell for each column, empty where the value is missing"
        if count > self.width:
            fix = "give each column a name"
            if self.header.delimiter == ",":
                fix += ", or if the numbers have decimal commas, separate columns with semicolons"
        others = "the header has" if self.header.names else "the others have"
        reason = f"has {count} cell{'s' * (count != 1)}, and {others} {self.width}; {fix}"
        raise self._mistake(row, reason)

    def _mistake(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.path}:{row}: row {row} {reason}")

    def _misplaced(self, row: int, cells: Sequence[str]) -> InputError:
        fix = "correct it, or if the row is a note, begin it with #"
        for k in self.places if len(cells) == self.width else ():
            if self._is_prose(cells[k]):
                reason = f"{shown(cells[k])} is not a time; {fix}"
                if k not in self.columns.time:
                    reason = describe_word(cells[k], self.columns.wanted.layout.missing)
                return cell_mistake(self.path, row, self.columns.name(k), reason)
        return self._mistake(row, f"has the text {shown(_first(cells))} among the data; {fix}")


def _first(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")
