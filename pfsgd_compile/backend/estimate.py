"""The kernels that carry an estimate m beside each path of a feedback plan, and their adjoints.

The estimate takes the model's step with no noise, and is corrected by the innovation: what each
sensor's Gaussian stand-in reads at the true state, less what it would read at the estimate.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pfsgd_compile.backend import captions
from pfsgd_compile.backend.blocks import Equation, Output, Source
from pfsgd_compile.backend.calculus import pull_back
from pfsgd_compile.backend.derive import Derivation, derive
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, rewritten, row
from pfsgd_compile.backend.paths import PathKernels
from pfsgd_compile.backend.program import Assignment, Comment, Function, Line, Nested
from pfsgd_compile.backend.terms import adjoint_of, control_symbols, noise_symbols, state_symbols
from pfsgd_compile.frontend.distributions import stand_in
from pfsgd_compile.graph import ZERO, Node, apply, substitute, symbol
from pfsgd_compile.problem import Problem

_PREDICT = "Move the estimates of a feedback plan by the model's step, with no noise."
_PREDICT_ADJOINT = (
    "Carry the estimates' adjoint Y back through `predict`. G[i] is its slope by U[i]."
)
_INNOVATIONS = """Compare each sensor at the true state and at the estimate.

With g the location and s the spread of the sensor's Gaussian stand-in:

    out[0] = g(X) - g(estimate)
    out[1] = s(X)"""
_INNOVATIONS_ADJOINT = """The slopes of weights . (g(X) + s(X) draws - g(estimate)).

They are Y[0] by the true state, Y[1] by the estimate, and G[0] by the controls."""


class Innovation(NamedTuple):
    """A sensor's reading is `residual + spread * draw` above what the estimate predicts."""

    name: str
    residual: Node
    spread: Node
    wraps: bool  # the residual is an angle


def estimate_symbols(problem: Problem) -> list[Node]:
    return [symbol("estimate", f"m_{state.name}") for state in problem.states]


def innovations_of(problem: Problem) -> list[Innovation]:
    at_estimate = dict(zip(state_symbols(problem), estimate_symbols(problem), strict=True))
    gaussians = [stand_in(y.distribution, y.arguments) for y in problem.observations]
    expected = substitute((gaussian.location for gaussian in gaussians), at_estimate)
    return [
        Innovation(sensor.name, gaussian.location - location, gaussian.spread, gaussian.wraps)
        for sensor, gaussian, location in zip(
            problem.observations, gaussians, expected, strict=True
        )
    ]


def innovation_slopes(problem: Problem) -> dict[Node, Node]:
    """Those of the innovations times their weights, by each state, estimate and control."""
    seeds = []
    for innovation, weight, draw in zip(innovations_of(problem), *_factors(problem), strict=True):
        seeds += [(innovation.residual, weight), (innovation.spread, weight * draw)]
    slopes: dict[Node, Node] = {}
    for role in ("state", "estimate", "control"):
        slopes |= pull_back(seeds, role, of="w")
    return slopes


def _factors(problem: Problem) -> tuple[list[Node], list[Node]]:
    names = [sensor.name for sensor in problem.observations]
    return [symbol("adjoint", f"w_{y}") for y in names], [symbol("draw", f"e_{y}") for y in names]


class _Prediction(PathKernels):
    """The path kernels of the problem with no noise and no cost, less what those would need."""

    def functions(self) -> tuple[Function, ...]:
        forward = self._forward()
        loop = next(k for k, line in enumerate(forward.body) if isinstance(line, Nested))
        body = tuple(line for line in forward.body[: loop + 1] if not _starts_cost(line))
        predict = Function("predict(steps, P, T, U, X, kept)", _PREDICT, body, forward.operations)
        return predict, self._adjoint_kernel()

    def _adjoint_kernel(self) -> Function:
        kernel = self._start()
        loads = [kernel.carry(adjoint_of(x), f"Y[{j}]") for j, x in enumerate(self._states)]
        step = kernel.block(rewritten(self._adjoint, self._kept_symbols), self._at_step(), "i")
        loop = Nested("for i in range(steps - 1, -1, -1):", tuple(step.lines()))
        stores = (Assignment(load.value, load.target) for load in loads)
        body: list[Line] = [*loads, loop, Comment(""), *stores]
        signature = "predict_adjoint(steps, P, T, U, X, kept, G, Y)"
        return kernel.finish(signature, _PREDICT_ADJOINT, body, [step])


def _starts_cost(line: Line) -> bool:
    return isinstance(line, Assignment) and line.value == "splat(0.0)"


def estimate_kernels(
    derivation: Derivation,
    on_steps: Callable[[], KernelBuilder],
    on_readings: Callable[[], KernelBuilder],
) -> tuple[tuple[Function, ...], int]:
    """The four kernels, and the width of `kept` that they need. None if nothing can be fed back."""
    written = derivation.written
    if not (written.controls and written.observations):
        return (), 0
    drift = tuple(substitute(written.drift, dict.fromkeys(noise_symbols(written), ZERO)))
    noise_free = derive(replace(written, drift=drift, diffusion={}, running=ZERO, terminal=ZERO))
    prediction = _Prediction(noise_free, on_steps)
    sensors = _innovations(derivation, on_readings()), _adjoint(derivation.problem, on_readings())
    return (*prediction.functions(), *sensors), len(prediction.kept)


def _first_row(array: str, symbols: list[Node]) -> Sources:
    """These kernels have no loop, so each value is read where it is first used."""
    return {node: Source(source.code) for node, source in row(array, "0", symbols).items()}


def _point(problem: Problem, estimate: str) -> Sources:
    return (
        _first_row("U", control_symbols(problem))
        | _first_row("X", state_symbols(problem))
        | _first_row(estimate, estimate_symbols(problem))
    )


def _innovations(derivation: Derivation, kernel: KernelBuilder) -> Function:
    problem, equations = derivation.problem, []
    estimate = kernel.scope.names.fresh("estimate")
    for k, (_, residual, spread, wraps) in enumerate(innovations_of(problem)):
        values = apply("wrap", residual) if wraps else residual, spread
        outputs = [Output(value, f"out[{part}, {k}]") for part, value in enumerate(values)]
        equations.append(Equation([captions.sensor(derivation.written.observations[k])], outputs))
    block = kernel.block(equations, _point(problem, estimate), "0")
    signature = f"innovations(P, T, U, X, {estimate}, out)"
    return kernel.finish(signature, _INNOVATIONS, block.lines(), [block])


def _adjoint(problem: Problem, kernel: KernelBuilder) -> Function:
    estimate, weights, draws = map(kernel.scope.names.fresh, ("estimate", "weights", "draws"))
    sources, slopes = _point(problem, estimate), innovation_slopes(problem)
    for array, symbols in zip((weights, draws), _factors(problem), strict=True):
        sources |= _first_row(array, symbols)
    parts = (
        ("By the true state", "Y[0, {}]", state_symbols(problem)),
        ("By the estimate", "Y[1, {}]", estimate_symbols(problem)),
        ("By the controls", "G[0, {}]", control_symbols(problem)),
    )
    equations = [
        Equation(
            [caption], [Output(slopes.get(by, ZERO), to.format(j)) for j, by in enumerate(bys)]
        )
        for caption, to, bys in parts
    ]
    block = kernel.block(equations, sources, "0")
    signature = f"innovations_adjoint(P, T, U, X, {estimate}, {weights}, {draws}, G, Y)"
    return kernel.finish(signature, _INNOVATIONS_ADJOINT, block.lines(), [block])
