"""An expression as it was written, before any name is looked up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pfsgd_compile.diagnostics import Span, shortened

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Syntax:
    """`kind` is number, name, operator, call, list, tuple or index.

    `value` is the number, the name, the operator's sign or the function's name.
    """

    kind: str
    value: Any
    children: tuple[Syntax, ...]
    span: Span

    @property
    def text(self) -> str:
        """As the user wrote it, on one line."""
        typed = self.span.source.text[self.span.start : min(self.span.end, self.span.start + 1000)]
        lines = (line.partition(" #")[0] for line in typed.split("\n"))
        return shortened(" ".join(lines) or _outline(self, 4), 200)


def _outline(syntax: Syntax, depth: int) -> str:
    """The top few levels of an expression that came from SymPy, and so has no text."""
    if not syntax.children:
        return f"{syntax.value:g}" if syntax.kind == "number" else str(syntax.value)
    if not depth:
        return "..."
    parts = [_outline(child, depth - 1) for child in syntax.children[:4]]
    if syntax.kind != "operator":
        return f"{syntax.value or ''}({', '.join(parts)})"
    kinds = (child.kind for child in syntax.children)
    parts = [f"({p})" if kind == "operator" else p for p, kind in zip(parts, kinds, strict=False)]
    return f" {syntax.value} ".join(parts) if parts[1:] else f"{syntax.value}{parts[0]}"


def bottom_up(root: Part, children: Callable[[Part], Sequence[Part]]) -> Iterator[Part]:
    """Each part once, after its children, however deep or shared they are."""
    seen: dict[int, Part] = {}  # holding each part keeps its id its own
    stack = [(root, False)]
    while stack:
        part, finished = stack.pop()
        if finished:
            yield part
        elif id(part) not in seen:
            seen[id(part)] = part
            stack.append((part, True))
            stack.extend((child, False) for child in reversed(children(part)))


def parts_of(syntax: Syntax) -> Iterator[Syntax]:
    return bottom_up(syntax, lambda part: part.children)


def names_in(expressions: Iterable[Syntax]) -> list[Syntax]:
    return [part for syntax in expressions for part in parts_of(syntax) if part.kind == "name"]
