"""Each equation as mathematics, for the comment above its code."""

from collections.abc import Mapping

from pfsgd_compile.backend.derive import Derivation
from pfsgd_compile.backend.notation import formula, formulas
from pfsgd_compile.backend.terms import noise_symbols, state_symbols
from pfsgd_compile.graph import DT, ZERO, Node, total
from pfsgd_compile.problem import Observation, Problem, next_value


def dynamics(problem: Problem) -> dict[Node, str]:
    """`dx = ...` or `x_next = ...` for each state."""
    states, noises = state_symbols(problem), noise_symbols(problem)
    label, terms = "d{}", [[drift * DT] for drift in problem.drift]
    if problem.time.integrator == "discrete":
        label, terms = "{}_next", [[value] for value in map(next_value, states, problem.drift)]
    for (row, column), entry in problem.diffusion.items():
        terms[row].append(entry * noises[column])
    rows = zip(states, terms, strict=True)
    return {state: f"{label.format(state.name)} = {formula(total(row))}" for state, row in rows}


def sensor(observation: Observation) -> str:
    arguments = ", ".join(map(formula, observation.arguments))
    return f"{observation.name} ~ {observation.distribution}({arguments})"


def derivatives(letter: str, values: Mapping[Node, Node]) -> dict[Node, str]:
    """Such as `dh/dx = ...`, for each state or control."""
    texts = zip(values, formulas(list(values.values())), strict=True)
    return {by: f"d{letter}/d{by.name} = {text}" for by, text in texts}


def hamiltonian(derivation: Derivation) -> dict[Node, str]:
    """The derivative of H = b^T Y + sigma^T Z + f by each state and control."""
    if derivation.problem.time.integrator == "discrete":
        return derivatives("H", {**derivation.adjoint, **derivation.gradient})
    parts = [*derivation.by_state, *derivation.by_control]
    keys = [*derivation.adjoint, *derivation.gradient]
    return derivatives("H", {by: total(part.get(by, ZERO) for part in parts) for by in keys})
