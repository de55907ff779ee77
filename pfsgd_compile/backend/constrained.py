"""Lower constraints, rates and decisions to a problem that has none, for the planner alone.

The variant takes the model's own step, as a discrete-time model, and adds to it:

- for each decision, a control that acts at the first step, and a constant state that keeps it;
- for each rate, a state that holds the control before;
- for each relation c <= 0, the cost penalty * hinge_area(c + shift, softness), and for c == 0 the
  cost penalty/2 (c + shift)^2;
- for each bound of a control, the cost -barrier * log(gap).

These are the terms of `pfsgd_runtime.optimise.lagrangian`. Their weights are columns of T that the
runtime writes, in the order that `pfsgd_runtime.contract.Limits` gives. A term is left out wherever
its penalty or the barrier is zero.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pfsgd_compile.backend.blocks import Equation, Output
from pfsgd_compile.backend.calculus import pull_back
from pfsgd_compile.backend.derive import Derivation
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, row
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.plain import PlainCode, as_tuple, quoted
from pfsgd_compile.backend.program import Function, Listing
from pfsgd_compile.backend.switches import at_a_time
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import (
    DT,
    ZERO,
    Node,
    T,
    apply,
    named,
    substitute,
    symbol,
    symbols,
    total,
    unnamed,
)
from pfsgd_compile.problem import Control, Problem, Relation, State, drift_of_map

SHORTEST_HORIZON = 1e-4  # as a share of the first guess; far above a constraint's tolerance

CHOOSING = symbol("weight", "choosing")  # 1 in the row where decisions are taken, else 0
CONTROL_STEP = symbol("weight", "control_step")  # dt times the substeps
BARRIER = symbol("weight", "barrier")
_GUESSED_DT = symbol("step", "guessed_dt")  # stands for dt where no decision must stretch it


class Row(NamedTuple):
    """A relation of the user's, or one that stands for a rate or for a bound that is decided."""

    name: str
    kind: str  # always, final, rate or bound
    relation: Relation
    probability: Node | None = None


