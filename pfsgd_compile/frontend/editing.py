"""Write new values of parameters into a problem file's text, and leave all else as it was."""

import bisect
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_compile.diagnostics import Span
from pfsgd_compile.frontend import reporting
from pfsgd_compile.frontend.document import Item, Sequence, Table
from pfsgd_compile.frontend.yaml_input import parse_document
from pfsgd_compile.frontend.yaml_text import tidy
from pfsgd_runtime.errors import InputError

_COMMENT = re.compile(r"(?<=\s)#[^\r\n]*")


def with_values(text: str, file_name: str, values: Mapping[str, Any]) -> str:
    """A value is a number, an array of the parameter's shape, or the text of an expression."""
    with reporting() as report:
        document = parse_document(text, file_name, report)
    section = document.entries.get("parameters") if isinstance(document, Table) else None
    entries = section.value.entries if section and isinstance(section.value, Table) else {}
    edits: dict[tuple[int, int], str] = {}
    for name, value in values.items():
        if name not in entries:
            raise InputError(f"{file_name} does not list {name!r} under `parameters`; add it there")
        for span, new in _edits(entries[name].value, value):
            if span.source is not document.span.source or span.start < entries[name].key.span.end:
                raise InputError(
                    f"the value of {name!r} in {file_name} is an alias or holds an escape, and "
                    "cannot be replaced; write it out as a plain number"
                )
            edits[span.start, span.start + len(span.text.rstrip())] = new
    pieces, position = [], 0
    for start, end in sorted(edits):
        first, last = _place(text, start, True), _place(text, end, False)
        if _COMMENT.search(text, first, last):
            raise InputError(
                f"a fitted value in {file_name} has a comment inside it, which would be lost; "
                "write it as a list with one number for each element"
            )
        pieces += [text[position:first], edits[start, end]]
        position = last
    return "".join([*pieces, text[position:]])


def _edits(item: Item, value: Any) -> Iterator[tuple[Span, str]]:
    """A list is changed element by element, to keep its layout and the comments within it."""
    if isinstance(item, Sequence) and np.shape(value)[:1] == (len(item.items),):
        for part, element in zip(item.items, value, strict=True):
            yield from _edits(part, element)
        return
    new = value if isinstance(value, str) else repr(np.asarray(value, float).tolist())
    typed = item.span.text
    indent = typed[: len(typed) - len(typed.lstrip())]  # of a block scalar
    yield item.span, indent + new


def _place(text: str, offset: int, is_start: bool) -> int:
    """Where an offset lies in the file itself, whose line ends and symbols the reader tidies."""
    if _is_tidy(text):
        return offset
    find = bisect.bisect_right if is_start else bisect.bisect_left
    return find(range(len(text) + 1), offset, key=lambda n: len(tidy(text[:n]))) - is_start


@functools.lru_cache(maxsize=1)
def _is_tidy(text: str) -> bool:
    return tidy(text) == text
