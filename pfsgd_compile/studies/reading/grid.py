"""The places on the grid, and the value of each setting at one of them."""

import graphlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

from pfsgd_compile.diagnostics import ProblemError, Report, listing, mistake, quoted
from pfsgd_compile.frontend.document import Entry, Item, Sequence, Table, is_nothing
from pfsgd_compile.frontend.parser import parse
from pfsgd_compile.frontend.syntax import names_in
from pfsgd_compile.studies.reading.numbers import constant
from pfsgd_compile.studies.reading.outline import MAX_RUNS, Entries, Outline

MAX_POINTS = 10_000
_WORDS = ("feedback", "inputs", "solver.method", "solver.policy", "time.integrator")
# What these hold is an expression of the problem, whose names are not the study's.
_CODE = ("states.", "definitions.", "dynamics.", "observations.", "cost.", "constraints.", "log.")


def expand(outline: Outline) -> Iterator[dict[str, Entry]]:
    """Each place, with the last axis varying fastest."""
    count = 0
    for grid in outline.grids:
        axes = [[Entry(entry.key, item) for item in _axis(entry)] for entry in grid.values()]
        count += math.prod(map(len, axes))
        if axes and (count > MAX_POINTS or count * outline.runs > 10 * MAX_RUNS):
            limit = f"{MAX_POINTS:,} points and {10 * MAX_RUNS:,} runs in all"
            message = f"the grid has {count:,} points, and the limit is {limit}"
            raise mistake(axes[0][0].key.span, message, "split it into several studies")
        for entries in itertools.product(*axes):
            yield dict(zip(grid, entries, strict=True))


def _axis(entry: Entry) -> tuple[Item, ...]:
    items = entry.value.items if isinstance(entry.value, Sequence) else (entry.value,)
    if not items or is_nothing(entry.value):
        message = f"the axis {quoted(entry.key.text)} has no values"
        raise mistake(entry.key.span, message, "list them, as in [1, 10, 100]")
    return items


def variables_of(outline: Outline) -> set[str]:
    """The keys that other values use. Such a key need not be a setting of the problem."""
    tables = [outline.settings, *outline.grids, *outline.references.values()]
    keys = {key for table in tables for key in table}
    entries = (entry for table in tables for entry in table.values())
    return {name for entry in entries for name in _names(entry, keys) & keys if "." not in name}


def _names(entry: Entry, keys: Any) -> set[str]:
    if is_nothing(entry.value) or entry.key.text in _WORDS or entry.key.text.startswith(_CODE):
        return set()
    return {part.value for part in names_in([parse(entry.value, keys)])}


def sources_of(entries: Entries) -> dict[str, set[str]]:
    """The other keys that each key's value rests on, with each key after those."""
    uses = {key: _names(entry, entries) & entries.keys() for key, entry in entries.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][1:]
        message = f"the value of {listing(cycle)} rests on itself"
        raise mistake(entries[cycle[0]].value.span, message, "give it a number") from None
    sources: dict[str, set[str]] = {}
    for key in order:
        sources[key] = uses[key].union(*(sources[used] for used in uses[key]))
    return sources


class Values:
    """Each value is a number, a list, None if left blank, or text for the problem to read."""

    def __init__(self, entries: Entries, report: Report) -> None:
        self.entries = entries
        self.sources = sources_of(entries)
        self.numbers: dict[str, Any] = {}
        self._others: dict[str, Any] = {}
        for key in self.sources:
            with report.attempt():
                self._evaluate(key, report)
        if len(self.numbers) + len(self._others) < len(entries):
            raise ProblemError

    def __getitem__(self, key: str) -> Any:
        return self.numbers[key] if key in self.numbers else self._others[key]

    def _evaluate(self, key: str, report: Report) -> None:
        entry = self.entries[key]
        is_text = key in _WORDS or key.startswith(_CODE)
        if is_nothing(entry.value):
            self._others[key] = None
        elif is_text or (self._is_the_problems(entry) and not key.startswith("plant.")):
            self._others[key] = plain(entry.value)
        else:
            self.numbers[key] = _tidy(constant(entry.value, self.numbers, report))

    def _is_the_problems(self, entry: Entry) -> bool:
        return bool(_names(entry, self.entries) - self.numbers.keys() - {"pi"})


def _tidy(value: Any) -> Any:
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        else value
    )


def plain(item: Item) -> Any:
    """An item as text, lists and mappings, with its layout forgotten."""
    if isinstance(item, Table):
        return {key: plain(entry.value) for key, entry in item.entries.items()}
    if isinstance(item, Sequence):
        return [plain(inner) for inner in item.items]
    return " ".join(getattr(item, "text", "").split())
