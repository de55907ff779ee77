"""The names that a problem declares, and what each kind of expression may depend on."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import ProblemError, Report, Span, mistake, quoted
from pfsgd_compile.frontend.arrays import Array, as_numbers, describe, single
from pfsgd_compile.frontend.document import COMMA_FIX, Item, Scalar, separator_fix
from pfsgd_compile.frontend.elaboration import CONSTANT, Elaborator
from pfsgd_compile.frontend.parser import parse
from pfsgd_compile.frontend.syntax import Syntax, names_in, parts_of
from pfsgd_compile.frontend.tokens import NAME
from pfsgd_compile.graph import Node

_RESERVED = {"t": "the time", "dt": "the time step", "pi": "3.14159..."}
_KNOWN_BEFOREHAND = ("parameter", "decision", "definition", "input")
_ROLE_NAMES = {"time": "the time", "step": "the time step"}


class Context(NamedTuple):
    """A place for an expression, and the roles of the symbols that it may depend on."""

    what: str
    roles: frozenset[str] = CONSTANT
    fix: str = "use only numbers and parameters here"


@dataclass
class Declaration:
    role: str  # parameter, state, control, input, noise or definition
    key: Scalar
    expressions: dict[str, Syntax] = field(default_factory=dict)
    is_readable: bool = False

    @property
    def name(self) -> str:
        return self.key.text

    @property
    def used_as(self) -> str:
        return f"d{self.name}" if self.role == "noise" else self.name


def check_name(key: Scalar) -> None:
    limits.NAME_LENGTH.check(len(key.text), key.span)
    if key.text in _RESERVED:
        message = f"`{key.text}` is reserved for {_RESERVED[key.text]}"
        fix = "`dt` is horizon/steps: set those under `time`" if key.text == "dt" else None
        raise mistake(key.span, message, fix or "choose another name")
    if not NAME.fullmatch(key.text):
        fix = (
            separator_fix(key.text) or "use letters, digits and `_`, and do not start with a digit"
        )
        if key.text.isdecimal():
            fix = COMMA_FIX
        elif "," in key.text:
            fix = "give each name its own entry, or write a list of names as [a, b]"
        raise mistake(key.span, f"{quoted(key.text)} is not a name", fix)


class Scope(Elaborator):
    def __init__(self, report: Report) -> None:
        super().__init__({"t": single(graph.T), "dt": single(graph.DT)}, report)
        self.declarations: dict[str, Declaration] = {}  # by the name used in expressions
        self.used: set[str] = set()
        self.refused: set[str] = set()  # names whose declaration is a mistake
        self._tokens = limits.Budget(limits.TOKENS)
        self._finite: set[Node] = set()

    def declare(self, role: str, key: Scalar) -> Declaration:
        declaration = Declaration(role, key)
        name = declaration.used_as
        self.refused.add(name)
        check_name(key)
        if first := self.declarations.get(name):
            kinds = " and as ".join(_kind(r) for r in dict.fromkeys((first.role, role)))
            fix = f"rename one; the other is at {first.key.span.position}"
            raise mistake(key.span, f"{quoted(name)} is declared twice, as {kinds}", fix)
        self.refused.remove(name)
        self.names[name] = None
        self.declarations[name] = declaration
        return declaration

    def declared(self, role: str) -> dict[str, Declaration]:
        return {name: d for name, d in self.declarations.items() if d.role == role}

    def parse(self, item: Item, equality: bool = False) -> Syntax:
        return parse(item, self.declarations, self._tokens, equality)

    def value(self, syntax: Syntax, context: Context, *, may_be_infinite: bool = False) -> Array:
        """The numbers that an expression stands for, if it depends on nothing that it must not."""
        names = names_in([syntax])
        self.used.update(name.value for name in names)
        for name in names:
            role = self._role(name.value)
            if role and {"input": "time"}.get(role, role) not in context.roles:
                self.report.include(_forbidden(name, role, name.value, context))
        array = self.meanings[syntax] = as_numbers(self.array(syntax))
        for node in array.items:
            if not node.roles <= context.roles:
                raise self._indirectly_forbidden(node, names, context)
        if not may_be_infinite:
            self.refuse_infinity(syntax, array)
        return array

    def scalar(self, syntax: Syntax, context: Context, fix: str = "give one number") -> Node:
        array = self.value(syntax, context)
        if array.size > 1:
            message = f"{context.what} must be a scalar, not {describe(array.shape)}"
            raise mistake(syntax.span, message, fix)
        return array.items[0]

    def finite_values(self, array: Array, span: Span, what: str) -> list[float]:
        """The values of constants, at the file's parameters."""
        values = self.values_of(array.items)
        for value in values:
            if not math.isfinite(value):
                fix = "look for a division by zero, an overflow, or a log or root of a negative"
                raise mistake(span, f"{what} must be finite, but it is {value}", fix)
        return values

    def _role(self, name: str) -> str | None:
        """The role of a name that stands for symbols."""
        role = self.declarations[name].role if name in self.declarations else None
        role = "parameter" if role == "decision" else role
        return None if role == "definition" else role or {"t": "time", "dt": "step"}.get(name)

    def _indirectly_forbidden(
        self, node: Node, names: list[Syntax], context: Context
    ) -> ProblemError:
        culprit = next(s for s in graph.symbols([node]) if not s.roles <= context.roles)
        (role,) = culprit.roles
        role = "input" if role == "time" and culprit is not graph.T else role
        for name in names:
            if self._role(name.value) is None and culprit in graph.symbols(
                self.meanings[name].items
            ):
                shown = f"d{culprit.name}" if role == "noise" else culprit.name
                return _forbidden(name, role, shown, context)
        return ProblemError()

    def refuse_infinity(self, syntax: Syntax, array: Array) -> None:
        if infinite := [part for part in parts_of(syntax) if self._is_infinity(part)]:
            nodes = graph.ordered(array.items, self._finite.__contains__)
            if any(node.op == "number" and math.isinf(node.value) for node in nodes):
                fix = "use a finite number; only a control's bound, or `clip`, takes infinity"
                raise mistake(infinite[0].span, "infinity cannot be used here", fix)
            self._finite.update(nodes)

    def _is_infinity(self, part: Syntax) -> bool:
        node = self.meanings[part].items[0] if not part.children else None
        return node is not None and node.op == "number" and math.isinf(node.value)

    def in_dependency_order(self) -> Iterator[Declaration]:
        """Each declaration after those that it uses, and otherwise in the order given."""
        return _ordered(self.declarations, self._needs, self.report)

    def _needs(self, declaration: Declaration) -> list[Syntax]:
        names = names_in(declaration.expressions.values())
        self.used.update(name.value for name in names)
        if "old" in declaration.expressions:  # its own name then stands for that value
            names = [name for name in names if name.value != declaration.name]
            names += names_in([declaration.expressions["old"]])
        # A constant that names a state is a mistake in itself, and no cycle.
        roles = None if declaration.role == "definition" else _KNOWN_BEFOREHAND
        known = (name for name in names if name.value in self.declarations)
        return [name for name in known if not roles or self.declarations[name.value].role in roles]


