"""The records that lowering hands to the emitter: functions as lists of lines."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pfsgd_runtime.contract import Layout


class Assignment(NamedTuple):
    target: str
    value: str
    note: str = ""


class Comment(NamedTuple):
    """Starts a paragraph, unless it follows another comment. It may be empty."""

    text: str


class Nested(NamedTuple):
    """A loop or a condition."""

    header: str
    body: "tuple[Line, ...]"


class Listing(NamedTuple):
    """Items between brackets, one on each line, each with a note."""

    opening: str
    items: tuple[tuple[str, str], ...]
    closing: str


Line: TypeAlias = Assignment | Comment | Nested | Listing | str


@dataclass(frozen=True)
class Function:
    signature: str
    summary: str
    body: tuple[Line, ...]
    operations: Mapping[str, int] = field(default_factory=dict)  # in one turn of a kernel's loop

    @property
    def name(self) -> str:
        return self.signature.partition("(")[0]


@dataclass(frozen=True)
class Program:
    layout: Layout
    kernels: tuple[Function, ...]
    functions: tuple[Function, ...]
    variants: Mapping[str, "Program"] = field(default_factory=dict)  # other forms, for planners
    smoothed: tuple[Function, ...] = ()  # kernels with the kinks rounded off, on the same tables
