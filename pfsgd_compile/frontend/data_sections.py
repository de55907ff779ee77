"""Read the sections about recorded data: `log` and `fit`."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import mistake, quoted, suggestion
from pfsgd_compile.frontend.arrays import broadcast, describe
from pfsgd_compile.frontend.document import (
    Entry,
    Item,
    Sequence,
    entries_of,
    fields_of,
    is_nothing,
    text_of,
)
from pfsgd_compile.frontend.outline import FIT_FIELDS
from pfsgd_compile.frontend.scope import Context, Scope
from pfsgd_compile.frontend.sections import placed_at
from pfsgd_compile.problem import Free, Parameter, flat_names
from pfsgd_runtime.model.log_format import log_value

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_BOUND = Context("a parameter's bound")


def read_log(scope: Scope, entries: Mapping[str, Entry], names: Collection[str]) -> dict[str, Any]:
    """The settings that were given. `names` are the flat names that a table may hold."""
    log: dict[str, Any] = {}
    for key, (_, item) in entries.items():
        if is_nothing(item):
            continue
        with scope.report.attempt():
            if key == "columns":
                log[key] = _columns(scope, item, names)
                continue
            value = plain_value(scope, item, key)
            with placed_at(item.span):
                log[key] = log_value(key, value, names)
    return log


def plain_value(scope: Scope, item: Item, key: str) -> Any:
    """A setting of the `log` section, as numbers, text and lists."""
    if key in ("missing", "time") and isinstance(item, Sequence):
        return [plain_value(scope, part, f"{key}[...]") for part in item.items]
    text = text_of(item, f"`{key}`").strip()
    if _NUMBER.fullmatch(text):
        return float(text)
    if key == "unit" and re.fullmatch(r"[0-9.e*/^() ]+", text):  # such as 1/60
        return scope.values_of([scope.scalar(scope.parse(item), Context("`unit`"))])[0]
    return text


def _columns(scope: Scope, item: Item, names: Collection[str]) -> dict[str, str | int]:
    columns: dict[str, str | int] = {}
    for name, (key, value) in entries_of(item, "`columns`", "y: Level (m)").items():
        with scope.report.attempt():
            parts = {name: value}
            if isinstance(value, Sequence):
                parts = dict(zip(_elements(name, value, names), value.items, strict=True))
            for element, part in parts.items():
                column = plain_value(scope, part, f"columns.{element}")
                with placed_at(part.span if element in names else key.span):
                    columns |= log_value("columns", {element: column}, names)
    return columns


def _elements(name: str, columns: Sequence, names: Collection[str]) -> list[str]:
    elements = [each for each in names if each.partition("[")[0] == name]
    if elements and len(elements) != len(columns.items):
        message = f"{quoted(name)} needs {len(elements)} columns, not {len(columns.items)}"
        raise mistake(columns.span, message, "give one for each element")
    return elements or [name] * len(columns.items)


def read_fit(
    scope: Scope, entries: Mapping[str, Entry], parameters: Collection[Parameter]
) -> tuple[Free, ...]:
    known = {parameter.name: parameter for parameter in parameters}
    free: list[Free] = []
    for name, (key, item) in entries.items():
        with scope.report.attempt():
            if name not in scope.declared("parameter"):
                otherwise = "declare it under `parameters`, with the value to start from"
                fix = suggestion(name, known, otherwise) if name not in scope.names else otherwise
                raise mistake(key.span, f"{quoted(name)} is not a parameter", fix)
            if name not in known:  # it has a mistake of its own
                continue
            if known[name].structural:
                message = f"{quoted(name)} sets a size, an index or a solver setting"
                raise mistake(key.span, message, "it cannot be fitted: remove it from `fit`")
            free.append(_free(scope, known[name], item))
            bounds = graph.symbols((*(free[-1].min or ()), *(free[-1].max or ())))
            for other in {s.name.partition("[")[0] for s in bounds} & (entries.keys() - {name}):
                message = f"a bound of {quoted(name)} uses {quoted(other)}, which is fitted too"
                fix = "to keep them in order, fit their difference, with `min: 0`"
                raise mistake(item.span, message, fix)
    return tuple(free)


def _free(scope: Scope, parameter: Parameter, item: Item) -> Free:
    name = quoted(parameter.name)
    entries = entries_of(item, f"the bounds of {name}", "min: 0")
    fields = fields_of(entries, FIT_FIELDS, "`fit` setting", scope.report)
    symbols = scope.names[parameter.name]
    assert symbols is not None
    size = len(flat_names(parameter.name, parameter.shape))
    nodes, values = {}, {"min": [-math.inf] * size, "max": [math.inf] * size}
    for key, (_, bound) in fields.items():
        if not is_nothing(bound):
            array = scope.value(scope.parse(bound), _BOUND, may_be_infinite=True)
            _, elements = broadcast([symbols, array], bound.span)
            if len(elements) != size:
                message = f"{name} is {describe(parameter.shape)}, unlike its `{key}`"
                raise mistake(bound.span, message, "give one bound, or one for each element")
            nodes[key] = tuple(node for _, node in elements)
            values[key] = scope.values_of(nodes[key])
    for low, high in zip(values["min"], values["max"], strict=True):
        if not low < high:
            message = f"`min` of {name} is not below its `max`: {low:g} and {high:g}"
            raise mistake(item.span, message, "leave the parameter room to move")
    return Free(parameter.name, parameter.shape, nodes.get("min"), nodes.get("max"))
