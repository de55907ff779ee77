"""The functions of a generated module that run as plain Python, on NumPy values."""

from collections.abc import Iterable, Mapping, Sequence

from pfsgd_compile.backend.blocks import Table
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.printing import Text, literal
from pfsgd_compile.backend.program import Assignment, Comment, Function, Line, Listing, Nested
from pfsgd_compile.backend.simplify import Labels, strip_names
from pfsgd_compile.backend.terms import is_constant
from pfsgd_compile.backend.writer import Operand, Scope, Writer
from pfsgd_compile.graph import ONE, ZERO, Node, apply, evaluate, is_condition, ordered, symbol
from pfsgd_compile.problem import Control, Free, Problem, Shape, State
from pfsgd_runtime.contract import RESTART

_STRUCTURAL = (
    "parameter {!r} sets a size, an index or a solver setting; "
    "compile the problem again with its new value"
)


class PlainCode:
    """Code for some roots, in a function whose arguments are among p, t, dt, state and control."""

    def __init__(
        self, problem: Problem, names: Names, roots: Sequence[Node], labels: Labels | None = None
    ) -> None:
        plain, own_labels = strip_names(roots)
        self._plain = dict(zip(roots, plain, strict=True))
        self._scope = Scope(names.copy())
        self._groups = {element: p.name for p in problem.parameters for element in p.elements}
        self._indices = {("state", x.name): j for j, x in enumerate(problem.states)}
        self._indices |= {("control", u.name): j for j, u in enumerate(problem.controls)}
        self._inputs = {each.given: each.default for each in problem.inputs}
        self._loaded: set[str] = set()
        self.writer = Writer(
            self._scope, plain, own_labels | (labels or {}), _is_symbol, self._fetch
        )

    def __call__(self, root: Node) -> str:
        return self.writer.value(self._plain[root]).code.text

    def define(self, parameter: str, code: str) -> str:
        """Compute a parameter here, rather than read it from p."""
        self._loaded.add(parameter)
        name = self._scope.names.of("parameter", parameter)
        self.writer.assign(name, Operand(Text(code)))
        return name

    def function(self, signature: str, summary: str, result: Line) -> Function:
        parts = [part for part in (self._scope.preamble, self.writer.lines, [result]) if part]
        body = [line for part in parts for line in (Comment(""), *part)]
        return Function(signature, summary, tuple(body))

    def _fetch(self, writer: Writer, node: Node) -> str:
        role, names, preamble = node.value[0], self._scope.names, self._scope.preamble
        if role == "parameter":
            group = self._groups[node.name]
            name = names.of(role, group)
            if group not in self._loaded:
                self._loaded.add(group)
                preamble.append(Assignment(name, f"p[{quoted(group)}]"))
            return name + node.name.removeprefix(group).replace(",", ", ")
        if node.name.startswith(RESTART):
            name = names.fresh("restarts")
            preamble.append(Assignment(name, f"p[{quoted(node.name)}]"))
            return name
        if node in self._inputs:
            name = names.fresh(f"{node.name}_given" if self._inputs[node] else node.name)
            preamble.append(Assignment(name, f"p[{quoted(node.name)}]"))
            return name
        if node.value in self._indices:
            preamble.append(
                Assignment(names.of(*node.value), f"{role}[{self._indices[node.value]}]")
            )
        return names.of(*node.value)


def quoted(text: str) -> str:
    """A string literal. This is the only way that free text enters a module."""
    code = repr(str(text))
    return code if '"' in text or "'" in text else f'"{code[1:-1]}"'


def as_tuple(items: Iterable[str]) -> str:
    items = list(items)
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"


def parameters(problem: Problem, names: Names) -> Function:
    code = PlainCode(
        problem, names, [v for parameter in problem.parameters for v in parameter.values]
    )
    entries, known = [], dict[Node, float]()
    for parameter in problem.parameters:
        key, default = quoted(parameter.name), _array(map(code, parameter.values), parameter.shape)
        name = code.define(parameter.name, f"given.get({key}, {default})")
        entries.append((f"{key}: {name}", ""))
        if any(other.structural for other in problem.parameters):
            values = evaluate(parameter.values, known)
            known |= zip((symbol("parameter", e) for e in parameter.elements), values, strict=True)
            if parameter.structural:
                compiled = _array((literal(value).text for value in values), parameter.shape)
                refusal = f"raise InputError({quoted(_STRUCTURAL.format(parameter.name))})"
                code.writer.lines.append(Nested(f"if np.any({name} != {compiled}):", (refusal,)))
    summary = "Each parameter: the given value, or else the problem's own."
    return code.function("parameters(given)", summary, Listing("return {", tuple(entries), "}"))


