"""Text as people save and type it, made fit for a YAML parser; and its complaints, made clear."""

import re
import unicodedata
from collections.abc import Iterator

from pfsgd_compile.diagnostics import Diagnostic, ProblemError, Source, Span, mistake
from pfsgd_compile.frontend.document import separator_fix

_LINE_BREAK = re.compile("\r\n|[\r\x85\u2028\u2029\f]")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]|\x1a\\s*\\Z")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_ACCENTED = re.compile(".?[^\x00-\x7f]{1,100}")  # in pieces, as normalising takes quadratic time
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_KEY = r"[^\s#:\[{][^\n#:]{0,200}: +"
_LIST_VALUE = re.compile(rf"(?m)^ *(?:{_KEY}(?=- )|(?:{_KEY}|- +)?(?:&\w+ +)?(?=\[))")
_LIST_PART = re.compile(r"(?<=\s)#.*|[\w)\]]\[|(?:(?<=[\[,])|(?<=[\[,] ))- |[][(),{}:'\"]")
_REST_OF_LINE = re.compile(r" *[^\s#,\]}:]")


def tidy(text: str) -> str:
    """Remove the differences that an editor does not show."""
    text = _ODD_SPACE.sub(" ", _INVISIBLE.sub("", _LINE_BREAK.sub("\n", text)))
    return _ACCENTED.sub(lambda match: unicodedata.normalize("NFC", match[0]), text)


def source_of(name: str, text: str) -> Source:
    source = Source(name, "\n".join(map(_without_tabs, tidy(text).split("\n"))), is_file=True)
    if match := _CONTROL.search(source.text):
        message = f"the control character U+{ord(match[0]):04X} is not text"
        fix = "remove it, or save the file as plain text in UTF-8"
        raise mistake(Span(source, *match.span()), message, fix)
    return source


def _without_tabs(line: str) -> str:
    """Only a tab that indents something is in doubt, since its width is anybody's guess."""
    content = line.lstrip(" \t")
    indent = line[: len(line) - len(content)] if content[:1] not in ("", "#") else ""
    return indent + line[len(indent) :].replace("\t", " ")


def misleading_starts(text: str) -> Iterator[tuple[int, int]]:
    """What YAML would take for a list at the start of an expression: `[Y[1], 0]*dt` or `- x`."""
    position = 0
    while match := _LIST_VALUE.search(text, position):
        start = match.end()
        position, is_expression = (
            _scan_list(text, start) if text[start] == "[" else (start + 1, True)
        )
        if is_expression:
            yield start, position


def _scan_list(text: str, start: int) -> tuple[int, bool]:
    brackets = parentheses = 0
    is_expression = False
    position = start
    while match := _LIST_PART.search(text, position):
        part, position = match[0], match.end()
        if part in ("{", "}", ":", "'", '"'):
            return position, False
        if part.startswith("#"):
            continue
        brackets += part.count("[") - part.count("]")
        parentheses += part.count("(") - part.count(")")
        is_expression |= len(part) == 2 or (part == "," and parentheses > 0)
        if brackets == 0:
            return position, is_expression or bool(_REST_OF_LINE.match(text, position))
    return len(text), False


def syntax_mistake(problem: str, at: Span, context: str, context_at: Span) -> ProblemError:
    """Say in the user's terms what the parser met at one place, while reading from another."""
    source = at.source
    tabs = [Span(source, *m.span(1)) for m in re.finditer("(?m)^ *(\t+)", source.text)]
    if tabs:
        more = f" (so are {len(tabs) - 1} more)" if tabs[1:] else ""
        return mistake(tabs[0], f"this line is indented with a tab{more}", "indent with spaces")
    return ProblemError([_explained(problem, at, context, context_at)])


def _explained(problem: str, at: Span, context: str, context_at: Span) -> Diagnostic:
    ahead = at.source.text[at.start : at.start + 1]
    if at.source.text.startswith("```", at.start):
        return Diagnostic(at, "this is a Markdown fence, not YAML", "remove the lines of backticks")
    if "quoted scalar" in context and "escape" in problem:
        return Diagnostic(at, "a backslash in double quotes starts an escape", "use single quotes")
    if "quoted scalar" in context:
        return Diagnostic(context_at, "this quote is never closed", "add the closing quote")
    if "simple key" in context:
        fix = "write `name: value`, or indent the line further if it continues an expression"
        return Diagnostic(context_at, "expected a name, a colon and a space", fix)
    if "flow" in context and ahead == "[" and re.match(r"[\w)\]]", at.source.text[at.start - 1]):
        fix = "put the whole expression in quotes, or write each entry on its own line"
        return Diagnostic(at, "a bracket splits this expression inside `{...}` or `[...]`", fix)
    if "flow mapping" in context or "flow sequence" in context:
        closer = "}" if "mapping" in context else "]"
        message = f"expected `,` or the `{closer}` that closes this, at {at.position}"
        return Diagnostic(context_at, message, "add it, and quote any expression with a comma")
    if "mapping values" in problem:
        return _stray_colon(at)
    if "block" in context and ahead in "+-*/" and " #" in _line_above(at).text:
        fix = "move the comment, or start the value with `|` and put it on the lines below"
        return Diagnostic(at, "the comment above has ended this expression", fix)
    if "alias" in context or "anchor" in context or "any token" in problem or "block s" in context:
        fix = "put the value in quotes, or end the line above with the operator"
        return Diagnostic(at, f"YAML cannot read this value: {problem}", fix)
    if "block" in context:
        fix = "indent the entries of a section equally, and put quotes around a whole value only"
        return Diagnostic(at, "this does not line up with the entries before it", fix)
    return Diagnostic(at, f"this is not valid YAML: {problem}", "check the brackets and quotes")


def _stray_colon(at: Span) -> Diagnostic:
    above = _line_above(at)
    if ": " in at.source.text[at.start - at.column + 1 : at.start]:
        return Diagnostic(at, "a second colon is not expected", "put text with a colon in quotes")
    if ": " not in above.text and (fix := separator_fix(above.text)):
        return Diagnostic(above, "expected a name, a colon and a space", fix)
    fix = "line it up with its neighbours, and check that the line above has its colon"
    return Diagnostic(at, "this entry is indented as if it continued the value above", fix)


def _line_above(at: Span) -> Span:
    text = at.source.text[: at.start - at.column + 1].rstrip()
    return Span(at.source, len(text) - len(text.rpartition("\n")[2].lstrip()), len(text))
