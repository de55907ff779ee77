"""Read the `constraints` section, and check what decisions and constraints may depend on."""

import math
from collections.abc import Iterator, Mapping

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import Span, mistake, quoted
from pfsgd_compile.frontend.arrays import broadcast
from pfsgd_compile.frontend.document import Entry, Item, Sequence, Symbolic, Table, fields_of
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.outline import CONSTRAINT_FIELDS, Sections, given
from pfsgd_compile.frontend.scope import Context, Scope, check_name
from pfsgd_compile.frontend.syntax import Syntax, parts_of
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import Constraint, Problem, Relation

DEFAULT_PROBABILITY = 0.95

_RELATIONS = ("<", "<=", ">", ">=", "==")
_AT_THE_END = CONSTANT | {"time", "step", "input", "state"}
_CONTEXTS = {
    "always": Context(
        "a constraint",
        _AT_THE_END | {"control"},
        "constrain a state that the noise drives, and give a `probability`",
    ),
    "final": Context(
        "a final constraint", _AT_THE_END, "no control or noise acts at the end: use the states"
    ),
}
_PROBABILITY = Context("`probability`")


def read_constraints(scope: Scope, entries: Mapping[str, Entry]) -> tuple[Constraint, ...]:
    constraints, dimension = [], limits.Budget(limits.DIMENSION)
    for key, item in entries.values():
        with scope.report.attempt():
            check_name(key)
            constraints.append(_constraint(scope, key.text, item, key.span))
            dimension.spend(len(constraints[-1].relations), key.span)
    return tuple(constraints)


def _constraint(scope: Scope, name: str, item: Item, span: Span) -> Constraint:
    items = {"always": item}
    if isinstance(item, Table):
        fields = fields_of(item.entries, CONSTRAINT_FIELDS, "constraint setting", scope.report)
        items = given(fields, scope.names)
    probability = graph.number(DEFAULT_PROBABILITY)
    if "probability" in items:
        with scope.report.attempt():
            probability = _probability(scope, items["probability"])
    kinds = [kind for kind in _CONTEXTS if kind in items]
    if not kinds:
        message = f"the constraint {quoted(name)} has neither `always` nor `final`"
        raise mistake(span, message, "add one, as in `always: x <= 1`")
    if len(kinds) > 1:
        message = f"the constraint {quoted(name)} has both `always` and `final`"
        raise mistake(span, message, "write two constraints, each with its own name")
    (kind,) = kinds
    comparisons = _comparisons(_parse(scope, items[kind]))
    relations = [r for each in comparisons for r in _relations(scope, each, _CONTEXTS[kind])]
    if "probability" in items and relations and all(r.is_equality for r in relations):
        fix = "remove it, or allow a range, as in `0.9 <= x <= 1.1`"
        message = "an equality holds for the mean, so `probability` has no effect"
        scope.report.warn(items["probability"].span, message, fix)
    return Constraint(name, kind == "final", tuple(relations), probability)


def _probability(scope: Scope, item: Item) -> Node:
    node = scope.scalar(scope.parse(item), _PROBABILITY)
    (value,) = scope.values_of([node])
    if not 0 < value < 1:
        fix = "give a chance such as 0.95"
        if value == 1:
            fix = "no sample of paths can show certainty: give a chance such as 0.999"
        elif 1 < value < 100:
            fix = f"write a percentage as a fraction: {value / 100:g}"
        raise mistake(item.span, f"`probability` must lie between 0 and 1, not {value:g}", fix)
    return node


def _parse(scope: Scope, item: Item) -> Syntax:
    if isinstance(item, Sequence):
        return Syntax("list", None, tuple(_parse(scope, part) for part in item.items), item.span)
    if isinstance(item, Symbolic) and getattr(item.expression, "is_Equality", False):
        sides = (scope.parse(Symbolic(side, item.span)) for side in item.expression.args)
        return Syntax("operator", "==", tuple(sides), item.span)
    return scope.parse(item, equality=True)


