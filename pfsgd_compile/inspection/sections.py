"""A model's equations as titled lists of rows, which `text` and `latex` then typeset."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.backend.derivatives import DERIVATIVES, FUNCTIONS, tensor
from pfsgd_compile.backend.derive import Derivation, derive
from pfsgd_compile.backend.lower import lower, user_names
from pfsgd_compile.backend.simplify import count_uses, definitions_in, simplify
from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.graph import ZERO, Node, ordered
from pfsgd_compile.inspection import constraints, feedback
from pfsgd_compile.problem import Problem

_LARGEST_REPEATED = 10  # nodes in a part that is written out each time it is used
_LARGEST_OPERAND = 30


class Label(NamedTuple):
    """Such as b_x[x, theta], which is Label("b", "x", ("x", "theta"))."""

    letter: str
    subscript: str = ""
    indices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.letter}_{self.subscript}" if self.subscript else self.letter


class Row(NamedTuple):
    """label = value, or label ~ distribution(values)"""

    label: Label
    values: tuple[Node, ...]
    distribution: str = ""


class Section(NamedTuple):
    key: str
    rows: Sequence[Row]
    known: Mapping[Node, str]  # parts that go by a name


TITLES = {
    "definitions": "Definitions",
    "model": "Model",
    "likelihood": "Likelihood",
    "derivatives": "Partial derivatives",
    "adjoint": "Adjoint equation",
    "gradient": "Gradient",
    "feedback": feedback.TITLE,
    "constraints": "Constraints and their derivatives",
}


def derived_terms(model: DerivedModel) -> dict[str, int]:
    """How many entries of each derivative are not zero."""
    return {name: len(tensor(model._read_problem(), name).entries) for name in DERIVATIVES}


def operation_counts(model: DerivedModel) -> dict[str, dict[str, int]]:
    """Each kernel's operations on one path or particle in one step, loads and stores apart."""
    program = lower(derive(model._read_problem()))
    return {kernel.name: dict(kernel.operations) for kernel in program.kernels}


def sections_of(problem: Problem, derived: bool = True) -> list[Section]:
    """What the user wrote, split into drift and diffusion, and then what was derived from it."""
    stem = _unused_stem(problem)
    spare_names = (f"{stem}_{count}" for count in itertools.count(1))
    sections = [*_written(problem), *(_derived(problem) if derived else ())]
    return [_abridged(section, spare_names) for section in sections if section.rows]


def _written(problem: Problem) -> Iterator[Section]:
    functions = [row for name in FUNCTIONS for row in _entries(problem, name)]
    sensors = [Row(Label(y.name), y.arguments, y.distribution) for y in problem.observations]
    relations = [r.value for constraint in problem.constraints for r in constraint.relations]
    used = [
        node for node in ordered(_values(functions + sensors) + relations) if node.op == "named"
    ]
    declared = (node for group in problem.definitions for node in group.values)
    position = {node: index for index, node in enumerate(declared)}
    used.sort(key=lambda node: position.get(node, len(position)))
    defaults = {each.value: each.default for each in problem.inputs if each.default}
    rows = [Row(Label(node.name), (defaults.get(node, node.args[0]),)) for node in used]
    yield Section("definitions", rows, {})
    yield Section("model", functions, {})
    yield Section("likelihood", sensors, {})


def _derived(problem: Problem) -> Iterator[Section]:
    derivation = derive(problem)
    parts = {
        "derivatives": [row for name in DERIVATIVES for row in _entries(problem, name)],
        "adjoint": list(_adjoint(derivation)),
        "gradient": [_sum("Psi", u, derivation.by_control) for u in derivation.gradient],
        "feedback": [Row(Label(a, b), (value,)) for a, b, value in feedback.equations(problem)],
        "constraints": [
            Row(Label("c", by, at), (c,)) for by, at, c in constraints.entries(problem)
        ],
    }
    for key, rows in parts.items():
        values, labels = simplify(_values(rows), share=False)
        tidy = [row._replace(values=(value,)) for row, value in zip(rows, values, strict=True)]
        yield Section(key, tidy, definitions_in(labels))


def _entries(problem: Problem, name: str) -> Iterator[Row]:
    letter, _, by = name.partition("_")
    axes, entries = tensor(problem, name)
    for index, value in entries.items():
        indices = tuple(axis[k].name for axis, k in zip(axes, index, strict=True))
        yield Row(Label(letter, by, indices), (value,))


def _adjoint(derivation: Derivation) -> Iterator[Row]:
    for x, value in derivation.final_adjoint.items():
        if value is not ZERO:
            yield Row(Label("Y", x.name, ("N",)), (value,))
    for x in derivation.adjoint:
        if (row := _sum("H", x, derivation.by_state)).values != (ZERO,):
            yield row


def _sum(letter: str, by: Node, parts: Sequence[Mapping[Node, Node]]) -> Row:
    drift, noise = (part.get(by, ZERO) for part in parts)
    return Row(Label(letter, by.name), (drift + noise,))


def _values(rows: Sequence[Row]) -> list[Node]:
    return [value for row in rows for value in row.values]


def _unused_stem(problem: Problem) -> str:
    """A letter for abbreviations that starts none of the user's names."""
    names = user_names(problem)
    return next((stem for stem in "wvqzrs" if not names.any_start_with(stem)), "part")


def _abridged(section: Section, spare_names: Iterator[str]) -> Section:
    """Name long parts, and long repeated ones, so that nothing grows beyond a few lines."""
    key, rows, known = section

    def is_name(node: Node) -> bool:
        return node.op == "named" or node in known

    order = ordered(_values(rows), is_name)
    spelt = [node for node in order if not is_name(node)]
    uses, sizes = count_uses(_values(rows), spelt), dict.fromkeys(order, 1)
    parts: dict[Node, str] = {}

    def abbreviate(node: Node) -> None:
        parts[node], sizes[node] = next(spare_names), 1

    for node in spelt:
        for index, argument in enumerate(node.args):
            goes_on = index == 0 and {node.op, argument.op} <= {"add", "sub"}
            if sizes[argument] > _LARGEST_OPERAND and not goes_on:
                abbreviate(argument)
        sizes[node] = 1 + sum(sizes[argument] for argument in node.args)
        if uses[node] > 1 and sizes[node] > _LARGEST_REPEATED:
            abbreviate(node)
    extra = [Row(Label(name), (node,)) for node, name in parts.items()]
    return Section(key, [*rows, *extra], {**known, **parts})


def others(section: Section, row: Row) -> Mapping[Node, str]:
    """The names to use within a row. An abbreviation's own row must spell it out."""
    if row.label != Label(section.known.get(row.values[0], "")):
        return section.known
    return {node: name for node, name in section.known.items() if node is not row.values[0]}
