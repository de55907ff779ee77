"""Read the sections that declare names: parameters, states, controls, noises and definitions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import Span, mistake, quoted, suggestion
from pfsgd_compile.frontend.arrays import Array, broadcast, symbols_for
from pfsgd_compile.frontend.document import (
    Entry,
    Item,
    Table,
    entries_of,
    fields_of,
    is_nothing,
    text_of,
)
from pfsgd_compile.frontend.draws import initial_draws
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.functions import shape_from
from pfsgd_compile.frontend.outline import (
    CONTROL_FIELDS,
    DECISION_FIELDS,
    STATE_FIELDS,
    Sections,
    given,
)
from pfsgd_compile.frontend.scope import Context, Declaration, Scope
from pfsgd_compile.frontend.syntax import Syntax, names_in
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import (
    Control,
    Definition,
    Group,
    Input,
    Parameter,
    Shape,
    State,
    flat_names,
)

_ROLES = ("parameter", "decision", "state", "control", "input", "noise", "definition")
_PARAMETER = Context("a parameter", fix="a parameter is a constant: move this to `definitions`")
_INPUT = Context(
    "an input", CONSTANT | {"time"}, "an input is known beforehand: move this to `definitions`"
)
_UNLIMITED = {"min": -math.inf, "max": math.inf, "rate": math.inf}
_SIZE = Context("a size")
_BOUND = Context("a control's bound or first guess")


@dataclass
class Declared:
    """What the declarations mean. Those with a mistake are left out."""

    parameters: list[Parameter] = field(default_factory=list)
    definitions: list[Definition] = field(default_factory=list)
    states: dict[str, list[State]] = field(default_factory=dict)
    controls: dict[str, list[Control]] = field(default_factory=dict)
    inputs: dict[str, list[Input]] = field(default_factory=dict)
    decisions: list[Control] = field(default_factory=list)
    resets: dict[str, str] = field(default_factory=dict)  # a state's name, then an observation's


def read_declarations(scope: Scope, sections: Sections) -> Declared:
    declarations = []
    for role in _ROLES:
        for entry in sections.entries[f"{role}s"].values():
            with scope.report.attempt():
                declarations.append((scope.declare(role, entry.key), entry))
    _foresee_slips(scope, sections)
    definer = _Definer(scope)
    for declaration, entry in declarations:
        with scope.report.attempt():
            items = dict(_items(scope, declaration.role, entry))
            if "reset" in items:
                with scope.report.attempt():
                    definer.declared.resets[declaration.name] = _reset(items.pop("reset"), sections)
            declaration.expressions = {key: scope.parse(item) for key, item in items.items()}
            if declaration.role == "parameter" and declaration.name in sections.replaced:
                _keep_old_value(scope, declaration, sections.replaced[declaration.name])
            declaration.is_readable = True
    for declaration in scope.in_dependency_order():
        if declaration.is_readable and declaration.used_as not in scope.refused:
            with scope.report.attempt():
                definer.define(declaration)
    return definer.declared


def groups_of(scope: Scope, role: str) -> tuple[Group, ...]:
    """In the order of the file."""
    arrays = ((d.name, scope.names[name]) for name, d in scope.declared(role).items())
    return tuple(Group(name, array.shape) for name, array in arrays if array)


def with_structure_marked(scope: Scope, parameters: list[Parameter]) -> tuple[Parameter, ...]:
    """Mark each parameter that a size or an index depends on, even through others."""
    needed = {symbol.name for symbol in graph.symbols(scope.structural)}
    marked = []
    for parameter in reversed(parameters):
        if not needed.isdisjoint(parameter.elements):
            needed.update(symbol.name for symbol in graph.symbols(parameter.values))
            parameter = replace(parameter, structural=True)
        marked.append(parameter)
    return tuple(reversed(marked))


def _foresee_slips(scope: Scope, sections: Sections) -> None:
    for name in sections.entries["observations"]:
        scope.hints[name] = "that is an observation, which only the filter sees: use the state"
    for name in scope.declared("state"):
        scope.hints[f"d{name}"] = "to use a state's change elsewhere, name it under `definitions`"
        scope.hints[f"{name}_next"] = "to use a next value elsewhere, name it under `definitions`"
    for increment, noise in scope.declared("noise").items():
        scope.hints[noise.name] = f"a noise is used by its increment, {quoted(increment)}"
        if noise.name.startswith("d"):
            scope.hints[noise.name] = f"declare the noise without its `d`: {quoted(noise.name[1:])}"
        if noise.name in scope.declared("state"):
            message = f"{quoted(noise.name)} is declared twice, as a state and as a noise"
            scope.report.error(noise.key.span, message, "rename the noise")


def _items(scope: Scope, role: str, entry: Entry) -> Mapping[str, Item]:
    if role == "noise":
        return {} if is_nothing(entry.value) else {"size": entry.value}
    if role == "input":
        return given({"value": entry}, scope.names)
    if role == "state" and isinstance(entry.value, Table):
        fields = fields_of(entry.value.entries, STATE_FIELDS, "state setting", scope.report)
        items = given(fields, scope.names)
        if "initial" not in items:
            raise mistake(entry.key.span, "this state has no `initial`", "add one: `initial: 0`")
        return {"value": items.pop("initial"), **items}
    if role not in ("control", "decision"):
        return {"value": entry.value}
    entries = entries_of(entry.value, f"the {role} {quoted(entry.key.text)}", "max: 1")
    known = CONTROL_FIELDS if role == "control" else DECISION_FIELDS
    items = given(fields_of(entries, known, f"{role} setting", scope.report), scope.names)
    if "previous" in items and "rate" not in items:
        message = "`previous` has no effect without `rate`"
        scope.report.warn(items["previous"].span, message, "give a `rate`, or remove it")
    return items


def _keep_old_value(scope: Scope, declaration: Declaration, old: Item) -> None:
    """In `--set k=2*k`, the second `k` is the file's."""
    if any(name.value == declaration.name for name in names_in(declaration.expressions.values())):
        declaration.expressions["old"] = scope.parse(old)


