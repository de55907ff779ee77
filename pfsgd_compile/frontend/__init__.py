"""The front end: from a file or a mapping to a checked, scalar `Problem`.

    text -> document -> sections -> syntax -> arrays of nodes -> Problem

Each stage notes its mistakes in one report and carries on, so that a user sees them all at once.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import Report, Source, mistake, quoted
from pfsgd_compile.frontend.arrays import Array, as_numbers
from pfsgd_compile.frontend.checking import check
from pfsgd_compile.frontend.elaboration import Elaborator
from pfsgd_compile.frontend.parser import parse
from pfsgd_compile.frontend.python_input import document_of
from pfsgd_compile.frontend.yaml_input import load_document, parse_document
from pfsgd_compile.problem import Problem

__all__ = ["evaluate_constant", "read_problem", "read_problem_text", "reporting"]

Settings = Mapping[str, Any] | None


@contextlib.contextmanager
def reporting() -> Iterator[Report]:
    """A report whose mistakes are raised together, as one `ProblemError`, when the block ends."""
    report = Report()
    with report.attempt():
        yield report
    report.raise_errors()


def read_problem(
    source: str | os.PathLike[str] | Mapping[Any, Any], settings: Settings = None
) -> Problem:
    """Read a file or a mapping."""
    with reporting() as report:
        if isinstance(source, Mapping):
            document, stem = document_of(source, "", report), "problem"
        elif isinstance(source, str | os.PathLike):
            document, stem = load_document(source, report), Path(source).stem
        else:
            message = f"a {quoted(type(source).__name__)} is not a problem"
            raise mistake(Source("problem").span(), message, "give a file's path or a mapping")
        return check(document, settings or {}, stem, report)


def read_problem_text(text: str, file_name: str = "problem", settings: Settings = None) -> Problem:
    """Read the text of a file, which messages call `file_name`."""
    with reporting() as report:
        document = parse_document(text, file_name, report)
        return check(document, settings or {}, Path(file_name).stem, report)


def evaluate_constant(
    value: Any, names: Mapping[str, Any] | None = None, *, label: str = "value"
) -> float | np.ndarray:
    """The numbers that "pi/3" or "[1, 2*a]" stands for. Messages call the value `label`."""
    known = {name: _numbers(np.asarray(given, float)) for name, given in (names or {}).items()}
    with reporting() as report:
        syntax = parse(document_of(value, label, report), known)
        array = as_numbers(Elaborator(known, report).array(syntax))
    values = np.reshape(graph.evaluate(array.items, {}), array.shape)
    return values if array.shape else float(values)


def _numbers(values: np.ndarray) -> Array:
    return Array(values.shape, tuple(map(graph.number, values.ravel().tolist())))
