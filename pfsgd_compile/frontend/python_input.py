"""Read Python mappings, lists, numbers, arrays and SymPy objects into a document."""

import datetime
import math
import numbers
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import Report, Source, Span, mistake, quoted
from pfsgd_compile.frontend.document import Entry, Item, Scalar, Sequence, Symbolic, table_of
from pfsgd_compile.frontend.yaml_text import tidy


def document_of(value: Any, key: str, report: Report) -> Item:
    """Having no lines, each value is known by its key, such as `dynamics.dx`."""
    return _Converter(report).item(value, key, 0)


def scalar(text: str, key: str) -> Scalar:
    text = tidy(text)
    return Scalar(text, Source(key, text).span())


class _Converter:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.values = limits.Budget(limits.DOCUMENT_VALUES)

    def item(self, value: Any, key: str, depth: int) -> Item:
        span = Source(key or "problem").span()
        self.values.spend(1, span)
        limits.DOCUMENT_DEPTH.check(depth, span)
        if _is_sympy(value):
            return Symbolic(value, span)
        if isinstance(value, np.ndarray | range):
            limits.ARRAY_ELEMENTS.check(
                value.size if isinstance(value, np.ndarray) else len(value), span
            )
            value = value.tolist() if isinstance(value, np.ndarray) else list(value)
        if isinstance(value, Mapping):
            entries = [self._entry(name, v, key, depth, span) for name, v in value.items()]
            return table_of(entries, span, self.report)
        if isinstance(value, list | tuple):
            items = (self.item(v, f"{key}[{i}]", depth + 1) for i, v in enumerate(value))
            return Sequence(tuple(items), span)
        return scalar(_text(value, span), span.source.name)

    def _entry(self, name: Any, value: Any, parent: str, depth: int, span: Span) -> Entry:
        if _is_sympy(name) and (name.is_Symbol or type(name).__name__ == "MatrixSymbol"):
            name = name.name
        if not isinstance(name, str):
            fix = "use text or a SymPy symbol; to read a YAML file, pass its path"
            raise mistake(span, f"the key {quoted(name)} is not a name", fix)
        key = f"{parent}.{name[:100]}" if parent else name[:100]
        return Entry(scalar(name, key), self.item(value, key, depth + 1))


def _is_sympy(value: Any) -> bool:
    sympy = sys.modules.get("sympy")  # if nobody has imported it, this is none of its objects
    return sympy is not None and isinstance(value, sympy.Basic | sympy.MatrixBase)


def _text(value: Any, span: Span) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        limits.FILE_BYTES.check(len(value), span)
        return value
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, numbers.Real | Decimal):
        return _number_text(value, span)
    fix = "use a number, the text of an expression, a list, a NumPy array or a SymPy object"
    raise mistake(span, f"a {quoted(type(value).__name__)} cannot be part of a problem", fix)


def _number_text(value: Any, span: Span) -> str:
    try:
        real = float(value)
    except (OverflowError, ValueError):
        raise mistake(span, "this number is too large", "numbers go up to 1e308") from None
    if math.isfinite(real):
        return repr(real).removesuffix(".0")
    return repr(real).replace("inf", ".inf").replace("nan", ".nan")
