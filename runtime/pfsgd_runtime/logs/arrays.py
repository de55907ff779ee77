"""Read a table that is in memory: a mapping of names to arrays, a frame or a record array."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs import table
from pfsgd_runtime.logs.cells import Column, as_text
from pfsgd_runtime.logs.columns import Columns, Wanted, looks_like_time
from pfsgd_runtime.logs.dates import is_date
from pfsgd_runtime.logs.messages import shown
from pfsgd_runtime.logs.table import Block, Table


def read_arrays(wanted: Wanted, data: Any) -> Table:
    named = [pair for name, values in _named(data) for pair in _flat(wanted, name, values)]
    columns = Columns(wanted, [name for name, _ in named])
    if mistake := columns.mistake():
        raise InputError(f"the {'log' if wanted.is_log else 'inputs'} cannot be used: {mistake}")
    arrays = {k: _column(*named[k]) for k in (*columns.time, *columns.places.values())}
    first, count = next((k, len(array)) for k, array in arrays.items())
    for k, array in arrays.items():
        if len(array) != count:
            raise InputError(
                f"{shown(named[k][0])} has {len(array):,} rows, and {shown(named[first][0])} has "
                f"{count:,}; give each the same number, with NaN for a missing measurement"
            )
    spare = [] if columns.time else columns.spare
    time_like = {k: a for k in spare if (a := _if_like_time(*named[k], count)) is not None}
    return Table("", columns, _blocks(arrays | time_like, count), list(time_like))


def _named(data: Any) -> list[tuple[str, Any]]:
    if isinstance(data, Mapping):
        return [(str(name), values) for name, values in data.items()]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        # The columns of a result's frame are pairs, such as ("observations", "left").
        pairs = [(key if isinstance(key, tuple) else (key,), each) for key, each in data.items()]
        named = [(str(key[-1]), each) for key, each in pairs]
        index = str(data.index.name or "index")
        return named if index in dict(named) else [*named, (index, data.index)]
    raise InputError(
        f"a table cannot be a {type(data).__name__}; give the path of a CSV or .xlsx file, "
        "a pandas frame, or a mapping from each name to an array with a value for each row"
    )


def _flat(wanted: Wanted, name: str, values: Any) -> Iterator[tuple[str, Any]]:
    """A vector's array as a column for each part. Arrays of no use are not looked at."""
    parts = [part for part in wanted.names if part.startswith(f"{name}[")]
    if not parts:
        yield name, values
        return
    array = _as_array(name, values)
    if array.ndim == 0 or array[:1].size not in (0, len(parts)):
        raise InputError(f"{name!r} has shape {array.shape}; give (rows, {len(parts)})")
    yield from zip(parts, array.reshape(len(array), len(parts)).T, strict=True)


def _as_array(name: str, values: Any) -> Any:
    try:
        return np.asanyarray(values)
    except ValueError:
        raise InputError(f"the rows of {shown(name)} differ in length; give an array") from None


def _column(name: str, values: Any) -> Any:
    array = _as_array(name, values)
    if array.ndim == 0 or array.size != len(array):
        raise InputError(f"{shown(name)} has shape {array.shape}; give one value for each row")
    if array.dtype.kind not in "biufOUMm":
        raise InputError(f"{shown(name)} holds {array.dtype}; give real numbers")
    return array.reshape(-1)


def _if_like_time(name: str, values: Any, count: int) -> Any:
    try:
        array = _column(name, values)
    except InputError:
        return None
    if len(array) != count or not count:
        return None
    return array if looks_like_time(name) or is_date(str(_cells(array[:1])[0])) else None


def _cells(values: Any) -> Column:
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(np.float64), np.nan)
    if values.dtype.kind in "Mm":
        values = values.astype(f"{values.dtype.kind}8[us]")  # finer ones would become integers
    return [as_text(value) for value in values.tolist()]


def _blocks(arrays: Mapping[int, Any], count: int) -> Iterator[Block]:
    for first in range(0, count, table.ROWS):
        last = min(first + table.ROWS, count)
        cells = {k: _cells(array[first:last]) for k, array in arrays.items()}
        yield Block(cells, range(first + 1, last + 1), last / count)
