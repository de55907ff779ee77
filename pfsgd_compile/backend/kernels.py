"""What the kernels share: their names, their tables and the way they address memory."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from pfsgd_compile.backend.blocks import Block, Equation, Output, Place, Source, Table
from pfsgd_compile.backend.equations import values_of
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.program import Assignment, Comment, Function, Line
from pfsgd_compile.backend.strength import reduce_strength
from pfsgd_compile.backend.writer import Scope
from pfsgd_compile.graph import Node, substitute

Sources = dict[Node, Source]


def row(array: str, index: str, symbols: Iterable[Node]) -> Sources:
    """The symbols, as the columns of one row. Row 0 is the same in every turn of a loop."""
    return {s: Source(f"{array}[{index}, {j}]", index == "0") for j, s in enumerate(symbols)}


def rewritten(equations: Sequence[Equation], mapping: Mapping[Node, Node]) -> list[Equation]:
    """The equations reduced in strength, and then with the mapping's keys replaced."""
    values = iter(substitute(reduce_strength(values_of(equations)), mapping))
    return [
        e._replace(outputs=[o._replace(value=next(values)) for o in e.outputs]) for e in equations
    ]


class KernelBuilder:
    """One kernel in the making."""

    def __init__(self, names: Names, constants: Table, time_terms: Table) -> None:
        self.scope = Scope(names.copy())
        self._tables = constants, time_terms

    def carry(self, symbol: Node, code: str) -> Assignment:
        """Give a first value to a variable that is carried round the loop."""
        name = self.scope.variables[symbol] = self.scope.names.of(*symbol.value)
        return Assignment(name, code)

    def block(
        self,
        equations: Sequence[Equation],
        sources: Sources,
        time: str,
        suffix: str = "",
        kept: Sequence[Output] = (),
    ) -> Block:
        place = Place(sources, *self._tables, time, suffix)
        return Block(self.scope, place, rewritten(equations, {}), kept)

    def finish(
        self, signature: str, summary: str, body: Sequence[Line], loop: Sequence[Block]
    ) -> Function:
        operations = sum((block.operations for block in loop), Counter[str]())
        start = [*self.scope.preamble, Comment("")] if self.scope.preamble else []
        return Function(signature, summary, (*start, *body), dict(sorted(operations.items())))
