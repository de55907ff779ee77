"""Read a log that is in memory: a mapping of names to arrays, a pandas frame or a record array."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.cells import CellError, Numbers
from pfsgd_runtime.logs.chunks import ROWS, Chunk, cell_mistake
from pfsgd_runtime.logs.columns import TIME, Columns, shown, wanted_names
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats


def _named(data: Any) -> list[tuple[str, Any]]:
    if isinstance(data, Mapping):
        return [(str(name), values) for name, values in data.items()]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        # The columns of a result's frame are pairs, such as ("observations", "left").
        pairs = [(key if isinstance(key, tuple) else (key,), each) for key, each in data.items()]
        named = [(str(key[-1]), each) for key, each in pairs]
        index = str(data.index.name)
        return named if index in dict(named) else [(index, data.index), *named]
    raise InputError(
        f"a log cannot be a {type(data).__name__}; give the path of a CSV file, a pandas frame, "
        "or a mapping from each name to an array with a value for each row"
    )


def _flat(model: Model, name: str, values: Any) -> Iterator[tuple[str, Any]]:
    """A vector's array as a column for each part. Arrays of no use are not looked at."""
    parts = [part for part in wanted_names(model) if part.startswith(f"{name}[")]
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
    if array.dtype.kind not in "biufOU":
        raise InputError(
            f"{shown(name)} holds {array.dtype}; give real numbers, "
            "and for a time, the time since the start in the problem's unit"
        )
    return array.reshape(-1)


def _numbers(values: Any, reader: Numbers) -> Floats:
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(np.float64), np.nan)
    cells = [[str(int(value) if isinstance(value, bool) else value)] for value in values.tolist()]
    return reader.read(cells)[:, 0]


def read_arrays(model: Model, data: Any) -> Iterator[Chunk]:
    named = [pair for name, values in _named(data) for pair in _flat(model, name, values)]
    columns = Columns(model, [name for name, _ in named])
    if mistake := columns.mistake():
        raise InputError(f"the log cannot be used: {mistake}")
    names = [named[k][0] for k in columns.places.values()]
    arrays = [_column(*named[k]) for k in columns.places.values()]
    count, readers = len(arrays[0]), [Numbers(1) for _ in arrays]
    for name, array in zip(names, arrays, strict=True):
        if len(array) != count:
            raise InputError(
                f"{shown(name)} has {len(array):,} rows, and {shown(names[0])} has {count:,}; "
                "give each the same number, with NaN for a missing measurement"
            )
    for first in range(0, count, ROWS):
        rows = range(first + 1, min(first + ROWS, count) + 1)
        values = np.empty((len(rows), len(arrays)))
        for k, array in enumerate(arrays):
            try:
                values[:, k] = _numbers(array[first : first + ROWS], readers[k])
            except CellError as error:
                raise cell_mistake("", rows[error.row], names[k], str(error)) from None
        yield Chunk(values, names, TIME in columns.places, "", rows, rows[-1] / count)
