"""Break a long line of generated code where a person would."""

import re
from collections.abc import Iterator, Sequence

WIDTH = 100
INDENT = "    "
_SHORT_ITEM = 24

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(rf"{_STRING}|[()\[\]{{}}]|, | [-+*/&|] ")


def wrap(indent: str, head: str, code: str, tail: str = "") -> list[str]:
    """The lines of `head + code + tail`. Only `code`, an expression, is broken."""
    if len(line := f"{indent}{head}{code}{tail}") <= WIDTH:
        return [line]
    if keyword := re.match(r"\w+=(?!=)", code):
        head, code = head + keyword.group(), code[keyword.end() :]
    inner, marks = indent + INDENT, list(_outermost(code))
    for operators in ((" + ", " - "), (" & ", " | "), (" * ", " / ")):
        if cuts := [mark.start() for mark in marks if mark.group() in operators]:
            return [f"{indent}{head}(", *_fill(inner, _cut(code, cuts)), f"{indent}){tail}"]
    if not marks or marks[-1].end() != len(code):
        return [line]
    start = marks[-2].end()
    inside = code[start:-1]
    items = _cut(inside, [mark.end() for mark in _outermost(inside) if mark.group() == ", "])
    if len(items) > 1:
        items[-1] += ","
    if all(len(item) <= _SHORT_ITEM for item in items):
        lines = _fill(inner, items)
    else:
        commas = [(item.removesuffix(","), "," * item.endswith(",")) for item in items]
        lines = [line for item, comma in commas for line in wrap(inner, "", item, comma)]
    return [f"{indent}{head}{code[:start]}", *lines, f"{indent}{code[-1]}{tail}"]


def _outermost(code: str) -> Iterator[re.Match[str]]:
    """The brackets, commas and operators that no bracket or string encloses."""
    depth = 0
    for token in _TOKEN.finditer(code):
        depth -= token.group() in ")]}"
        if not depth and token.group()[0] not in "\"'":
            yield token
        depth += token.group() in "([{"


def _cut(code: str, cuts: Sequence[int]) -> list[str]:
    return [code[a:b].strip() for a, b in zip([0, *cuts], [*cuts, len(code)], strict=True)]


def _fill(indent: str, pieces: Sequence[str]) -> list[str]:
    lines = [indent + pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return lines