class Variant:
    """The lowered `problem`, its `weights`, and the functions that only it has."""

    def __init__(self, derivation: Derivation) -> None:
        self._plain = plain = derivation.problem
        self._decided = set(plain.decided)
        self._rows = rows = list(self._all_rows())
        labels = [f"{each.name}_{k}" for k, each in enumerate(rows)]
        self._penalties = [symbol("weight", f"penalty_{label}") for label in labels]
        self._shifts = [symbol("weight", f"shift_{label}") for label in labels]
        self._softness = [symbol("weight", f"softness_{label}") for label in labels]
        self.weights = (
            *self._penalties,
            *self._shifts,
            *self._softness,
            CHOOSING,
            CONTROL_STEP,
            BARRIER,
        )

        self._kept = {d.name: symbol("state", f"{d.name}.kept") for d in plain.decisions}
        self._choices = {d.name: symbol("control", f"{d.name}.choice") for d in plain.decisions}
        self._rated = [u for u in plain.controls if u.rate is not None]
        states = [*plain.states]
        states += [State(_before(u).name, "fixed", (u.previous or ZERO,)) for u in self._rated]
        taken = {name: _if_choosing(self._choices[name], x) for name, x in self._kept.items()}
        self._in_step = self._deciding(taken) | self._starts(states)
        self._at_end = self._deciding(self._kept)
        self.problem = self._lowered(derivation, states, taken)

    def _is_decided(self, node: Node | None) -> bool:
        return node is not None and not self._decided.isdisjoint(symbols([node]))

    def _all_rows(self) -> Iterator[Row]:
        plain = self._plain
        for constraint in plain.constraints:
            kind = "final" if constraint.is_final else "always"
            for written in constraint.relations:
                left, right = at_a_time([written.left, written.right])
                relation = Relation(left, right, written.is_equality)
                yield Row(constraint.name, kind, relation, constraint.probability)
        for control, u in zip(plain.controls, control_symbols(plain), strict=True):
            if control.rate is not None:
                most = control.rate * CONTROL_STEP
                for change in (u - _before(control), _before(control) - u):
                    yield Row(f"{control.name}.rate", "rate", Relation(change, most))
            if control.min is not None and self._is_decided(control.min):
                yield Row(f"{control.name}.min", "bound", Relation(control.min, u))
            if control.max is not None and self._is_decided(control.max):
                yield Row(f"{control.name}.max", "bound", Relation(u, control.max))
        if self._is_decided(plain.time.horizon) and not self._is_horizon(plain.decisions):
            yield Row("time.horizon", "bound", Relation(SHORTEST_HORIZON * _GUESSED_DT, DT))

    def _is_horizon(self, decisions: Sequence[Control]) -> bool:
        horizon = unnamed(self._plain.time.horizon)
        return any(horizon is symbol("parameter", d.name) for d in decisions)

    def _deciding(self, values: Mapping[str, Node]) -> dict[Node, Node]:
        """What stands for each symbol that the decisions change, given their values."""
        plain = self._plain
        mapping = {symbol("parameter", name): value for name, value in values.items()}
        for parameter in plain.parameters:
            for name, value in zip(parameter.elements, parameter.values, strict=True):
                if name not in values and self._is_decided(value):
                    (decided,) = substitute([value], mapping)
                    mapping[symbol("parameter", name)] = named(f"{name}.decided", decided)
        if self._is_decided(horizon := plain.time.horizon):
            stretch = named("time.stretch", substitute([horizon], mapping)[0] / horizon)
            mapping |= {s: s * stretch for s in (T, DT, CONTROL_STEP)} | {_GUESSED_DT: DT}
            mapping |= {dw: dw * apply("sqrt", stretch) for dw in noise_symbols(plain)}
        return mapping

    def _starts(self, states: Sequence[State]) -> dict[Node, Node]:
        """A start that is decided moves there, at the first step, from where the guess put it."""
        chosen, mapping = self._deciding(self._choices), {}
        for state in states:
            if any(map(self._is_decided, state.arguments)):
                x = symbol("state", state.name)
                start = _moved(x, state, substitute(state.arguments, chosen))
                mapping[x] = named(f"{state.name}.now", _if_choosing(start, x))
        return mapping

    def _lowered(
        self, derivation: Derivation, states: list[State], taken: Mapping[str, Node]
    ) -> Problem:
        plain = self._plain
        moves = list(derivation.next_state.values())
        moves += [symbol("control", control.name) for control in self._rated]
        moves = [*substitute(moves, self._in_step), *taken.values()]
        states += [
            State(x.name, "fixed", (symbol("parameter", name),)) for name, x in self._kept.items()
        ]
        moved = zip((symbol("state", x.name) for x in states), moves, strict=True)

        terms = list(zip(self._rows, map(self._term, range(len(self._rows))), strict=True))
        running = total([derivation.step_cost, *(t for each, t in terms if each.kind != "final")])
        running += total(_barrier(self._control(control)) for control in plain.controls)
        terminal = total([plain.terminal, *(t for _, t in terms if "control" not in t.roles)])
        sensors = (
            replace(y, arguments=tuple(substitute(y.arguments, self._at_end)))
            for y in plain.observations
        )
        return replace(
            plain,
            time=replace(plain.time, integrator="discrete"),
            states=tuple(states),
            controls=(*map(self._control, plain.controls), *map(self._choice, plain.decisions)),
            drift=tuple(drift_of_map(x, to) for x, to in moved),
            diffusion={},  # the step has the noise in it, and need not be linear in it
            observations=tuple(sensors),
            running=substitute([running], self._in_step)[0] / DT,
            terminal=substitute([terminal], self._at_end)[0],
            constraints=(),
            decisions=(),
        )

    def _term(self, k: int) -> Node:
        relation, penalty = self._rows[k].relation, self._penalties[k]
        shifted = relation.value + self._shifts[k]
        area = apply("pow", shifted, 2) / 2
        if not relation.is_equality:
            area = apply("hinge_area", shifted, self._softness[k])
        # Selected, not multiplied by zero: a relation may be undefined where it does not apply.
        term = apply("where", _is_positive(penalty), penalty * area, ZERO)
        return named(f"{self._rows[k].name}.term{k}", term)

    def _control(self, control: Control) -> Control:
        low, high = (None if self._is_decided(b) else b for b in (control.min, control.max))
        return Control(control.name, low, high, control.initial)

    def _choice(self, decision: Control) -> Control:
        low, guess = decision.min, symbol("parameter", decision.name)
        if self._is_horizon([decision]):
            low = apply("max", low or ZERO, SHORTEST_HORIZON * guess)
        return Control(self._choices[decision.name].name, low, decision.max, guess)

    def kernels(self, start: Callable[[], KernelBuilder]) -> tuple[Function, ...]:
        relations = [each.relation for each in self._rows]
        lefts = substitute([relation.left for relation in relations], self._in_step)
        rights = substitute([relation.right for relation in relations], self._in_step)
        return self._values(start(), lefts, rights), self._adjoint(start(), lefts, rights)

    def _point(self) -> Sources:
        states, controls = state_symbols(self.problem), control_symbols(self.problem)
        return row("X", "0", states) | row("U", "0", controls)

    def _values(self, kernel: KernelBuilder, lefts: list[Node], rights: list[Node]) -> Function:
        equations = []
        for k, (each, left, right) in enumerate(zip(self._rows, lefts, rights, strict=True)):
            size = apply("max", apply("abs", left), apply("abs", right))
            outputs = [Output(left - right, f"out[0, {k}]"), Output(size, f"out[1, {k}]")]
            equations.append(Equation([f"{each.name}: {relation_text(each.relation)}"], outputs))
        block = kernel.block(equations, self._point(), "0")
        summary = "Each relation's left side less its right, and the size of the larger side."
        return kernel.finish("relations(P, T, U, X, out)", summary, block.lines() or ["pass"], [])

    def _adjoint(self, kernel: KernelBuilder, lefts: list[Node], rights: list[Node]) -> Function:
        factors = [symbol("factor", f"factor{k}") for k in range(len(lefts))]
        seeds = [
            (apply("where", apply("eq", factor, ZERO), ZERO, left - right), factor)
            for factor, left, right in zip(factors, lefts, rights, strict=True)
        ]
        sources, equations = self._point() | row("J", "0", factors), []
        for role, array, variables in (
            ("control", "G", control_symbols(self.problem)),
            ("state", "Y", state_symbols(self.problem)),
        ):
            slopes = pull_back(seeds, role, of="c")
            sums = [symbol("sum", f"{array}_{variable.name}") for variable in variables]
            sources |= row(array, "0", sums)
            outputs = [
                Output(before + slopes[variable], sources[before].code)
                for variable, before in zip(variables, sums, strict=True)
                if variable in slopes
            ]
            equations.append(Equation([f"By the {role}s"] * bool(outputs), outputs))
        block = kernel.block(equations, sources, "0")
        summary = "Add the gradient of the relations' sum, weighted by J, to G and to Y."
        signature = "relations_adjoint(P, T, U, X, J, G, Y)"
        return kernel.finish(signature, summary, block.lines() or ["pass"], [])

    def limits(self, names: Names) -> Function:
        plain = self._plain
        numbers = [each.probability for each in self._rows]
        numbers += [node for control in self._rated for node in (control.rate, control.previous)]
        code = PlainCode(plain, names, [node for node in numbers if node is not None])
        relations = []
        for each in self._rows:
            fields = [quoted(each.name), quoted(each.kind)]
            fields += ["is_equality=True"] * each.relation.is_equality
            fields += ["has_control=True"] * ("control" in each.relation.value.roles)
            fields += [f"probability={code(each.probability)}"] if each.probability else []
            relations.append(f"Relation({', '.join(fields)})")
        rates = (
            as_tuple([quoted(u.name), *(code(n) if n else "nan" for n in (u.rate, u.previous))])
            for u in self._rated
        )
        chosen = {decision.name for decision in plain.decisions}
        follow = [p.name for p in plain.parameters if p.elements[0] not in chosen]
        decided = {s.name.partition("[")[0] for s in self._decided}
        follow = [name for name in follow if name in decided]
        follow += ["time.horizon"] * self._is_decided(plain.time.horizon)
        items = {
            "relations": relations,
            "rates": [f"Rate{rate}" for rate in rates],
            "decisions": [quoted(decision.name) for decision in plain.decisions],
            "decided": [quoted(name) for name in follow],
        }
        lines = tuple((f"{key}={as_tuple(values)}", "") for key, values in items.items() if values)
        summary = "The relations, rates and decisions."
        return code.function("limits(p)", summary, Listing("return Limits(", lines, ")"))


