"""A block of a kernel: equations evaluated at one time, with their loads and stores."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.printing import Text
from pfsgd_compile.backend.program import Assignment, Line
from pfsgd_compile.backend.simplify import Labels, definitions_in, simplify
from pfsgd_compile.backend.terms import is_constant, is_uniform
from pfsgd_compile.backend.writer import Operand, Scope, Writer
from pfsgd_compile.graph import Node, is_condition, ordered

# More than these would be copied to the stack, so they are read where they are used.
MOST_HELD_CONSTANTS = 16


class Output(NamedTuple):
    """What becomes of a value. With neither `store` nor `update`, it only gets a variable."""

    value: Node
    store: str = ""  # such as `G[i, 0]`
    update: Node | None = None  # the symbol, carried round the loop, that takes the value


class Equation(NamedTuple):
    comments: Sequence[str]
    outputs: Sequence[Output]


class Source(NamedTuple):
    """Where a block reads a symbol. A `fixed` one is read once, before the loop."""

    code: str
    fixed: bool = False


@dataclass
class Table:
    """The terms that kernels read from P or from T, in order of first use."""

    columns: dict[Node, int] = field(default_factory=dict)
    labels: Labels = field(default_factory=dict)

    def column(self, node: Node) -> int:
        return self.columns.setdefault(node, len(self.columns))


class Place(NamedTuple):
    """Where a block finds its inputs."""

    sources: Mapping[Node, Source]
    constants: Table
    time_terms: Table
    row: str  # of T
    suffix: str = ""  # for the names of its variables


class Block:
    """The code for some equations. Updates take effect together, as if at the block's end."""

    def __init__(
        self, scope: Scope, place: Place, equations: Sequence[Equation], kept: Sequence[Output] = ()
    ) -> None:
        outputs = [*(output for equation in equations for output in equation.outputs), *kept]
        roots, labels = simplify([output.value for output in outputs])
        self._simple = {old.value: new for old, new in zip(outputs, roots, strict=True)}
        self._definitions = definitions_in(labels)
        for table in (place.constants, place.time_terms):
            table.labels = labels | table.labels
        self._place, self._waiting = place, list(kept)
        self._held = self._held_constants(roots)
        self._updates: list[tuple[int, str, str]] = []
        self.writer = Writer(scope, roots, labels, self._is_input, self._fetch, place.suffix)
        for equation in equations:
            self.writer.comment(*equation.comments)
            for output in equation.outputs:
                self._write(output)
                self._keep(everything=False)
        self._keep(everything=True)

    @property
    def operations(self) -> Counter[str]:
        return self.writer.operations

    def variable(self, node: Node) -> str:
        return self.writer.variables[self._simple[node]]

    def lines(self) -> list[Line]:
        """The code, with each variable updated in place unless its old value is still needed."""
        names, postponed = self.writer.scope.names, []
        lines = list(self.writer.lines)
        for index, name, store in self._updates:
            target = name
            if self.writer.last_read.get(name, 0) > index:
                target = names.fresh(f"{name}_new")
                postponed.append(Assignment(name, target))
            line = lines[index]
            assert isinstance(line, Assignment)
            lines[index] = line._replace(target=f"{store} = {target}" if store else target)
        return [*lines, *postponed]

    def _write(self, output: Output) -> None:
        writer, value = self.writer, self._simple[output.value]
        if output.update is not None and output.update is not value:
            self._update(output.update, value, output.store)
        elif output.store:
            writer.assign(output.store, writer.value(value))
        elif not is_uniform(value):
            writer.variable(value)

    def _update(self, symbol: Node, value: Node, store: str) -> None:
        writer, operand = self.writer, self.writer.value(value)
        if is_uniform(value):  # a variable must have one type all the way round a loop
            operand = operand._replace(code=Text(f"splat({operand.code.text})"))
        name = writer.scope.variables[symbol] = writer.scope.names.of(*symbol.value)
        self._updates.append((len(writer.lines), name, store))
        writer.assign(name, operand)

    def _keep(self, everything: bool) -> None:
        waiting = []
        for output in self._waiting:
            value = self._simple[output.value]
            if everything or value in self.writer.variables:
                self.writer.variable(value)
                self.writer.assign(output.store, self.writer.value(value))
            else:
                waiting.append(output)
        self._waiting = waiting

    def _fetch(self, writer: Writer, node: Node) -> str:
        scope, place, note = writer.scope, self._place, ""
        if "weight" in node.roles:  # a column that the runtime writes
            source = Source(f"splat(T[{place.row}, {place.time_terms.column(node)}])")
        elif node.roles == {"width"}:  # likewise
            source = Source(f"splat(P[{place.constants.column(node)}])")
        elif not is_uniform(node):
            source = place.sources[node]
        elif is_constant(node):
            source = Source(f"P[{place.constants.column(node)}]", fixed=node in self._held)
        else:
            column = place.time_terms.column(node)
            source = Source(f"T[{place.row}, {column}]", fixed=place.row == "0")
        shared = source.fixed or bool(node.roles & {"control", "noise"})  # by a step's blocks
        suffix = "" if shared else place.suffix
        if node.op == "symbol":
            name = scope.names.of(*node.value)
            name = scope.names.fresh(name + suffix) if suffix else name
        else:
            name = writer.name_for(node, "const" if is_constant(node) else "term", suffix)
            note = formula(node, self._definitions, longest=50)
            note = "" if "..." in note else note
        code = f"splat({source.code}) > 0.0" if is_condition(node) else source.code
        if shared:
            scope.variables[node] = name
        if source.fixed:
            scope.preamble.append(Assignment(name, code, note))
        else:
            writer.assign(name, Operand(Text(code)), note)
        return name

    def _held_constants(self, roots: Sequence[Node]) -> set[Node]:
        """Those read before the loop. A density's always are, so that log(std) is taken once."""
        order = ordered(roots, self._is_input)
        constants = {node for node in order if self._is_input(node) and is_constant(node)}
        if len(constants) <= MOST_HELD_CONSTANTS:
            return constants
        return {argument for node in order if node.op.endswith("logpdf") for argument in node.args}

    def _is_input(self, node: Node) -> bool:
        if node.op == "neg" and node.roles and node not in self._definitions:
            return False  # -k needs no column of its own
        return node.op == "symbol" or (bool(node.args) and is_uniform(node))
