"""`Table`: the columns that were asked for, a block of rows at a time, from any source."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pfsgd_runtime.logs.cells import Column
from pfsgd_runtime.logs.columns import Columns

ROWS = 2048  # in a block


class Block(NamedTuple):
    cells: Mapping[int, Column]  # by the column's place
    rows: Sequence[int]  # lines of the file, or places in the arrays from 1
    done: float  # the fraction of the table that has been read
    warnings: tuple[str, ...] = ()


class Table(NamedTuple):
    path: str  # empty for data in memory
    columns: Columns
    blocks: Iterator[Block]
    time_like: Sequence[int]  # columns that are not read, but come in the blocks to be looked at
    delimiter: str = ","
    time_label: str = ""  # the time column's name, and what stands under it
