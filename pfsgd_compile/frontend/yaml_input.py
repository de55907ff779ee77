"""Read a YAML file into a document. PyYAML only parses: it never constructs an object."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import Report, Source, Span, mistake, quoted, suggestion
from pfsgd_compile.frontend.document import Entry, Item, Scalar, Sequence, Table, is_blank, table_of
from pfsgd_compile.frontend.yaml_text import misleading_starts, source_of, syntax_mistake
from pfsgd_runtime.files import decode_text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|merge)|!")
_MASK = "\U0010fffd"  # a private character, which stands in for what YAML must not see
_PROPERTIES = re.compile(r"(?:[&!]\S*\s+)*")


def load_document(path: str | os.PathLike[str], report: Report) -> Item:
    place = Source(os.fspath(path)).span()
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.FILE_BYTES.most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise mistake(place, f"cannot read this file: {reason}", "check the path") from None
    limits.FILE_BYTES.check(len(data), place)
    return parse_document(decode_text(data), os.fspath(path), report)


def parse_document(text: str, file_name: str, report: Report) -> Item:
    """Mistakes that leave the rest readable go to the report. Others are raised."""
    limits.FILE_BYTES.check(len(text), Source(file_name).span())
    return _Reader(source_of(file_name, text.replace(_MASK, "\ufffd")), report).read()


@dataclass
class _Open:
    """A list or a table whose end has not been read yet."""

    start: Any
    values_before: int
    items: list[Item] = field(default_factory=list)


class _Reader:
    def __init__(self, source: Source, report: Report) -> None:
        self.source = source
        self.report = report
        self.values = limits.Budget(limits.DOCUMENT_VALUES)
        self.anchors: dict[str, tuple[Item, int, int]] = {}
        self.depths: dict[int, int] = {}
        self.masked = dict(misleading_starts(source.text))
        self.stack = [_Open(None, 0)]

    def read(self) -> Item:
        for event in self._events():
            self._take(event)
        documents = [item for item in self.stack[0].items if not is_blank(item)]
        if len(documents) > 1:
            fix = "remove the `---` above, or move this to its own file"
            raise mistake(documents[1].span, "a second YAML document starts here", fix)
        return documents[0] if documents else Scalar("", Span(self.source, 0, 0))

    def _events(self) -> Iterator[Any]:
        characters = list(self.source.text)
        for start, end in self.masked.items():
            characters[start:end] = _MASK * (end - start)
        text = "".join(characters)
        # The parser's line numbers are those of the masked text, whose offsets are the file's.
        self.line_starts = Source("", text).line_starts
        try:
            yield from yaml.parse(text, _LOADER)
        except yaml.MarkedYAMLError as error:
            at = self._point(error.problem_mark)
            context_at = self._point(error.context_mark) if error.context_mark else at
            raise syntax_mistake(error.problem or "", at, error.context or "", context_at) from None

    def _offset(self, mark: Any) -> int:
        line = min(mark.line, len(self.line_starts) - 1)
        column = mark.column if line == mark.line else len(self.source.text)
        return int(min(self.line_starts[line] + column, len(self.source.text)))

    def _point(self, mark: Any) -> Span:
        return Span(self.source, self._offset(mark), self._offset(mark) + 1)

    def _take(self, event: Any) -> None:
        span = Span(self.source, self._offset(event.start_mark), self._offset(event.end_mark))
        if getattr(event, "tag", None) and not _PLAIN_TAG.fullmatch(event.tag):
            message = f"the YAML tag {quoted(event.tag)} has no meaning here"
            raise mistake(span, message, "remove it, or put the value in quotes")
        if isinstance(event, yaml.AliasEvent):
            self._alias(event.anchor or "", span)
        elif isinstance(event, yaml.ScalarEvent):
            self.values.spend(1, span)
            self._add(self._scalar(event, span), event.anchor, 1, 0)
        elif isinstance(event, yaml.CollectionStartEvent):
            limits.DOCUMENT_DEPTH.check(len(self.stack), span)
            self.stack.append(_Open(event, self.values.spent))
            self.values.spend(1, span)
        elif isinstance(event, yaml.CollectionEndEvent):
            opened, depth = self.stack.pop(), self.depths.pop(len(self.stack), 0) + 1
            item = self._collection(opened, self._point(opened.start.start_mark).to(span))
            self._add(item, opened.start.anchor, self.values.spent - opened.values_before, depth)

    def _add(self, item: Item, anchor: str | None, size: int, depth: int) -> None:
        level = len(self.stack) - 1
        self.stack[level].items.append(item)
        self.depths[level] = max(self.depths.get(level, 0), depth)
        if anchor:
            self.anchors[anchor] = item, size, depth

    def _alias(self, anchor: str, span: Span) -> None:
        if anchor not in self.anchors:
            fix = suggestion(anchor, self.anchors, f"mark a value above with `&{anchor[:60]}`")
            raise mistake(span, f"the alias {quoted('*' + anchor)} refers to nothing above", fix)
        item, size, depth = self.anchors[anchor]
        self.values.spend(size, span)
        limits.DOCUMENT_DEPTH.check(len(self.stack) - 1 + depth, span)
        self._add(item, None, size, depth)

    def _scalar(self, event: Any, span: Span) -> Scalar:
        text = event.value
        if _MASK in text:
            starts = (span.start + match.start() for match in re.finditer(r"[\[-]", span.text))
            hidden = (self.source.text[at : self.masked[at]] for at in starts if at in self.masked)
            text = re.sub(f"{_MASK}+", lambda _: next(hidden, ""), text)
        properties = _PROPERTIES.match(span.text) if event.anchor or event.tag else None
        start, end = span.start + (properties.end() if properties else 0), span.end
        if event.style in ("'", '"'):
            start, end = start + 1, end - 1
        elif event.style in ("|", ">") and text:
            start = self.source.text.find("\n", start, end) + 1 or start
        typed = Span(self.source, start, end)
        if typed.text.split() != text.split():  # escapes: no character has a place of its own
            typed = Source(str(span), text).span()
        return Scalar(text, typed)

    def _collection(self, opened: _Open, span: Span) -> Item:
        is_table = isinstance(opened.start, yaml.MappingStartEvent)
        items = self._rejoined(opened.items, is_table) if opened.start.flow_style else opened.items
        return self._table(items, span) if is_table else Sequence(tuple(items), span)

    def _rejoined(self, items: list[Item], is_table: bool) -> list[Item]:
        """Report `{a: max(x, y)}`, which YAML cuts at the comma, and mend it so as to check on."""
        width = 2 if is_table else 1
        whole: list[Item] = []
        for index in range(0, len(items), width):
            last, piece = whole[-1] if whole else None, items[index]
            if not (isinstance(last, Scalar) and self._was_cut(last, piece)):
                whole += items[index : index + width]
                continue
            joined = last.span.to(piece.span)
            whole[-1] = Scalar(joined.text, joined)
            if joined.text.count("(") <= joined.text.count(")") or index + width == len(items):
                inside = "{...}" if is_table else "[...]"
                example = quoted(f'"{joined.text}"')
                fix = f"put it in quotes, {example}, or on its own line"
                self.report.error(joined, f"a comma splits this expression inside `{inside}`", fix)
        return whole

    def _was_cut(self, last: Scalar, piece: Item) -> bool:
        if last.span.source is not piece.span.source or len(last.text) > 1000:
            return False
        between = self.source.text[last.span.end : piece.span.start]
        return last.text.count("(") > last.text.count(")") and between.strip() == ","

    def _table(self, items: list[Item], span: Span) -> Table:
        own: list[Entry] = []
        merged: dict[str, Entry] = {}
        for key, value in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key, Scalar):
                raise mistake(key.span, "a key must be a name", "write `name: value`")
            if key.text != "<<":
                own.append(Entry(key, value))
                continue
            for table in value.items if isinstance(value, Sequence) else [value]:
                if not isinstance(table, Table):
                    raise mistake(key.span, "`<<` merges mappings only", "write `<<: *anchor`")
                merged |= {name: e for name, e in table.entries.items() if name not in merged}
        return Table(merged | dict(table_of(own, span, self.report).entries), span)