def _reset(item: Item, sections: Sections) -> str:
    name, known = text_of(item, "`reset`").strip(), sections.entries["observations"]
    if name not in known:
        fix = suggestion(name, known, "name the observation after which the state restarts")
        raise mistake(item.span, f"{quoted(name)} is not an observation", fix)
    return name


class _Definer:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.declared = Declared()
        self.dimensions = {role: limits.Budget(limits.DIMENSION) for role in _ROLES}

    def define(self, declaration: Declaration) -> None:
        role, name, span = declaration.role, declaration.name, declaration.key.span
        expressions = declaration.expressions
        if role == "definition":
            self.scope.names[name] = self._definition(name, expressions["value"])
        elif role == "parameter":
            if "old" in expressions:
                self.scope.names[name] = self.scope.value(expressions["old"], _PARAMETER)
            self.scope.names[name] = self._parameter(name, expressions["value"])
        elif role == "state":
            self.scope.names[name] = self._state(name, expressions["value"], span)
        elif role == "control":
            array, self.declared.controls[name] = self._bounded(role, name, expressions, span)
            self.scope.names[name] = array
        elif role == "decision":
            self.scope.names[name] = self._decision(name, expressions, span)
        elif role == "input":
            self.scope.names[name] = self._input(name, expressions.get("value"), span)
        else:
            shape = self._size(expressions["size"]) if expressions else ()
            self.scope.names[f"d{name}"] = self._symbols(role, name, shape, span)

    def _symbols(self, role: str, name: str, shape: Shape, span: Span) -> Array:
        self.dimensions[role].spend(math.prod(shape), span)
        return symbols_for(role, name, shape)

    def _size(self, syntax: Syntax) -> Shape:
        return shape_from(self.scope.site(syntax.span), self.scope.value(syntax, _SIZE))

    def _definition(self, name: str, syntax: Syntax) -> Array:
        array = self.scope.array(syntax)
        self.scope.refuse_infinity(syntax, array)
        self.scope.site(syntax.span).spend(array.size)
        values = tuple(map(graph.named, flat_names(name, array.shape), array.items))
        self.declared.definitions.append(Definition(name, array.shape, values))
        return array._replace(items=values)

    def _parameter(self, name: str, syntax: Syntax) -> Array:
        array = self.scope.value(syntax, _PARAMETER)
        self.scope.site(syntax.span).spend(array.size)
        values = self.scope.finite_values(array, syntax.span, f"the parameter {quoted(name)}")
        symbols = symbols_for("parameter", name, array.shape)
        self.scope.constants.update(zip(symbols.items, values, strict=True))
        self.declared.parameters.append(Parameter(name, array.shape, array.items))
        return array._replace(items=symbols.items)

    def _input(self, name: str, syntax: Syntax | None, span: Span) -> Array:
        inputs, array = [Input(name, None)], Array((), (graph.ZERO,))
        if syntax:
            array = self.scope.value(syntax, _INPUT)
            inputs = list(map(Input, flat_names(name, array.shape), array.items))
        self.dimensions["input"].spend(len(inputs), span)
        self.declared.inputs[name] = inputs
        return array._replace(items=tuple(each.value for each in inputs))

    def _state(self, name: str, syntax: Syntax, span: Span) -> Array:
        shape, draws = initial_draws(self.scope, syntax)
        symbols = self._symbols("state", name, shape, span)
        pairs = zip(symbols.items, draws, strict=True)
        reset = self.declared.resets.get(name)
        if reset and any(distribution != "fixed" for distribution, _ in draws):
            message = f"{quoted(name)} has a `reset`, so it needs one value to return to"
            raise mistake(syntax.span, message, "give a number, as in `initial: 0`")
        self.declared.states[name] = [State(x.name, *draw, reset=reset) for x, draw in pairs]
        return symbols

    def _decision(self, name: str, expressions: Mapping[str, Syntax], span: Span) -> Array:
        """To all but the planner, a decision is a parameter whose value is the first guess."""
        array, decisions = self._bounded("parameter", name, expressions, span)
        guesses = tuple(map(_first_guess, decisions))
        self.scope.constants.update(zip(array.items, self.scope.values_of(guesses), strict=True))
        self.declared.parameters.append(Parameter(name, array.shape, guesses))
        self.declared.decisions += decisions
        return array

    def _bounded(
        self, role: str, name: str, expressions: Mapping[str, Syntax], span: Span
    ) -> tuple[Array, list[Control]]:
        context = _BOUND if role == "control" else Context("a decision's bound or first guess")
        arrays = {
            key: self.scope.value(syntax, context, may_be_infinite=key in _UNLIMITED)
            for key, syntax in expressions.items()
            if key != "size"
        }
        shape = self._size(expressions["size"]) if "size" in expressions else ()
        sized = Array(shape, (graph.ZERO,) * math.prod(shape))
        shape, elements = broadcast([sized, *arrays.values()], span)
        if sized.shape and sized.size != len(elements):
            message = f"{quoted(name)} has size {sized.size}, but {len(elements)} values are given"
            raise mistake(expressions["size"].span, message, "make them agree")
        symbols = self._symbols(role, name, shape, span)
        controls = []
        for symbol, (_, *nodes) in zip(symbols.items, elements, strict=True):
            bounds = dict(zip(arrays, nodes, strict=True))
            with self.scope.report.attempt():
                self._check_bounds(name, bounds, expressions)
            keys = ("min", "max", "initial", "rate", "previous")
            controls.append(Control(symbol.name, *(_unless_infinite(bounds.get(k)) for k in keys)))
        return symbols, controls

    def _check_bounds(self, name: str, nodes: dict[str, Node], where: Mapping[str, Syntax]) -> None:
        values = dict(zip(nodes, self.scope.values_of(nodes.values()), strict=True))
        for key, value in values.items():
            if not math.isfinite(value) and value != _UNLIMITED.get(key):
                message = f"`{key}` of {quoted(name)} cannot be {value}"
                raise mistake(where[key].span, message, "give a finite number, or leave it out")
        low, high = values.get("min", -math.inf), values.get("max", math.inf)
        if low > high:
            message = f"`min` of {quoted(name)} is above its `max`: {low:g} > {high:g}"
            raise mistake(where["min"].span, message, "swap them")
        for key in ("initial", "previous"):
            if not low <= values.get(key, low) <= high:
                message = f"`{key}` of {quoted(name)} is {values[key]:g}, outside its bounds"
                raise mistake(where[key].span, message, f"choose from {low:g} to {high:g}")
        if values.get("rate", 0) < 0:
            message = f"`rate` of {quoted(name)} is negative"
            raise mistake(where["rate"].span, message, "it limits change either way: drop the sign")


def _first_guess(decision: Control) -> Node:
    """Away from the bounds, where a horizon or a size would be zero."""
    low, high = decision.min, decision.max
    if low and high:
        return decision.initial or (low + high) / 2
    return decision.initial or (low + 1 if low else high - 1 if high else graph.ZERO)


def _unless_infinite(bound: Node | None) -> Node | None:
    return None if bound and bound.op == "number" and math.isinf(bound.value) else bound
