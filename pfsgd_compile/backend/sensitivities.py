"""The module that `fit` needs: a model's linearisation, and its derivatives by some parameters.

`pfsgd_runtime.filtering.kalman` describes the module. It is generated only when a fit asks for it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.backend import plain
from pfsgd_compile.backend.blocks import Equation, Output, Source, Table
from pfsgd_compile.backend.calculus import gradient, push_forward
from pfsgd_compile.backend.derive import derive
from pfsgd_compile.backend.emit import function_text, with_imports
from pfsgd_compile.backend.kernels import KernelBuilder
from pfsgd_compile.backend.lower import user_names
from pfsgd_compile.backend.moments import MOMENTS, SCORES
from pfsgd_compile.backend.program import Function
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.frontend.distributions import JOINT, SENSORS, covariances, stand_in
from pfsgd_compile.graph import (
    DT,
    ONE,
    ZERO,
    Node,
    apply,
    ordered,
    substitute,
    symbol,
    symbols,
    total,
)
from pfsgd_compile.problem import Observation, Problem
from pfsgd_runtime.errors import InputError

Entries = dict[tuple[int, int], Node]  # of a matrix, with zeros left out
Dual = tuple[Node, Node]  # a value and its tangent

_CERTAIN, _AFFINE, _NONLINEAR = range(3)  # in the noises and the uncertain states
_GAUSSIAN_STARTS = ("fixed", "normal", JOINT)


class _Reading(NamedTuple):
    residual: Node
    variance: Node
    density: Dual  # all of the log density if `is_certain`, and else what a Gaussian's lacks
    location: Node
    is_certain: bool
    is_exact: bool
    is_logarithmic: bool


def sensitivities(
    problem: Problem, free: Sequence[str], given: Collection[str], zeros: Collection[str]
) -> str:
    """The module's text, for these free elements of parameters.

    The parameters in `given` no longer follow the file's formulas. The elements in `zeros` are
    zero now, which may take away a noise or a nonlinear term and so make the likelihood exact.
    """
    return _Linearised(problem, free, given, zeros).source()


class _Linearised:
    def __init__(
        self, problem: Problem, free: Sequence[str], given: Collection[str], zeros: Collection[str]
    ) -> None:
        derivation = derive(problem)
        self.problem, self.states = derivation.problem, state_symbols(problem)
        self.free = [symbol("parameter", name) for name in free]
        self.formulas = _formulas(problem, self.free, given, zeros)
        _refuse_structural(problem, self.free, self.formulas)
        self.tangents = {s: symbol("tangent", f"d_{s.name}") for s in (*self.states, *self.free)}
        self.moved = self._resolved(derivation.next_state[x] for x in self.states)
        self.moments = [
            self._resolved(MOMENTS[x.distribution](*x.arguments)) for x in problem.states
        ]
        self.uncertain = self._uncertain()

    def _resolved(self, roots: Iterable[Node]) -> list[Node]:
        return substitute(roots, self.formulas)

    def _uncertain(self) -> dict[Node, int]:
        """The states that a noise or a random start reaches, and their rows of the covariance."""
        starts = zip(self.states, self.moments, strict=True)
        reached = {x for x, (_, variance) in starts if variance is not ZERO}
        reached.update(noise_symbols(self.problem))
        uses = {x: set(symbols([moved])) for x, moved in zip(self.states, self.moved, strict=True)}
        while more := {x for x in self.states if x not in reached and uses[x] & reached}:
            reached |= more
        return {x: k for k, x in enumerate(x for x in self.states if x in reached)}

    def _degree(self, roots: Sequence[Node]) -> int:
        degrees: dict[Node, int] = {}
        for node in ordered(roots):
            parts = [degrees[argument] for argument in node.args]
            if not parts:
                degrees[node] = node in self.uncertain or "noise" in node.roles
            elif node.op == "mul":
                degrees[node] = min(sum(parts), _NONLINEAR)
            else:
                fixed = {"div": parts[1:], "where": parts[:1]}.get(node.op, parts)
                is_linear = node.op in ("add", "sub", "neg", "named") or not any(fixed)
                degrees[node] = max(parts) if is_linear else _NONLINEAR
        return max((degrees[root] for root in roots), default=_CERTAIN)

    def _jacobian(self, rows: Mapping[int, Node]) -> Entries:
        return {
            (i, self.uncertain[x]): slope
            for i, value in rows.items()
            for x, slope in gradient(value, "F", "state").items()
            if x in self.uncertain
        }

    def _start(self) -> Entries:
        row = [self.uncertain.get(x, -1) for x in self.states]
        given = covariances(self.problem.states)
        entries = dict(zip(given, self._resolved(given.values()), strict=True))
        entries |= {(j, j): variance for j, (_, variance) in enumerate(self.moments)}
        return _nonzero({(row[i], row[j]): value for (i, j), value in entries.items()})

    def _step(self) -> tuple[list[Node], Entries, Entries]:
        """With no noise: the next state, its Jacobian, and the covariance that the noise adds."""
        quiet = dict.fromkeys(noise_symbols(self.problem), ZERO)
        moved = dict(zip(self.states, self.moved, strict=True))
        gains = [gradient(moved[x], "F", "noise") for x in self.uncertain]
        gains = [dict(zip(g, substitute(g.values(), quiet), strict=True)) for g in gains]
        added = {
            (i, j): total(a[dw] * b[dw] for dw in a if dw in b) * DT
            for i, a in enumerate(gains)
            for j, b in enumerate(gains[: i + 1])
        }
        means = dict(zip(self.states, substitute(self.moved, quiet), strict=True))
        jacobian = self._jacobian({i: means[x] for x, i in self.uncertain.items()})
        return list(means.values()), jacobian, _nonzero(added)

    def _reading(self, sensor: Observation) -> _Reading:
        y, arguments = symbol("measurement", sensor.name), self._resolved(sensor.arguments)
        gaussian, is_joint = stand_in(sensor.distribution, arguments), sensor.distribution == JOINT
        residual = (apply("log", y) if gaussian.logarithmic else y) - gaussian.location
        residual = apply("wrap", residual) if gaussian.wraps else residual
        is_certain = self._degree(arguments) == _CERTAIN and not is_joint
        density = -apply("log", y) if gaussian.logarithmic else ZERO, ZERO
        if is_certain:
            scores = SCORES[sensor.distribution](y, *arguments)
            pairs = zip(scores, push_forward(arguments, self.tangents), strict=True)
            # Where an argument stands still its score may be infinite, as at a rate of zero.
            slope = total(apply("where", apply("eq", d, 0), 0, score * d) for score, d in pairs)
            density = apply(f"{sensor.distribution}_logpdf", y, *arguments), slope
        is_exact = is_certain or (
            (gaussian.exact or gaussian.logarithmic or is_joint)
            and self._degree(arguments[:1]) <= _AFFINE
            and self._degree(arguments[1:]) == _CERTAIN
        )
        variance = arguments[-1] if is_joint else gaussian.spread * gaussian.spread
        facts = is_certain, is_exact, gaussian.logarithmic
        return _Reading(residual, variance, density, gaussian.location, *facts)

    def _sense(self, readings: Sequence[_Reading]) -> tuple[list[Dual], Entries, Entries]:
        """Correlated noises become further rows of the covariance, read with no more noise."""
        sensors = self.problem.observations
        joint = [k for k, sensor in enumerate(sensors) if sensor.distribution == JOINT]
        row = {k: len(self.uncertain) + place for place, k in enumerate(joint)}
        given = covariances(sensors)
        shared = dict(zip(given, self._resolved(given.values()), strict=True))
        shared |= {(k, k): readings[k].variance for k in joint}
        jacobian = self._jacobian({k: reading.location for k, reading in enumerate(readings)})
        jacobian |= {(k, row[k]): ONE for k in joint}
        outputs = []
        for k, reading in enumerate(readings):
            own = ZERO if k in row else reading.variance
            outputs += [*self._duals([reading.residual, own]), reading.density]
        covariance = _nonzero({(row[i], row[j]): value for (i, j), value in shared.items()})
        return outputs, dict(sorted(jacobian.items())), covariance

    def _spreads(self) -> list[int]:
        """The free parameters that would, at zero, leave a sensor with no spread."""
        spreads = []
        for sensor in self.problem.observations:
            family = SENSORS[sensor.distribution]
            named = zip(family.arguments, sensor.arguments, strict=False)
            spreads += [argument for name, argument in named if name in family.positive]
            spreads += sensor.arguments[-1:] if sensor.distribution == JOINT else ()
        spreads = self._resolved(spreads)
        return [k for k, p in enumerate(self.free) if ZERO in substitute(spreads, {p: ZERO})]

    def _duals(self, values: Iterable[Node]) -> list[Dual]:
        values = list(values)
        return list(zip(values, push_forward(values, self.tangents), strict=True))

    def _kernel(
        self, kernel: KernelBuilder, signature: str, summary: str, outputs: Sequence[Dual]
    ) -> Function:
        held = [*control_symbols(self.problem), *(self.tangents[p] for p in self.free)]
        sources = {node: Source(f"U[0, {j}]") for j, node in enumerate(held)}
        for j, x in enumerate(self.states):
            sources |= {x: Source(f"X[{j}, 0]"), self.tangents[x]: Source(f"X[{j}, 1]")}
        for k, sensor in enumerate(self.problem.observations):
            sources[symbol("measurement", sensor.name)] = Source(f"splat(measured[{k}])")
        stores = [
            Output(value, f"out[{k}, {part}]")
            for k, dual in enumerate(outputs)
            for part, value in enumerate(dual)
            if value is not ZERO or k == part == 0  # the rest stay zero, and no kernel is empty
        ]
        block = kernel.block([Equation([], stores)], sources, "0")
        return kernel.finish(signature, summary, block.lines(), [block])

    def source(self) -> str:
        problem, names = self.problem, user_names(self.problem)
        readings = [self._reading(sensor) for sensor in problem.observations]
        start, (means, transition, added) = self._start(), self._step()
        sensed, observation, shared = self._sense(readings)
        constants, on_steps, on_readings = Table(), Table(), Table()
        kernels = (
            self._kernel(
                KernelBuilder(names, constants, Table()),
                "start(blocks, P, T, U, X, out)",
                "The initial mean and covariance.",
                self._duals([*(mean for mean, _ in self.moments), *start.values()]),
            ),
            self._kernel(
                KernelBuilder(names, constants, on_steps),
                "step(blocks, P, T, U, X, out)",
                "The next mean, its Jacobian, and the covariance that the noise adds.",
                self._duals([*means, *transition.values(), *added.values()]),
            ),
            self._kernel(
                KernelBuilder(names, constants, on_readings),
                "sense(blocks, P, T, U, X, measured, out)",
                "Each residual, variance and log density; their Jacobian; shared noise.",
                [*sensed, *self._duals([*observation.values(), *shared.values()])],
            ),
        )
        tables = (
            plain.table(problem, names, constants, "constants(p)", "P.", "P[{}]"),
            plain.table(problem, names, on_steps, "time_terms(t, dt, p)", "T.", "T[0, {}]"),
            plain.table(problem, names, on_readings, "sensor_terms(t, dt, p)", "T.", "T[0, {}]"),
        )
        starts = zip(problem.states, self.moments, strict=True)
        structure = {
            "uncertain": [j for j, x in enumerate(self.states) if x in self.uncertain],
            "start": list(start),
            "transition": list(transition),
            "added": list(added),
            "observation": list(observation),
            "shared": list(shared),
            "certain": [reading.is_certain for reading in readings],
            "logarithmic": [reading.is_logarithmic for reading in readings],
            "spreads": self._spreads(),
            "exact": self._degree(self.moved) <= _AFFINE
            and all(reading.is_exact for reading in readings)
            and all(x.distribution in _GAUSSIAN_STARTS or m[1] is ZERO for x, m in starts),
        }
        parts = [f"STRUCTURE = {structure!r}", *(f"@kernel\n{function_text(k)}" for k in kernels)]
        return with_imports("\n\n\n".join([*parts, *map(function_text, tables)]))


def _nonzero(entries: Entries) -> Entries:
    return {index: value for index, value in entries.items() if value is not ZERO}


def _formulas(
    problem: Problem, free: Collection[Node], given: Collection[str], zeros: Collection[str]
) -> dict[Node, Node]:
    """What stands for each parameter that follows a free one, and for each that stays zero."""
    formulas: dict[Node, Node] = {}
    for parameter in problem.parameters:
        values = substitute(parameter.values, formulas)
        for name, value in zip(parameter.elements, values, strict=True):
            element = symbol("parameter", name)
            if parameter.name not in given and any(s in free for s in symbols([value])):
                formulas[element] = value
            elif name in zeros and element not in free:
                formulas[element] = ZERO
    return formulas


def _refuse_structural(
    problem: Problem, free: Sequence[Node], formulas: Mapping[Node, Node]
) -> None:
    time = problem.time
    fixed = [time.horizon, time.steps, time.substeps, *(y.every for y in problem.observations)]
    fixed += [
        symbol("parameter", e) for p in problem.parameters if p.structural for e in p.elements
    ]
    for element in symbols(substitute(fixed, formulas)):
        if element in free:
            raise InputError(
                f"parameter {element.name!r} sets a size, the time grid or a solver setting, and "
                "so cannot be fitted; give that use a parameter of its own"
            )
