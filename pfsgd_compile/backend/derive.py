"""The equations of the method, written out for one problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from pfsgd_compile.backend import integrators
from pfsgd_compile.backend.calculus import gradient, pull_back
from pfsgd_compile.backend.implicit import implicit_step
from pfsgd_compile.backend.integrators import AdjointStage, Method, Stage
from pfsgd_compile.backend.restarts import Restarts
from pfsgd_compile.backend.structure import Structure, structure_of
from pfsgd_compile.backend.switches import on_grid
from pfsgd_compile.backend.terms import adjoint_of, control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import DT, ONE, ZERO, Node, substitute, symbol
from pfsgd_compile.problem import Problem, next_value

Vector = Mapping[Node, Node]  # by state or by control
Diffusion = Mapping[tuple[Node, Node], Node]  # by state and noise


class Products(NamedTuple):
    """The two parts of an adjoint equation or of a gradient, with zeros left out."""

    drift: Vector  # b^T Y + f, differentiated
    noise: Vector  # sigma^T Z dt, differentiated


@dataclass(frozen=True)
class Derivation:
    """In terms of t_i, X_i, u_i and dW_i, and of the symbols Y and Z. Z stands for Z dt."""

    written: Problem  # as the user gave it, for captions and messages
    problem: Problem  # with its switches in time made safe from rounding
    structure: Structure
    stages: tuple[Stage, ...]  # of a Runge-Kutta method, or else the one of Euler's
    next_state: Vector  # X_{i+1}
    step_cost: Node  # the running cost of one step
    final_adjoint: Vector  # Y_N = h_x
    z: Mapping[Node, Node]  # each symbol Z, and its value Y_{i+1} dW_i
    by_state: Products
    by_control: Products
    adjoint_stages: tuple[AdjointStage, ...]
    adjoint: Vector  # the exact Y_i, from Y = Y_{i+1}
    gradient: Vector  # the exact Psi_i dt, likewise, for every control


class _Step(NamedTuple):
    next_state: Vector
    cost: Node
    slopes: Vector  # of the cost plus Y^T X_{i+1}, by states and controls; zeros may be left out
    adjoint_stages: tuple[AdjointStage, ...] = ()


def derive(written: Problem) -> Derivation:
    problem = on_grid(written)
    states, controls = state_symbols(problem), control_symbols(problem)
    noises, integrator = noise_symbols(problem), problem.time.integrator
    drift = dict(zip(states, problem.drift, strict=True))
    sigma = {(states[i], noises[k]): entry for (i, k), entry in problem.diffusion.items()}

    by_state, by_control = _products(problem, drift, sigma)
    z_values = {_z_symbol(x, dw): adjoint_of(x) * dw for x, dw in sigma}
    noise_terms = {**by_state.noise, **by_control.noise}
    noise = dict(zip(noise_terms, substitute(noise_terms.values(), z_values), strict=True))
    stages = integrators.forward_stages(integrators.EULER, drift, problem.running)
    if integrator == "implicit":
        step = _implicit_step(drift, problem.running, sigma)
    elif integrator == "discrete":
        step = _with_noise(_map_step(drift, problem.running), sigma, noise)
    else:
        method = integrators.METHODS[integrator]
        stages = integrators.forward_stages(method, drift, problem.running)
        step = _runge_kutta_step(method, stages, by_state.drift, by_control.drift)
        step = _with_noise(step, sigma, noise)

    h_x = gradient(problem.terminal, "h", "state")
    derivation = Derivation(
        written=written,
        problem=problem,
        structure=structure_of(written),
        stages=stages,
        next_state=step.next_state,
        step_cost=step.cost,
        final_adjoint={x: h_x.get(x, ZERO) for x in states},
        z=z_values,
        by_state=by_state,
        by_control=by_control,
        adjoint_stages=step.adjoint_stages,
        adjoint={x: step.slopes.get(x, ZERO) for x in states},
        gradient={u: step.slopes.get(u, ZERO) for u in controls},
    )
    restarts = Restarts(problem)
    return _restarted(derivation, restarts) if restarts.flags else derivation


def _restarted(plain: Derivation, restarts: Restarts) -> Derivation:
    """The step, after a map that returns some states to their initial values."""
    moved = restarts.at_start
    return replace(
        plain,
        stages=tuple(
            Stage(s.suffix, moved(s.point), moved(s.drift), moved({0: s.running})[0])
            for s in plain.stages
        ),
        next_state=moved(plain.next_state),
        step_cost=moved({0: plain.step_cost})[0],
        adjoint_stages=tuple(
            AdjointStage(moved(s.by_state), moved(s.by_control)) for s in plain.adjoint_stages
        ),
        adjoint=restarts.cut(moved(plain.adjoint)),
        gradient=moved(plain.gradient),
    )


def _runge_kutta_step(
    method: Method, stages: tuple[Stage, ...], by_state: Vector, by_control: Vector
) -> _Step:
    states = stages[0].drift
    backward = integrators.backward_stages(method, stages, by_state, by_control)
    slopes = {x: adjoint_of(x) for x in states}
    for by in {**by_state, **by_control}:
        parts = (stage.by_state.get(by) or stage.by_control[by] for stage in backward)
        slopes[by] = slopes.get(by, ZERO) + integrators.increment(method, parts)
    moved = {x: x + integrators.increment(method, (s.drift[x] for s in stages)) for x in states}
    cost = integrators.increment(method, (stage.running for stage in stages))
    return _Step(moved, cost, slopes, backward)


def _map_step(drift: Vector, running: Node) -> _Step:
    moved = {x: next_value(x, b) for x, b in drift.items()}
    cost = running.args[0] if running.op == "div" and running.args[1] is DT else running * DT
    return _Step(moved, cost, pulled_back(moved, cost))


def pulled_back(moved: Vector, cost: Node) -> dict[Node, Node]:
    seeds = _seeds(moved, cost)
    return pull_back(seeds, "state") | pull_back(seeds, "control", steep=True)


def _seeds(moved: Vector, cost: Node) -> list[tuple[Node, Node]]:
    return [*((value, adjoint_of(x)) for x, value in moved.items()), (cost, ONE)]


def _with_noise(step: _Step, sigma: Diffusion, noise_slopes: Vector) -> _Step:
    """Add sigma dW at the end of the step, as in the Euler-Maruyama method."""
    moved, slopes = dict(step.next_state), dict(step.slopes)
    for (x, dw), entry in sigma.items():
        moved[x] += entry * dw
    for by, slope in noise_slopes.items():
        slopes[by] = slopes.get(by, ZERO) + slope
    return step._replace(next_state=moved, slopes=slopes)


def _implicit_step(drift: Vector, running: Node, sigma: Diffusion) -> _Step:
    # Each state's sigma dW is a symbol at first, because its corners are flat: see `_products`.
    pushes = {x: symbol("push", x.name) for x, _ in sigma}
    values = dict.fromkeys(pushes.values(), ZERO)
    for (x, dw), entry in sigma.items():
        values[pushes[x]] += entry * dw
    first, second = implicit_step(drift, running, pushes)
    slopes = pulled_back(*first)
    by_push = pull_back(_seeds(*first), "push")
    for role in ("state", "control"):
        for by, slope in pull_back([(values[s], y) for s, y in by_push.items()], role).items():
            slopes[by] = slopes.get(by, ZERO) + slope
    cost, *rest = substitute([second.cost, *second.next_state.values(), *slopes.values()], values)
    moved = dict(zip(second.next_state, rest, strict=False))
    return _Step(moved, cost, dict(zip(slopes, rest[len(moved) :], strict=True)))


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
