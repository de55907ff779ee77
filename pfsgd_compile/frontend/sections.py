"""Read the sections that only use names: time, observations, cost and solver."""

import contextlib
from collections.abc import Collection, Iterator, Mapping

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import Span, mistake, quoted, suggestion
from pfsgd_compile.frontend.document import Entry, Item, Table, fields_of, text_of
from pfsgd_compile.frontend.draws import sensor_draws
from pfsgd_compile.frontend.dynamics import is_discrete
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.outline import (
    INTEGRATORS,
    OBSERVATION_FIELDS,
    Sections,
    given,
)
from pfsgd_compile.frontend.scope import Context, Scope, check_name
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import Group, Observation, Time
from pfsgd_runtime import settings
from pfsgd_runtime.errors import InputError

_AT_THE_END = CONSTANT | {"time", "step", "state"}
_COSTS = {
    "running": Context(
        "the running cost", _AT_THE_END | {"control"}, "let the noise drive a state, and use that"
    ),
    "terminal": Context(
        "the terminal cost", _AT_THE_END, "no control or noise acts at the end: use the states"
    ),
}


def read_time(scope: Scope, sections: Sections) -> Time | None:
    entries = sections.entries["time"]
    items = given(entries, scope.names)
    for key, example in (("horizon", 1), ("steps", 50)):
        if entries and key not in items:
            span = entries[key].key.span if key in entries else sections.headings.get("time")
            span = span or next(iter(entries.values())).key.span
            scope.report.error(
                span, f"`time` has no `{key}`", f"give one, as in `{key}: {example}`"
            )
    nodes: dict[str, Node] = {}
    discrete = is_discrete(scope, sections.entries["dynamics"])
    integrator = "discrete" if discrete else "euler"
    for key, item in items.items():
        with scope.report.attempt():
            if discrete and key in ("integrator", "substeps"):
                message = f"a discrete-time model has no `{key}`"
                raise mistake(item.span, message, "remove it: `x_next` gives the whole step")
            if key == "integrator":
                integrator = _one_of(item, key, INTEGRATORS)
            else:
                nodes[key] = (_horizon if key == "horizon" else _count)(scope, item, key)
    if "horizon" not in nodes or "steps" not in nodes:
        return None
    substeps = nodes.get("substeps", graph.ONE)
    return Time(nodes["horizon"], nodes["steps"], substeps, nodes.get("lookahead"), integrator)


def read_solver(scope: Scope, entries: Mapping[str, Entry]) -> dict[str, str | int | float]:
    solver: dict[str, str | int | float] = {}
    for key, item in given(entries, scope.names).items():
        with scope.report.attempt():
            if key == "method":
                solver[key] = _one_of(item, key, settings.METHODS)
            elif key == "policy":
                solver[key] = _one_of(item, key, settings.POLICIES)
            else:
                node, value = _constant(scope, item, key)
                with placed_at(item.span):
                    solver[key] = getattr(settings.Solver().updated({key: value}), key)
                scope.structural.add(node)  # the module holds the number, not the expression
    return solver


def read_costs(scope: Scope, entries: Mapping[str, Entry]) -> dict[str, Node]:
    costs = dict.fromkeys(_COSTS, graph.ZERO)
    for key, item in given(entries, scope.names).items():
        with scope.report.attempt():
            fix = "add its elements up with `sum`, `dot` or `norm`"
            costs[key] = scope.scalar(scope.parse(item), _COSTS[key], fix)
            if key == "running" and "step" in costs[key].roles:
                fix = "it is multiplied by `dt` for you, so check that you mean this"
                scope.report.warn(item.span, "the running cost uses `dt`", fix)
    return costs


def read_observations(
    scope: Scope, entries: Mapping[str, Entry], time: Time | None
) -> dict[Group, list[Observation]]:
    dt = scope.values_of([time.horizon / time.steps])[0] if time else None
    dimension = limits.Budget(limits.DIMENSION)
    observations = {}
    for name, (key, item) in entries.items():
        with scope.report.attempt():
            check_name(key)
            _check_column(scope, name, key.span)
            distribution, every = _sensor_fields(scope, item, key.span)
            shape, draws = sensor_draws(scope, scope.parse(distribution), dt)
            dimension.spend(len(draws), key.span)
            group = Group(name, shape)
            pairs = zip(group.elements, draws, strict=True)
            observations[group] = [Observation(element, *draw, every) for element, draw in pairs]
    return observations


def _check_column(scope: Scope, name: str, span: Span) -> None:
    other = scope.declarations.get(name)
    if other and other.role in ("control", "input"):
        kind = "a control" if other.role == "control" else "an input"
        message = f"{quoted(name)} is declared twice, as {kind} and as an observation"
        raise mistake(span, message, "rename one, since a log has a column for each")


def _sensor_fields(scope: Scope, item: Item, span: Span) -> tuple[Item, Node]:
    if not isinstance(item, Table):
        return item, graph.ONE
    fields = fields_of(item.entries, OBSERVATION_FIELDS, "observation setting", scope.report)
    items = given(fields, scope.names)
    every = graph.ONE
    if "every" in items:
        with scope.report.attempt():
            every = _count(scope, items["every"], "every")
    if "distribution" not in items:
        raise mistake(span, "this observation has no `distribution`", "add one: normal(x, 0.1)")
    return items["distribution"], every


def _one_of(item: Item, key: str, choices: Collection[str]) -> str:
    text = text_of(item, f"`{key}`").strip()
    if text not in choices:
        raise mistake(item.span, f"unknown {key} {quoted(text)}", suggestion(text, choices))
    return text


def _constant(scope: Scope, item: Item, key: str) -> tuple[Node, float]:
    node = scope.scalar(scope.parse(item), Context(f"`{key}`"))
    (value,) = scope.values_of([node])
    return node, int(value) if value.is_integer() and abs(value) < 1e15 else value


def _count(scope: Scope, item: Item, key: str) -> Node:
    node, value = _constant(scope, item, key)
    with placed_at(item.span):
        settings.whole(f"`{key}`", value, 1, settings.MAX_STEPS)
    return node


def _horizon(scope: Scope, item: Item, key: str) -> Node:
    node, value = _constant(scope, item, key)
    with placed_at(item.span):
        settings.positive(f"`{key}`", value)
    return node


@contextlib.contextmanager
def placed_at(span: Span) -> Iterator[None]:
    """The runtime has the rules for these values. We add the position."""
    try:
        yield
    except InputError as error:
        message, _, fix = str(error).partition("; ")
        if "limit" not in message:
            message = message.replace(" is ", " cannot be ", 1)
        raise mistake(span, message, fix) from None