def _kind(role: str) -> str:
    return {"noise": "the increment of a noise", "input": "an input"}.get(role, f"a {role}")


def _forbidden(use: Syntax, role: str, name: str, context: Context) -> ProblemError:
    through = f", as it does through {quoted(use.value)}" if use.value != name else ""
    culprit = f"{_ROLE_NAMES.get(role, f'the {role}')} {quoted(name)}"
    return mistake(use.span, f"{context.what} cannot depend on {culprit}{through}", context.fix)


def _ordered(
    declarations: Mapping[str, Declaration],
    needs: Callable[[Declaration], list[Syntax]],
    report: Report,
) -> Iterator[Declaration]:
    done: set[str] = set()
    for root in declarations:
        path = {} if root in done else {root: iter(needs(declarations[root]))}
        while path:
            name = next(reversed(path))
            use = next(path[name], None)
            if use is None:
                done.add(path.popitem()[0])
                yield declarations[name]
            elif use.value in path:
                cycle = [*list(path)[list(path).index(use.value) :], use.value]
                shown = " -> ".join(cycle if len(cycle) < 10 else [*cycle[:4], "...", *cycle[-4:]])
                message = f"{quoted(use.value)} is defined by itself, in the cycle {shown}"
                report.error(use.span, message, "give one of them a value that needs no other")
            elif use.value not in done:
                path[use.value] = iter(needs(declarations[use.value]))
