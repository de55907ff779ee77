"""The kernels that take many particles through one step: `advance`, `log_likelihood`, `sensors`."""

import operator
from dataclasses import replace

from pfsgd_compile.backend import captions
from pfsgd_compile.backend.blocks import Block, Equation, Output, Source
from pfsgd_compile.backend.derive import Derivation
from pfsgd_compile.backend.equations import in_place_step
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, row
from pfsgd_compile.backend.program import Function, Nested
from pfsgd_compile.backend.restarts import Restarts
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.frontend.distributions import JOINT
from pfsgd_compile.graph import DT, Node, apply, named, symbol, total
from pfsgd_compile.problem import Observation, Problem
from pfsgd_runtime.contract import SENSOR_ARGUMENTS


def advance(derivation: Derivation, kernel: KernelBuilder) -> Function:
    problem = derivation.problem
    if problem.time.integrator == "discrete":  # two rows of a log at one time have no step between
        still, moved = Restarts(problem).at_start({x: x for x in derivation.next_state}), {}
        for x, value in derivation.next_state.items():
            moved[x] = apply("where", apply("lt", 0, DT), value, still[x])
        derivation = replace(derivation, next_state=moved)
    equations = in_place_step(derivation)
    sources = _particle(problem) | row("dW", "block", noise_symbols(problem))
    summary = "Move each particle by one step."
    return _loop(
        kernel, "advance(blocks, P, T, U, dW, X)", summary, kernel.block(equations, sources, "0")
    )


def log_likelihood(problem: Problem, kernel: KernelBuilder) -> Function:
    sources, equations, terms = _particle(problem), [], []
    for k, (sensor, given) in enumerate(zip(problem.observations, _given(problem), strict=True)):
        y, code = symbol("measurement", sensor.name), f"measured[{k}]"
        sources[y] = Source(f"splat({code})" if sensor.distribution == JOINT else code, fixed=True)
        density = apply(f"{given.distribution}_logpdf", y, *given.arguments)
        terms.append(named(f"log_p_{sensor.name}", density))
        equations.append(Equation([captions.sensor(sensor)], [Output(terms[-1])]))
    equations.append(Equation([], [Output(total(terms), "out[block]")]))
    signature = "log_likelihood(blocks, P, T, U, X, measured, out)"
    summary = "The log density of the measurements at each particle. A missing one adds zero."
    return _loop(kernel, signature, summary, kernel.block(equations, sources, "0"))


def sensors(problem: Problem, kernel: KernelBuilder) -> Function:
    sources, equations = _particle(problem), []
    for k, (sensor, given) in enumerate(zip(problem.observations, _given(problem), strict=True)):
        place = SENSOR_ARGUMENTS * (k + 1) - 1
        sources[symbol("measurement", sensor.name)] = Source(f"out[block, {place}]")
        columns = enumerate(given.arguments, start=SENSOR_ARGUMENTS * k)
        outputs = [Output(value, f"out[block, {column}]") for column, value in columns]
        equations.append(Equation([captions.sensor(sensor)], outputs))
    summary = "The arguments of each measurement's distribution, at each particle."
    block = kernel.block(equations, sources, "0")
    return _loop(kernel, "sensors(blocks, P, T, U, X, out)", summary, block)


def _given(problem: Problem) -> list[Observation]:
    """The sensors, each part of a multivariate normal being a normal given the earlier readings.

    This is Cholesky's elimination, in which a missing reading has no weight.
    """
    given, pivots = [], list[tuple[list[Node], Node, Node]]()
    for sensor in problem.observations:
        if sensor.distribution != JOINT:
            given.append(sensor)
            continue
        mean, *covariances, variance = sensor.arguments
        pivots, left = pivots[: len(covariances)], list[Node]()
        for covariance, (gains, weight, miss) in zip(covariances, pivots, strict=True):
            left.append(covariance - total(map(operator.mul, gains, left)))
            mean = mean + left[-1] * weight * miss
            variance = variance - left[-1] * weight * left[-1]
        y = symbol("measurement", sensor.name)
        present = apply("eq", y, y)
        gains = [c * w for c, (_, w, _) in zip(left, pivots, strict=True)]
        weight, miss = (apply("where", present, value, 0) for value in (1 / variance, y - mean))
        pivots.append((gains, weight, miss))
        given.append(
            replace(sensor, distribution="normal", arguments=(mean, apply("sqrt", variance)))
        )
    return given


def _particle(problem: Problem) -> Sources:
    return row("X", "block", state_symbols(problem)) | row("U", "0", control_symbols(problem))


def _loop(kernel: KernelBuilder, signature: str, summary: str, block: Block) -> Function:
    loop = Nested("for block in range(blocks):", tuple(block.lines()))
    return kernel.finish(signature, summary, [loop], [block])
