"""Numbers in a study file, each of which may be an expression of other settings."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import ProblemError, Report, Span, mistake
from pfsgd_compile.frontend.arrays import Array, as_numbers
from pfsgd_compile.frontend.document import Item, Scalar
from pfsgd_compile.frontend.elaboration import Elaborator
from pfsgd_compile.frontend.parser import parse
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.settings import whole


def constant(item: Item, names: Mapping[str, Any], report: Report) -> Any:
    """A float, or nested lists of floats."""
    known = {name: _array(np.asarray(value, float)) for name, value in names.items()}
    array = as_numbers(Elaborator(known, report).array(parse(item, known)))
    return np.reshape(graph.evaluate(array.items, {}), array.shape).tolist()


def _array(values: Any) -> Array:
    return Array(values.shape, tuple(map(graph.number, values.ravel().tolist())))


def whole_number(
    item: Item, names: Mapping[str, Any], what: str, low: int, high: int, report: Report
) -> int:
    is_digits = isinstance(item, Scalar) and re.fullmatch("[0-9]{1,30}", item.text)
    value = int(is_digits[0]) if is_digits else constant(item, names, report)  # a seed has 63 bits
    with located(item.span):
        return whole(what, value, low, high)


@contextlib.contextmanager
def located(span: Span) -> Iterator[None]:
    """Give a position to the runtime's complaint, which reads "what is wrong; the fix"."""
    try:
        yield
    except ProblemError:
        raise
    except InputError as error:
        message, _, fix = str(error).partition("; ")
        raise mistake(span, message, fix or "change this value") from None
