"""Metrics and curves: expressions of what a run records, in the problem's own language."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import ProblemError, Report, mistake, quoted
from pfsgd_compile.frontend import numeric
from pfsgd_compile.frontend.arrays import Array, as_numbers, describe, single, symbols_for
from pfsgd_compile.frontend.document import Item, Table, fields_of
from pfsgd_compile.frontend.elaboration import Elaborator
from pfsgd_compile.frontend.parser import parse
from pfsgd_compile.problem import Group, Problem, flat_names
from pfsgd_compile.studies.description import REDUCTIONS, TOTALS, Formula, Loop, Metric, Replay
from pfsgd_compile.studies.reading.outline import Entries

Names = dict[str, Array]


class Vocabulary:
    """The names that formulas can use at one point. A symbol's name is that of its series."""

    def __init__(
        self,
        own: Loop,
        references: Mapping[str, Loop | Replay],
        problem_of: Callable[[Loop], Problem],
        definitions: Entries,
        report: Report,
    ) -> None:
        problem = problem_of(own)
        names = {"t": single(graph.T), "dt": single(graph.DT), **_of_loop(problem, "")}
        for name, reference in references.items():
            if isinstance(reference, Replay):
                names |= _of_belief(problem, f"{name}.", "")
            else:
                names |= _of_loop(problem_of(reference), f"{name}.")
        self._elaborator = Elaborator(names, report)
        self._elaborator.constants = {
            graph.symbol("parameter", element): float(value)
            for group in problem.parameters
            for element, value in zip(
                group.elements, own.model.parameters[group.name].flat, strict=True
            )
        }
        self._define(definitions, report)

    def formula(self, item: Item) -> Formula:
        syntax = parse(item, self._elaborator.names)
        array = as_numbers(self._elaborator.array(syntax))
        fallbacks = flat_names(syntax.text, array.shape)
        elements = [
            node.name if node.op in ("symbol", "named") else fallback
            for node, fallback in zip(array.items, fallbacks, strict=True)
        ]
        symbols = graph.symbols(array.items)
        evaluate = functools.partial(_evaluate, array.items, symbols)
        return Formula(array.shape, tuple(elements), tuple(s.name for s in symbols), evaluate)

    def _define(self, definitions: Entries, report: Report) -> None:
        names = self._elaborator.names
        for name, (key, item) in definitions.items():
            if name in names:
                report.error(key.span, f"the problem already has {quoted(name)}", "rename this one")
            array = None
            with report.attempt():
                array = self._elaborator.array(parse(item, names))
            names[name] = array


def _evaluate(
    roots: Sequence[graph.Node], symbols: Sequence[graph.Node], series: Mapping[str, Any]
) -> list[Any]:
    return numeric.evaluate(roots, {symbol: series[symbol.name] for symbol in symbols})


def _of_loop(problem: Problem, prefix: str) -> Names:
    records = (f"{prefix}run.{name}" for name in (*TOTALS, "ess"))
    return {
        **_symbols("parameter", problem.parameters, prefix),
        **_symbols("state", problem.groups["states"], prefix),
        **_symbols("control", problem.groups["controls"], prefix),
        **_inputs(problem, prefix),
        **_definitions(problem, prefix, prefix),
        **_of_belief(problem, prefix, prefix),
        **{name: symbols_for("state", name, ()) for name in records},
    }


def _of_belief(problem: Problem, prefix: str, owner: str) -> Names:
    return {
        **_symbols("state", problem.groups["states"], f"{prefix}estimate."),
        **_symbols("state", problem.groups["states"], f"{prefix}spread."),
        **_definitions(problem, f"{prefix}estimate.", owner),
    }


def _symbols(role: str, groups: Iterable[Group], prefix: str) -> Names:
    return {prefix + g.name: symbols_for(role, prefix + g.name, g.shape) for g in groups}


def _definitions(problem: Problem, prefix: str, owner: str) -> Names:
    """The problem's definitions, at the states of `prefix` and all else of `owner`."""
    usable = [d for d in problem.definitions if not any("noise" in v.roles for v in d.values)]
    roots = [value for definition in usable for value in definition.values]
    values = iter(_renamed(roots, prefix, owner))
    return {prefix + d.name: Array(d.shape, tuple(next(values) for _ in d.values)) for d in usable}


def _inputs(problem: Problem, prefix: str) -> Names:
    values = iter(_renamed([each.value for each in problem.inputs], prefix, prefix))
    groups = problem.groups.get("inputs", ())
    return {
        prefix + g.name: Array(g.shape, tuple(next(values) for _ in g.elements)) for g in groups
    }


def _renamed(roots: Sequence[graph.Node], prefix: str, owner: str) -> Iterable[graph.Node]:
    prefixes = {"state": prefix, "control": owner, "parameter": owner, "time": owner}
    renamed = {
        symbol: graph.symbol(role, prefixes[role] + symbol.name)
        for symbol in graph.symbols(roots)
        if (role := symbol.value[0]) in prefixes and symbol is not graph.T
    }
    return graph.substitute(roots, renamed)


def read_metrics(entries: Entries, vocabulary: Vocabulary, report: Report) -> dict[str, Metric]:
    metrics = {}
    for name, entry in entries.items():
        with report.attempt():
            metrics[name] = _metric(entry.value, vocabulary, report)
    return metrics


def _metric(item: Item, vocabulary: Vocabulary, report: Report) -> Metric:
    reduction = "mean"
    if isinstance(item, Table):
        if len(item.entries) != 1:
            raise mistake(
                item.span, "a metric takes one reduction", "write `{rms: x - estimate.x}`"
            )
        if not (fields := fields_of(item.entries, REDUCTIONS, "reduction", report)):
            raise ProblemError
        [(reduction, (_, item))] = fields.items()
    formula = vocabulary.formula(item)
    if len(formula.elements) > 1 and reduction != "rms":
        message = f"a metric must be one number, and this is {describe(formula.shape)}"
        raise mistake(item.span, message, "take its `norm` or `sum`, or write `{rms: ...}`")
    return Metric(reduction, formula)
