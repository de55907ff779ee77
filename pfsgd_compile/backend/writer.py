"""Straight-line code for some expressions: what gets a variable, its name, and in which order."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pfsgd_compile.backend.names import Names, describe
from pfsgd_compile.backend.printing import SUM, Text, operation
from pfsgd_compile.backend.program import Assignment, Comment, Line, Nested
from pfsgd_compile.backend.simplify import Labels, count_uses
from pfsgd_compile.backend.terms import is_hint, is_uniform
from pfsgd_compile.graph import Loop, Node, apply, is_condition, ordered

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
        for node in ordered([root], self._is_leaf):
            if node not in self.variables and node.op == "result":
                self._write_loop(node.args[0])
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

    def _is_leaf(self, node: Node) -> bool:
        return node in self.variables or node.op == "result" or self._is_input(node)

    def _write_loop(self, node: Node) -> None:
        """All lanes go round until the last is done. What does not change is computed first."""
        loop, names = Loop.of(node), self.scope.names
        fixed = [self.variable(each) for each in _read_by(loop) if each.roles]
        carried = [names.fresh(variable.name + self.suffix) for variable in loop.variables]
        for name, start in zip(carried, loop.starts, strict=True):
            first = self.value(start)
            self.assign(
                name, Operand(Text(f"splat({first.code.text})")) if is_uniform(start) else first
            )
        outer, known = self.lines, self.variables
        self.lines, self.variables = [], known | dict(zip(loop.variables, carried, strict=True))
        done = self.variable(loop.done)
        results = [self.variable(result) for result in loop.results]
        self.lines.append(Nested(f"if not any_lane(~{done}):", ("break",)))
        for index, (name, update) in enumerate(zip(carried, loop.updates, strict=True)):
            new = self.value(update)
            assert new.reads.isdisjoint(carried[:index]), "an update reads another's variable"
            self.assign(name, new)
        body, self.lines = tuple(self.lines), outer
        self.variables = known | dict(zip(loop.outputs(), results, strict=True))
        self.last_read.update(dict.fromkeys(fixed, len(outer)))
        outer.append(Nested(f"for _ in range({loop.limit}):", body))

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


def _read_by(loop: Loop) -> list[Node]:
    """The nodes that a loop's body reads, and that stay the same from turn to turn."""
    roots = [loop.done, *loop.results, *loop.updates]
    free: dict[Node, frozenset[Node]] = {}  # the loop variables that each node depends on
    for node in ordered(roots, lambda node: "iterate" not in node.roles):
        if "iterate" in node.roles:
            inherited = frozenset().union(*(free.get(argument, ()) for argument in node.args))
            bound = Loop.of(node).variables if node.op == "loop" else ()
            free[node] = inherited.difference(bound) if node.args else frozenset([node])
    order = ordered(roots, lambda node: not free.get(node))
    return [node for node in order if not free.get(node)]
