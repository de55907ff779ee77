"""Mistakes in the input: where each is, what is wrong, and how to fix it."""

from __future__ import annotations

import bisect
import contextlib
import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pfsgd_runtime.errors import InputError

MOST_MISTAKES = 50
_EXCERPT_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Source:
    """A file's text. Or one value from Python or the command line, and then `name` is its key."""

    name: str
    text: str = ""
    is_file: bool = False

    @functools.cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def span(self) -> Span:
        return Span(self, 0, len(self.text))


class Span(NamedTuple):
    """A stretch of a source. Lines and columns count from 1."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect.bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def position(self) -> str:
        """The place within the problem, for use in a sentence."""
        return (
            f"line {self.line}, column {self.column}" if self.source.is_file else self.source.name
        )

    def to(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        name = self.source.name
        return f"{name}:{self.line}:{self.column}" if self.source.is_file else name


@dataclass(frozen=True)
class Diagnostic:
    span: Span
    message: str
    fix: str

    def __str__(self) -> str:
        lines = [f"{self.span}: {self.message}", *_excerpt(self.span), f"  fix: {self.fix}"]
        return "\n".join(map(printable, lines))

    def on_one_line(self) -> str:
        return printable(f"{self.span}: {self.message}; {self.fix}")


class ProblemError(InputError):
    """Every independent mistake that was found, in the order of the file.

    With no diagnostics, it only abandons work that rests on a mistake already reported.
    """

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        parts = [str(diagnostic) for diagnostic in self.diagnostics]
        if len(parts) >= MOST_MISTAKES:
            parts.append(f"stopped after {MOST_MISTAKES} mistakes")
        return "\n\n".join(parts)


def mistake(span: Span, message: str, fix: str) -> ProblemError:
    return ProblemError([Diagnostic(span, message, fix)])


class Report:
    """Gathers mistakes and warnings, so that one run shows them all."""

    def __init__(self) -> None:
        self._errors: dict[Diagnostic, None] = {}
        self._warnings: dict[Diagnostic, None] = {}

    def error(self, span: Span, message: str, fix: str) -> None:
        self.include(mistake(span, message, fix))

    def include(self, error: ProblemError) -> None:
        self._errors.update(dict.fromkeys(error.diagnostics))
        if len(self._errors) >= MOST_MISTAKES:
            self.raise_errors()

    def warn(self, span: Span, message: str, fix: str) -> None:
        self._warnings[Diagnostic(span, message, fix)] = None

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        """Note the mistake that ends the block, if one does, and carry on after it."""
        try:
            yield
        except ProblemError as error:
            self.include(error)

    def raise_errors(self) -> None:
        if self._errors:
            raise ProblemError(_in_order(self._errors)[:MOST_MISTAKES]) from None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning.on_one_line() for warning in _in_order(self._warnings))


def _in_order(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    return sorted(diagnostics, key=lambda d: d.span.start if d.span.source.is_file else -1)


def _excerpt(span: Span) -> list[str]:
    """The line, cut down around the span if it is long, and a marker under the span."""
    line = span.source.text[span.start - span.column + 1 :].partition("\n")[0]
    if not line.strip():
        return []
    first = 0 if span.column < _EXCERPT_WIDTH - 20 else span.column - _EXCERPT_WIDTH // 2
    last = first + _EXCERPT_WIDTH
    before = ("..." if first else "") + line[first : span.column - 1]
    rest = line[span.column - 1 : last]
    marker = " " * _width(before) + "^" * max(1, _width(rest[: span.end - span.start]))
    label = str(span.line) if span.source.is_file else ""
    shown = before + rest + ("..." if len(line) > last else "")
    return [f"  {label} | {shown}", f"  {' ' * len(label)} | {marker}"]


def _width(text: str) -> int:
    """Columns in a terminal."""
    visible = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def printable(text: str) -> str:
    """The text with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def shortened(text: str, most: int = 60) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 3] + "..."


def quoted(text: Any) -> str:
    return f"`{shortened(str(text))}`"


def listing(names: Iterable[str], conjunction: str = "and", most: int = 12) -> str:
    shown = [quoted(name) for name in names]
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return f" {conjunction} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one is probably a slip for."""
    by_form = {_plain(candidate): candidate for candidate in known}
    form = _plain(name[:200])
    matches = difflib.get_close_matches(form, by_form, n=1, cutoff=0.65)
    swapped = [other for other in by_form if sorted(other) == sorted(form)]
    return next((by_form[match] for match in matches + swapped), None)


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def suggestion(name: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """A fix for an unknown name: the near one, or else the advice given, or else all of them."""
    known = list(known)
    near = nearest(name, known)
    if near is None:
        return otherwise or f"use {listing(known, 'or')}"
    if near != name and unicodedata.normalize("NFKC", near) == unicodedata.normalize("NFKC", name):
        return f"did you mean {quoted(near)}? It looks alike, but is typed with other characters"
    return f"did you mean {quoted(near)}?"
