"""Results as CSV tables, with every digit."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pfsgd_runtime.reports.kinds import Reportable, Simulated
from pfsgd_runtime.reports.log_table import log_table
from pfsgd_runtime.reports.series import series_of
from pfsgd_runtime.reports.text import printable


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """NaN and None are empty cells, and no text is a spreadsheet formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return "'" * is_formula + printable(value)
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    return value


def tables(result: Reportable) -> Iterator[tuple[str, str]]:
    """Each file's name and text. A series with no variables has no file."""
    series = series_of(result)
    if isinstance(result, Simulated):
        costs = zip(result.numbers.tolist(), result.costs.tolist(), strict=True)
        yield "costs.csv", csv_text(("run", "cost"), costs)
        held = series["controls"].columns()
        if held or result.model.observations:
            log = log_table(result.model, result.t, series["observations"].values, held)
            yield "log.csv", csv_text(*log)
    for key, each in series.items():
        if each.names:
            rows = (row.tolist() for row in np.column_stack([each.t, each.values]))
            yield f"{key}.csv", csv_text(("t", *each.names), rows)
