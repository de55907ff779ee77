"""The equations of the method, written out for one problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pfsgd_compile.backend import integrators
from pfsgd_compile.backend.calculus import gradient, pull_back
from pfsgd_compile.backend.integrators import AdjointStage, Method, Stage
from pfsgd_compile.backend.structure import Structure, structure_of
from pfsgd_compile.backend.terms import adjoint_of, control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import DT, ONE, ZERO, Node, substitute, symbol
from pfsgd_compile.problem import Problem

Vector = Mapping[Node, Node]  # by state or by control
Diffusion = Mapping[tuple[Node, Node], Node]  # by state and noise


class Products(NamedTuple):
    """The two parts of an adjoint equation or of a gradient, with zeros left out."""

    drift: Vector  # b^T Y + f, differentiated
    noise: Vector  # sigma^T Z dt, differentiated


@dataclass(frozen=True)
class Derivation:
    """In terms of t_i, X_i, u_i and dW_i, and of the symbols Y and Z. Z stands for Z dt."""

    problem: Problem
    structure: Structure
    stages: tuple[Stage, ...]
    next_state: Vector  # X_{i+1}
    step_cost: Node  # the running cost of one step
    final_adjoint: Vector  # Y_N = h_x
    z: Mapping[Node, Node]  # each symbol Z, and its value Y_{i+1} dW_i
    by_state: Products
    by_control: Products
    adjoint_stages: tuple[AdjointStage, ...]
    adjoint: Vector  # the exact Y_i, from Y = Y_{i+1}
    gradient: Vector  # the exact Psi_i dt, likewise, for every control


def derive(problem: Problem) -> Derivation:
    states, controls = state_symbols(problem), control_symbols(problem)
    noises = noise_symbols(problem)
    drift = dict(zip(states, problem.drift, strict=True))
    sigma = {(states[i], noises[k]): entry for (i, k), entry in problem.diffusion.items()}
    method = integrators.METHODS[problem.time.integrator]
    stages = integrators.forward_stages(method, drift, problem.running)

    by_state, by_control = _products(problem, drift, sigma)
    z_values = {_z_symbol(x, dw): adjoint_of(x) * dw for x, dw in sigma}
    noise_terms = {**by_state.noise, **by_control.noise}
    noise = dict(zip(noise_terms, substitute(noise_terms.values(), z_values), strict=True))
    backward = integrators.backward_stages(method, stages, by_state.drift, by_control.drift)

    def change(start: Node, by: Node) -> Node:
        slopes = (s.by_state.get(by) or s.by_control.get(by, ZERO) for s in backward)
        return start + integrators.increment(method, slopes) + noise.get(by, ZERO)

    h_x = gradient(problem.terminal, "h", "state")
    return Derivation(
        problem=problem,
        structure=structure_of(problem),
        stages=stages,
        next_state=_next_state(method, stages, sigma),
        step_cost=integrators.increment(method, (stage.running for stage in stages)),
        final_adjoint={x: h_x.get(x, ZERO) for x in states},
        z=z_values,
        by_state=by_state,
        by_control=by_control,
        adjoint_stages=backward,
        adjoint={x: change(adjoint_of(x), x) for x in states},
        gradient={u: change(ZERO, u) for u in controls},
    )


def _next_state(method: Method, stages: tuple[Stage, ...], sigma: Diffusion) -> Vector:
    states = stages[0].drift
    moved = {x: x + integrators.increment(method, (s.drift[x] for s in stages)) for x in states}
    for (x, dw), entry in sigma.items():
        moved[x] += entry * dw
    return moved


def _products(problem: Problem, drift: Vector, sigma: Diffusion) -> tuple[Products, Products]:
    """The derivatives of H = b^T Y + sigma^T Z + f, by the states and by the controls."""
    drift_seeds = [*((b, adjoint_of(x)) for x, b in drift.items()), (problem.running, ONE)]
    noise_seeds = [(entry, _z_symbol(x, dw)) for (x, dw), entry in sigma.items()]
    # A steep corner pulls a control off it. In the adjoint it would compound from step to step,
    # and in the diffusion it would only magnify the noise, so there a corner is flat.
    by_state = _in_order(state_symbols(problem), pull_back(drift_seeds, "state"))
    by_control = _in_order(control_symbols(problem), pull_back(drift_seeds, "control", steep=True))
    return (
        Products(by_state, pull_back(noise_seeds, "state")),
        Products(by_control, pull_back(noise_seeds, "control")),
    )


def euler_change(start: Node, products: Products, by: Node) -> Node:
    """One line of the paper's adjoint or gradient, with Z left as a symbol."""
    return start + products.drift.get(by, ZERO) * DT + products.noise.get(by, ZERO)


def _z_symbol(state: Node, noise: Node) -> Node:
    return symbol("martingale", f"Z_{state.name}_{noise.name}")


def _in_order(keys: list[Node], vector: Vector) -> Vector:
    return {key: vector[key] for key in keys if key in vector}