def setup(problem: Problem, names: Names, periods: Mapping[Node, Sequence[Node]]) -> Function:
    time = problem.time
    fields = {"horizon": time.horizon, "steps": time.steps, "lookahead": time.lookahead}
    fields["substeps"] = None if time.substeps is ONE else time.substeps
    every = [sensor.every for sensor in problem.observations]
    roots = [*fields.values(), *every, *(a for state in problem.states for a in state.arguments)]
    roots += [limit for control in problem.controls for limit in _limits(control).values()]
    roots += [node for free in problem.fit for node in (*(free.min or ()), *(free.max or ()))]
    roots += [period for uses in periods.values() for period in uses]
    roots += [requirement.condition for requirement in problem.requirements]
    constant_cost = [_constant_terms(cost) for cost in (problem.running, problem.terminal)]
    code = PlainCode(problem, names, [root for root in roots + constant_cost if root is not None])
    for requirement in problem.requirements:
        refusal = f"raise InputError({quoted(f'with these parameters, {requirement.fault}')})"
        code.writer.lines.append(Nested(f"if not {code(requirement.condition)}:", (refusal,)))
    items = [f"{key}={code(value)}" for key, value in fields.items() if value is not None]
    items.append(f"initial={as_tuple(_initial(state, code) for state in problem.states)}")
    controls = (
        ", ".join(f"{k}={code(v)}" for k, v in _limits(u).items()) for u in problem.controls
    )
    items.append(f"controls={as_tuple(f'Control({limits})' for limits in controls)}")
    items.append(f"every={as_tuple(map(code, every))}")
    if constant_cost != [ZERO, ZERO]:
        items.append(f"constant_cost={as_tuple(map(code, constant_cost))}")
    if problem.fit:
        items.append(f"free={as_tuple(_free(free, code) for free in problem.fit)}")
    if periods:
        entries = (f"{quoted(x.name)}: {as_tuple(map(code, uses))}" for x, uses in periods.items())
        items.append(f"periods={{{', '.join(entries)}}}")
    result = Listing("return Setup(", tuple((item, "") for item in items), ")")
    return code.function("setup(p)", "The time grid, the initial belief and the bounds.", result)


def table(
    problem: Problem, names: Names, terms: Table, signature: str, summary: str, cell: str
) -> Function:
    """The function that fills P or T. `cell` is how a kernel reads column {}."""
    roots = [_as_number(node) for node in terms.columns]
    code = PlainCode(problem, names, roots, terms.labels)
    items = tuple((code(root), cell.format(k)) for k, root in enumerate(roots))
    return code.function(signature, summary, Listing("return [", items, "]"))


def _as_number(node: Node) -> Node:
    if node.roles & {"weight", "width"}:
        return ZERO  # until the runtime writes it
    return apply("where", node, 1, 0) if is_condition(node) else node


def _constant_terms(cost: Node) -> Node:
    """The sum of those terms that depend on the parameters alone."""
    terms: dict[Node, Node] = {}
    for node in ordered([cost], is_constant):
        factors = {"mul": node.args, "div": node.args[1:]}.get(node.op, ())
        if is_constant(node):
            terms[node] = node
        elif node.op == "named":
            terms[node] = terms[node.args[0]]
        elif node.op in ("add", "sub", "neg") or any(map(is_constant, factors)):
            terms[node] = apply(node.op, *(terms[argument] for argument in node.args))
        else:
            terms[node] = ZERO
    return terms[cost]


def _limits(control: Control) -> dict[str, Node]:
    limits = {"min": control.min, "max": control.max, "initial": control.initial}
    return {key: value for key, value in limits.items() if value is not None}


def _free(free: Free, code: PlainCode) -> str:
    fields = [quoted(free.name)]
    for key, nodes in (("min", free.min), ("max", free.max)):
        if nodes:
            bound = code(nodes[0]) if len(set(nodes)) == 1 else _array(map(code, nodes), free.shape)
            fields.append(f"{key}={bound}")
    return f"Free({', '.join(fields)})"


def _initial(state: State, code: PlainCode) -> str:
    arguments = [code(argument) for argument in state.arguments]
    if state.distribution == "choice":
        half = len(arguments) // 2
        arguments = [as_tuple(arguments[:half]), as_tuple(arguments[half:])]
    return f"Initial({quoted(state.distribution)}, {as_tuple(arguments)})"


def _array(elements: Iterable[str], shape: Shape) -> str:
    items = list(elements)
    if not shape:
        return f"np.float64({items[0]})"
    if len(shape) == 2:
        items = [f"[{', '.join(items[k : k + shape[1]])}]" for k in range(0, len(items), shape[1])]
    return f"np.array([{', '.join(items)}])"


def _is_symbol(node: Node) -> bool:
    return node.op == "symbol"