def relation_text(relation: Relation) -> str:
    sign = "==" if relation.is_equality else "<="
    return f"{formula(relation.left)} {sign} {formula(relation.right)}"


def _barrier(control: Control) -> Node:
    u, low, high = symbol("control", control.name), control.min, control.max
    applies = _is_positive(BARRIER)
    if low and high:
        applies = apply("and", applies, apply("lt", low, high))
    gaps = [u - low] if low else []
    gaps += [high - u] if high else []
    return apply("where", applies, -BARRIER * total(apply("log", gap) for gap in gaps), ZERO)


def _is_positive(node: Node) -> Node:
    return apply("lt", ZERO, node)


def _before(control: Control) -> Node:
    return symbol("state", f"{control.name}.previous")


def _if_choosing(first: Node, later: Node) -> Node:
    return apply("where", _is_positive(CHOOSING), first, later)


def _moved(x: Node, state: State, arguments: Sequence[Node]) -> Node:
    """The draw with the same rank as x, once the distribution has these arguments."""
    if state.distribution == "fixed":
        return arguments[0]
    (old_first, old_second), (first, second) = state.arguments, arguments
    if state.distribution == "uniform":
        old_second, second = old_second - old_first, second - first
    elif state.distribution not in ("normal", "lognormal"):
        raise NotImplementedError(f"a decision in {state.distribution}")
    is_log = state.distribution == "lognormal"
    deviation = (apply("log", x) if is_log else x) - old_first
    if second is not old_second:
        deviation = deviation * (second / old_second)
    return apply("exp", first + deviation) if is_log else first + deviation
