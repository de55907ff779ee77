"""Cut an expression into numbers, names and operators."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import ProblemError, Span, mistake, quoted

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LETTER = rf"[^\W\d{_SUPERSCRIPTS}¼-¾]"
_DIGITS = "[0-9]+(?:_[0-9]+){0,9}"
NAME = re.compile(rf"{_LETTER}(?:{_LETTER}|[\d\u0300-\u036f]){{0,200}}")
NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+−]?[0-9]+)?")
_TOKEN = re.compile(
    rf"(?P<space>\s+|(?<!\S)#.*)|(?P<number>{NUMBER.pattern}|\.(?:inf|Inf|INF|nan|NaN|NAN)\b)"
    rf"|(?P<name>{NAME.pattern})|(?P<power>⁻?[{_SUPERSCRIPTS}]+)"
    r"|(?P<operator>\*\*|[<>=!]=|&&|\|\||\.[*/^]|.)"
)
_OPERATORS = {*"+-*/@^<>()[],.&|", "<=", ">="}
_SPELLINGS = {
    "**": "^",
    "÷": "/",
    "∕": "/",
    "≤": "<=",
    "≥": ">=",
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
}
_FIXES = {
    "=": "an expression has no `=`; give arguments by position, and compare with `<=` or `>=`",
    "&&": "write `and`",
    "||": "write `or`",
    "!": "write `not`",
    "~": "write `not`",
    "%": "write a percentage as a fraction, such as 0.05; for an angle, use `wrap`",
    "°": "angles are in radians: write `*pi/180`",
    "√": "write `sqrt(...)`",
    "'": "write a transpose as `.T`",
    ";": "write a matrix as a list of rows, such as [[1, 2], [3, 4]]",
    ":": "there are no slices: list the elements, as in [Y[0], Y[1]]",
    "#": "put a space before a comment",
    ".*": "write `multiply(a, b)` for a product of elements",
    "./": "write `/`, which applies to each element",
    ".^": "write `^`, which applies to each element",
    **dict.fromkeys(("==", "!="), "compare real numbers with `<`, `<=`, `>` or `>=`"),
    **dict.fromkeys("{}", "group with round brackets"),
    **dict.fromkeys('"“”‘’', "remove the quotes, or put straight ones around the whole value"),
}


class Token(NamedTuple):
    kind: str  # number, name, operator or end
    text: str  # in its standard spelling
    span: Span


def tokenize(span: Span, budget: limits.Budget, equality: bool = False) -> list[Token]:
    """Only a constraint has `equality`."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(span.text):
        if match.lastgroup != "space":
            at = Span(span.source, span.start + match.start(), span.start + match.end())
            if equality and match[0] == "=":
                raise mistake(at, "`=` is not a relation", "write `==`")
            if equality and match[0] == "==":
                tokens.append(Token("operator", "==", at))
            else:
                tokens.extend(_tokens(match.lastgroup or "", match[0], at))
            budget.spend(1, at)
    end = tokens[-1].span.end if tokens else span.start
    return [*tokens, Token("end", "", Span(span.source, end, end))]


def _tokens(kind: str, text: str, span: Span) -> Iterator[Token]:
    if kind == "power":
        yield Token("operator", "^", span)
        kind, text = "number", unicodedata.normalize("NFKC", text)
    if kind == "number":
        text = text.replace("−", "-")
    elif kind == "operator":
        text = _SPELLINGS.get(text, text)
        if text not in _OPERATORS:
            raise _stray(text, span)
    yield Token(kind, text, span)


def _stray(text: str, span: Span) -> ProblemError:
    code = "" if text.isascii() else f" (U+{ord(text):04X})"
    fix = _FIXES.get(text, "remove it; the operators are + - * / ^ @ < <= > >=")
    return mistake(span, f"{quoted(text)}{code} cannot be part of an expression", fix)
