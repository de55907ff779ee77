"""A document as a tree of texts, lists and tables that know their positions.

Every scalar is text, so YAML's guesses about `no`, `010` or `1e-3` never arise.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from pfsgd_compile.diagnostics import Report, Span, mistake, nearest, quoted, suggestion

COMMA_FIX = "write decimals with a point and thousands with no comma, as in 0.5 and 1000"


class Scalar(NamedTuple):
    text: str
    span: Span  # its `text` is the same expression as it was typed, line breaks and all


class Sequence(NamedTuple):
    items: tuple[Item, ...]
    span: Span


class Entry(NamedTuple):
    key: Scalar
    value: Item


class Table(NamedTuple):
    entries: Mapping[str, Entry]
    span: Span


class Symbolic(NamedTuple):
    """A SymPy object."""

    expression: Any
    span: Span


Item = Scalar | Sequence | Table | Symbolic


def table_of(entries: Iterable[Entry], span: Span, report: Report) -> Table:
    """A table in which a repeated key is a mistake, rather than a silent replacement."""
    unique: dict[str, Entry] = {}
    for entry in entries:
        first = unique.setdefault(entry.key.text, entry)
        if first is not entry:
            fix = f"remove or rename one; the first is at {first.key.span.position}"
            report.error(entry.key.span, f"{quoted(entry.key.text)} is given twice", fix)
    return Table(unique, span)


def is_blank(item: Item) -> bool:
    return isinstance(item, Scalar) and not item.text.strip()


def is_nothing(item: Item) -> bool:
    """For places that cannot hold an expression, where `null` is thus never a user's name."""
    return isinstance(item, Scalar) and item.text.strip() in ("", "~", "null", "Null", "NULL")


def text_of(item: Item, what: str) -> str:
    if isinstance(item, Symbolic) and getattr(item.expression, "is_Symbol", False):
        return str(item.expression.name)
    if not isinstance(item, Scalar):
        raise mistake(item.span, f"{what} must be text, not {kind_of(item)}", "put it in quotes")
    return item.text


def kind_of(item: Item) -> str:
    if isinstance(item, Scalar):
        return quoted(item.text)
    return {Sequence: "a list", Table: "a mapping", Symbolic: "a SymPy object"}[type(item)]


def entries_of(item: Item, what: str, example: str) -> Mapping[str, Entry]:
    """The entries of something that must be a table, or nothing."""
    if isinstance(item, Table):
        return item.entries
    if is_nothing(item) or (isinstance(item, Sequence) and not item.items):
        return {}
    fix = f"write one `name: value` on each line, such as `{example}`"
    if isinstance(item, Sequence) and isinstance(item.items[0], Table):
        fix = "remove the `-` before each entry"
    elif isinstance(item, Scalar):
        fix = separator_fix(item.text) or fix
    raise mistake(item.span, f"{what} must be a mapping, not {kind_of(item)}", fix)


def separator_fix(text: str) -> str | None:
    """The fix for `x:1` or `x = 1`, which YAML reads as one word."""
    match = re.match(r"\s*(\w{1,100})\s*[:=：]\s*(\S{0,30})", text)
    return match and f"put a colon and a space after the name: `{match[1]}: {match[2]}`"


def fields_of(
    entries: Mapping[str, Entry], known: Collection[str], what: str, report: Report
) -> dict[str, Entry]:
    """The entries with known keys. A misspelt key is reported, and then read as the one meant."""
    fields = {key: entry for key, entry in entries.items() if key in known}
    for key, entry in entries.items():
        if key in known:
            continue
        if re.fullmatch("[0-9]+", key) and is_blank(entry.value):
            report.error(entry.key.span, "a comma splits this number in two", COMMA_FIX)
            continue
        fix = separator_fix(key) or suggestion(key, known)
        report.error(entry.key.span, f"unknown {what} {quoted(key)}", fix)
        if (meant := nearest(key, known)) and not is_blank(entry.value):
            fields.setdefault(meant, entry)
    return fields
