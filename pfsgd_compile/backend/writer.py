"""Straight-line code for some expressions: what gets a variable, its name, and in which order."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pfsgd_compile.backend.names import Names, describe
from pfsgd_compile.backend.printing import SUM, Text, operation
from pfsgd_compile.backend.program import Assignment, Comment, Line
from pfsgd_compile.backend.simplify import Labels, count_uses
from pfsgd_compile.backend.terms import is_hint
from pfsgd_compile.graph import Node, apply, is_condition, ordered

LONGEST_OPERAND = 64
LONGEST_SUM = 600


@dataclass
class Scope:
    """What the blocks of one function share."""

    names: Names
    variables: dict[Node, str] = field(default_factory=dict)
    preamble: list[Line] = field(default_factory=list)


class Operand(NamedTuple):
    code: Text
    reads: frozenset[str] = frozenset()


class Writer:
    """Writes the code for some roots on demand, each shared value once and just before its use.

    `is_input` marks the nodes that are not computed here. `fetch` gives a variable that holds one.
    """

    def __init__(
        self,
        scope: Scope,
        roots: Sequence[Node],
        labels: Labels,
        is_input: Callable[[Node], bool],
        fetch: Callable[["Writer", Node], str],
        suffix: str = "",
    ) -> None:
        self.scope, self.labels, self.suffix = scope, labels, suffix
        self.lines: list[Line] = []
        self.variables = dict(scope.variables)
        self.operations: Counter[str] = Counter()
        self.last_read: dict[str, int] = {}  # the index of the last line that reads each variable
        self._is_input, self._fetch = is_input, fetch
        computed = [node for node in ordered(roots, is_input) if not is_input(node)]
        self._computed, self._uses = set(computed), count_uses(roots, computed)

    def comment(self, *texts: str) -> None:
        for text in texts:
            self.lines.extend(map(Comment, textwrap.wrap(text, 88, subsequent_indent="    ")))

    def assign(self, target: str, value: Operand, note: str = "") -> None:
        self.last_read.update(dict.fromkeys(value.reads, len(self.lines)))
        self.lines.append(Assignment(target, value.code.text, note))

    def variable(self, node: Node) -> str:
        """The name of a variable that holds the node."""
        operand = self.value(node)
        if node not in self.variables:
            self._materialise(node, operand)
        return self.variables[node]

    def value(self, root: Node) -> Operand:
        """An expression for the root, after the lines that it needs."""
        operands: dict[Node, Operand] = {}
        for node in ordered([root], lambda n: n in self.variables or self._is_input(n)):
            if node not in self.variables and self._is_input(node):
                self.variables[node] = self._fetch(self, node)
            operands[node] = (
                self._held(node) if node in self.variables else self._new(node, operands)
            )
        return operands[root]

    def name_for(self, node: Node, stem: str, suffix: str) -> str:
        names, label = self.scope.names, self.labels.get(node)
        if label:
            return names.fresh(label + suffix) if suffix else names.claim(label)
        text = describe(node, self.variables)
        if not text or not text.isidentifier():
            return names.numbered("test" if is_condition(node) else stem)
        return names.fresh(text if suffix in text else text + suffix)

    def _held(self, node: Node) -> Operand:
        return Operand(Text(self.variables[node]), frozenset([self.variables[node]]))

    def _materialise(self, node: Node, operand: Operand) -> Operand:
        name = self.name_for(node, "term", self.suffix)
        self.assign(name, operand)
        self.variables[node] = name
        return self._held(node)

    def _new(self, node: Node, operands: dict[Node, Operand]) -> Operand:
        if node.op in ("sin", "cos") and self._sincos(node.args[0], operands[node.args[0]]):
            return self._held(node)
        args = [self._shortened(node, index, operands) for index in range(len(node.args))]
        codes = [argument.code for argument in args]
        if node.args and not node.roles:  # Python's own numbers would raise an error for 1/0
            codes[0] = Text(f"np.float64({codes[0].text})")
        operand = Operand(operation(node, codes), frozenset().union(*(a.reads for a in args)))
        if not node.args:
            return operand
        self.operations[node.op] += 1
        is_definition = node in self.labels and not is_hint(self.labels[node])
        return (
            self._materialise(node, operand) if is_definition or self._uses[node] > 1 else operand
        )

    def _shortened(self, node: Node, index: int, operands: dict[Node, Operand]) -> Operand:
        argument = node.args[index]
        operand = operands[argument]
        goes_on = index == 0 and node.op in ("add", "sub") and operand.code.binding == SUM
        too_long = len(operand.code.text) > (LONGEST_SUM if goes_on else LONGEST_OPERAND)
        if too_long and argument not in self.variables:
            return self._materialise(argument, operand)
        return operand

    def _sincos(self, angle: Node, operand: Operand) -> bool:
        pair = [apply("sin", angle), apply("cos", angle)]
        if not all(node in self._computed and node not in self.variables for node in pair):
            return False
        names = [self.name_for(node, "term", self.suffix) for node in pair]
        self.assign(", ".join(names), operand._replace(code=Text(f"sincos({operand.code.text})")))
        self.variables.update(zip(pair, names, strict=True))
        self.operations["sincos"] += 1
        return True
