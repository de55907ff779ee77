"""The kernels that take many particles through one step: `advance`, `log_likelihood`, `sensors`."""

from pfsgd_compile.backend import captions
from pfsgd_compile.backend.blocks import Block, Equation, Output, Source
from pfsgd_compile.backend.derive import Derivation
from pfsgd_compile.backend.equations import in_place_step
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, row
from pfsgd_compile.backend.program import Function, Nested
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import apply, named, symbol, total
from pfsgd_compile.problem import Problem
from pfsgd_runtime.contract import SENSOR_ARGUMENTS


def advance(derivation: Derivation, kernel: KernelBuilder) -> Function:
    problem = derivation.problem
    equations = in_place_step(derivation)
    sources = _particle(problem) | row("dW", "block", noise_symbols(problem))
    summary = "Move each particle by one step."
    return _loop(
        kernel, "advance(blocks, P, T, U, dW, X)", summary, kernel.block(equations, sources, "0")
    )


def log_likelihood(problem: Problem, kernel: KernelBuilder) -> Function:
    sources, equations, terms = _particle(problem), [], []
    for k, sensor in enumerate(problem.observations):
        y = symbol("measurement", sensor.name)
        sources[y] = Source(f"measured[{k}]", fixed=True)
        density = apply(f"{sensor.distribution}_logpdf", y, *sensor.arguments)
        terms.append(named(f"log_p_{sensor.name}", density))
        equations.append(Equation([captions.sensor(sensor)], [Output(terms[-1])]))
    equations.append(Equation([], [Output(total(terms), "out[block]")]))
    signature = "log_likelihood(blocks, P, T, U, X, measured, out)"
    summary = "The log density of the measurements at each particle. A missing one adds zero."
    return _loop(kernel, signature, summary, kernel.block(equations, sources, "0"))


def sensors(problem: Problem, kernel: KernelBuilder) -> Function:
    equations = []
    for k, sensor in enumerate(problem.observations):
        columns = enumerate(sensor.arguments, start=SENSOR_ARGUMENTS * k)
        outputs = [Output(value, f"out[block, {column}]") for column, value in columns]
        equations.append(Equation([captions.sensor(sensor)], outputs))
    summary = "The arguments of each measurement's distribution, at each particle."
    block = kernel.block(equations, _particle(problem), "0")
    return _loop(kernel, "sensors(blocks, P, T, U, X, out)", summary, block)


def _particle(problem: Problem) -> Sources:
    return row("X", "block", state_symbols(problem)) | row("U", "0", control_symbols(problem))


def _loop(kernel: KernelBuilder, signature: str, summary: str, block: Block) -> Function:
    loop = Nested("for block in range(blocks):", tuple(block.lines()))
    return kernel.finish(signature, summary, [loop], [block])
