"""Results to stdout and remarks to stderr, as plain text that no terminal obeys."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from pfsgd_runtime.reports.text import printable


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    """A remark that cannot be written, as after a terminal has closed, must not cost the work."""
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Otherwise Python tries again, on its way out, to write what could not be written."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_json(value: Any) -> None:
    from pfsgd_runtime.reports.summaries import json_text

    print(json_text(value), end="", flush=True)


def print_file(text: str, language: str) -> None:
    """Highlighted on a terminal, and otherwise the exact UTF-8 that a redirection should save."""
    if sys.stdout.isatty():
        from rich.console import Console
        from rich.syntax import Syntax

        syntax = Syntax("", language, theme="ansi_dark", background_color="default")
        Console().print(syntax.highlight(printable(text)), soft_wrap=True, end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()


def table(rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns. Numbers get five digits."""
    cells = [[f"{c:.5g}" if isinstance(c, float) else printable(str(c)) for c in r] for r in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