def _comparisons(syntax: Syntax) -> Iterator[Syntax]:
    """The links of a chain, the parts of an `and` and the elements of a list."""
    waiting = [syntax]
    while waiting:
        part = waiting.pop()
        if part.children and (part.kind == "list" or part.value in ("and", "And")):
            waiting += reversed(part.children)
        elif part.kind == "operator" and part.value in _RELATIONS:
            yield part
        elif part.value in ("or", "Or"):
            fix = "for `a <= 0 or b <= 0`, write `min(a, b) <= 0`"
            raise mistake(part.span, "a constraint cannot offer a choice with `or`", fix)
        else:
            fix = f"compare it with `<=`, `>=` or `==`, as in {quoted(f'{part.text} <= 1')}"
            if part.text in ("True", "False"):
                fix = "Python has already compared the two sides: use text, or SymPy's `Eq`"
            raise mistake(part.span, f"{quoted(part.text)} is not a relation", fix)


def _relations(scope: Scope, comparison: Syntax, context: Context) -> Iterator[Relation]:
    for part in parts_of(comparison):
        if part is not comparison and part.kind == "operator" and part.value == "==":
            fix = "inside an expression, compare with `<`, `<=`, `>` or `>=`"
            raise mistake(part.span, "`==` can only join the two sides of a constraint", fix)
    sides = comparison.children[:: -1 if comparison.value.startswith(">") else 1]
    arrays = [scope.value(side, context, may_be_infinite=True) for side in sides]
    is_equality = comparison.value == "=="
    for left, right in broadcast(arrays, comparison.span)[1]:
        if not is_equality and (_is(left, -math.inf) or _is(right, math.inf)):
            continue  # an element without a limit
        for side, array, node in zip(sides, arrays, (left, right), strict=True):
            scope.refuse_infinity(side, array._replace(items=(node,)))
        yield Relation(left, right, is_equality)


def _is(node: Node, value: float) -> bool:
    return node.op == "number" and node.value == value


def check_limits(scope: Scope, sections: Sections, problem: Problem) -> None:
    """What can be told only from the whole problem."""
    decided = set(problem.decided)
    _check_decisions(scope, problem, decided)
    moved = _moved(problem, decided)
    for constraint in problem.constraints:
        span, name = sections.entries["constraints"][constraint.name].key.span, constraint.name
        sides = [side for r in constraint.relations for side in (r.left, r.right)]
        if sides and moved.isdisjoint(graph.symbols(sides)):
            fix = "constrain a state that a control drives, or remove the constraint"
            scope.report.error(span, f"no control or decision can affect {quoted(name)}", fix)
    scope.report.raise_errors()


def _check_decisions(scope: Scope, problem: Problem, decided: set[Node]) -> None:
    time, decisions = problem.time, problem.decisions
    counts = [time.steps, time.substeps, time.lookahead, *(y.every for y in problem.observations)]
    places: dict[str, list[Node | None]] = {
        "a size, a count or a solver setting": [*scope.structural, *counts],
        "a probability": [constraint.probability for constraint in problem.constraints],
        "a decision's bound or first guess": [
            node for d in decisions for node in (d.min, d.max, d.initial)
        ],
        "a `choice`": [
            a for x in problem.states if x.distribution == "choice" for a in x.arguments
        ],
    }
    for place, nodes in places.items():
        used = graph.symbols(node for node in nodes if node is not None)
        if culprit := next((symbol for symbol in used if symbol in decided), None):
            name = culprit.name.partition("[")[0]
            what = "is" if name in scope.declared("decision") else "depends on"
            message = f"{quoted(name)} {what} a decision, so it cannot set {place}"
            fix = "use a parameter there"
            if "bound" in place:
                fix = "relate decisions to each other under `constraints`"
            scope.report.error(scope.declarations[name].key.span, message, fix)


def _moved(problem: Problem, decided: set[Node]) -> set[Node]:
    """The symbols whose values a control or a decision can change."""
    moved = decided | {graph.symbol("control", control.name) for control in problem.controls}
    is_stretched = not decided.isdisjoint(graph.symbols([problem.time.horizon]))
    moved |= {graph.T, graph.DT} if is_stretched else set()
    causes = {}
    for row, (state, drift) in enumerate(zip(problem.states, problem.drift, strict=True)):
        rates = [drift, *(entry for (i, _), entry in problem.diffusion.items() if i == row)]
        roots = [*state.arguments, *(rate * graph.DT for rate in rates)]
        causes[graph.symbol("state", state.name)] = set(graph.symbols(roots))
    while reached := {x for x, used in causes.items() if x not in moved and used & moved}:
        moved |= reached
    return moved
