"""From equations to functions made of lines."""

from dataclasses import replace

from pfsgd_compile.backend import particles, plain
from pfsgd_compile.backend.blocks import Table
from pfsgd_compile.backend.constrained import Variant
from pfsgd_compile.backend.curvature import curvature_kernels
from pfsgd_compile.backend.derive import Derivation, derive
from pfsgd_compile.backend.estimate import estimate_kernels
from pfsgd_compile.backend.hazards import hazards
from pfsgd_compile.backend.kernels import KernelBuilder
from pfsgd_compile.backend.names import Names
from pfsgd_compile.backend.paths import PathKernels
from pfsgd_compile.backend.program import Function, Program
from pfsgd_compile.backend.smoothing import Smoothing
from pfsgd_compile.graph import symbols
from pfsgd_compile.problem import Problem
from pfsgd_runtime.contract import Layout, Sensor

_CONSTANTS = "constants(p)", "The terms of parameters alone.", "P[{}]"
_TIME_TERMS = "time_terms(t, dt, p)", "The terms of time, for every step at once.", "T[i, {}]"
_SENSOR_TERMS = "sensor_terms(t, dt, p)", "The same, for every measurement time.", "T[0, {}]"
_NOT_FOR_PLANNING = ("backward_paper", "log_likelihood", "hazards")


def lower(derivation: Derivation) -> Program:
    program = _program(derivation)
    if not derivation.problem.has_limits:
        return program
    variant = Variant(derivation)
    inner = _program(derive(variant.problem), variant)
    kernels, functions = (
        tuple(each for each in part if each.name not in _NOT_FOR_PLANNING)
        for part in (inner.kernels, inner.functions)
    )
    return replace(
        program, variants={"constrained": replace(inner, kernels=kernels, functions=functions)}
    )


def _program(derivation: Derivation, variant: Variant | None = None) -> Program:
    problem = derivation.problem
    names = user_names(problem)
    constants, time_terms, sensor_terms = Table(), Table(), Table()
    for weight in variant.weights if variant else ():
        time_terms.column(weight)
    smoothing = Smoothing(derivation.written)
    for width in smoothing.widths.values():
        constants.column(width)

    def start() -> KernelBuilder:
        return KernelBuilder(names, constants, time_terms)

    paths = PathKernels(derivation, start)
    kernels = (
        *paths.functions(),
        particles.advance(derivation, start()),
        particles.log_likelihood(problem, KernelBuilder(names, constants, sensor_terms)),
        particles.sensors(problem, KernelBuilder(names, constants, sensor_terms)),
        *curvature_kernels(derivation, start),
        *(variant.kernels(start) if variant else ()),
    )
    estimates, estimates_kept = estimate_kernels(
        derivation, start, lambda: KernelBuilder(names, constants, sensor_terms)
    )
    kept, smoothed = max(len(paths.kept), estimates_kept), tuple[Function, ...]()
    if smoothing.widths:
        rounded = derive(smoothing.problem())
        paths = PathKernels(rounded, start)
        kept = max(kept, len(paths.kept))
        smoothed = (smoothing.kernel(start()), *paths.exact(), *curvature_kernels(rounded, start))
    functions = (
        plain.parameters(problem, names),
        plain.setup(problem, names, derivation.structure.periods),
        plain.table(problem, names, constants, *_CONSTANTS),
        plain.table(problem, names, time_terms, *_TIME_TERMS),
        plain.table(problem, names, sensor_terms, *_SENSOR_TERMS),
        hazards(derivation.written, names),
        *([variant.limits(names)] if variant else []),
    )
    layout = _layout(derivation, kept)._replace(kinks=len(smoothing.widths))
    return Program(layout, (*kernels, *estimates), functions, smoothed=smoothed)


def user_names(problem: Problem) -> Names:
    """Names for all that the user declared, which temporaries must then avoid."""
    names = Names()
    names.declare(
        [
            *(("state", state.name) for state in problem.states),
            *(("control", control.name) for control in problem.controls),
            *(("parameter", parameter.name) for parameter in problem.parameters),
            *(("definition", name) for group in problem.definitions for name in group.elements),
            *(("noise", name) for name in problem.noises),
        ]
    )
    return names


def _layout(derivation: Derivation, kept: int) -> Layout:
    problem, structure = derivation.problem, derivation.structure
    first = {group.name: group.elements[0] for group in problem.groups["observations"]}
    in_dynamics = set(symbols(problem.coefficients))
    in_sensors = set(symbols(problem.sensor_arguments))
    in_model = in_dynamics | in_sensors
    needed = [each for each in problem.inputs if each.default is None]
    return Layout(
        name=problem.name,
        description=problem.description,
        states=tuple(state.name for state in problem.states),
        controls=tuple(control.name for control in problem.controls),
        noises=problem.noises,
        sensors=tuple(Sensor(sensor.name, sensor.distribution) for sensor in problem.observations),
        integrator=problem.time.integrator,
        kept=kept,
        angles=tuple(state.name for state in structure.angles),
        constant_states=tuple(state.name for state in structure.constant),
        noiseless_states=tuple(state.name for state in structure.noiseless),
        solver=dict(problem.solver),
        log=dict(problem.log),
        resets={state.name: first[state.reset] for state in problem.states if state.reset},
        inputs=tuple(each.name for each in problem.inputs),
        required_inputs=tuple(each.name for each in needed if each.given in in_model),
        planning_inputs=tuple(each.name for each in needed if each.given not in in_model),
        dynamics_inputs=tuple(each.name for each in problem.inputs if each.given in in_dynamics),
        sensor_inputs=tuple(each.name for each in problem.inputs if each.given in in_sensors),
    )
