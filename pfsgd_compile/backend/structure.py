"""What can be told about the states from the shape of the equations alone."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pfsgd_compile.backend.periods import is_in_radians, periods_of_uses
from pfsgd_compile.backend.terms import state_symbols
from pfsgd_compile.graph import ZERO, Node, symbols
from pfsgd_compile.problem import Problem


@dataclass(frozen=True)
class Structure:
    """Sets of states, each in the file's order."""

    angles: tuple[Node, ...]
    periods: Mapping[Node, tuple[Node, ...]]  # of each use of the other periodic states
    constant: tuple[Node, ...]
    noiseless: tuple[Node, ...]


def structure_of(problem: Problem) -> Structure:
    states = state_symbols(problem)
    terms = {state: [drift] for state, drift in zip(states, problem.drift, strict=True)}
    for (row, _), entry in problem.diffusion.items():
        terms[states[row]].append(entry)
    used_by = defaultdict(list)
    for state in states:
        for other in symbols(terms[state]):
            used_by[other].append(state)

    noisy = _reach((states[row] for row, _ in problem.diffusion), used_by)
    periods = periods_of_uses(problem)
    return Structure(
        angles=tuple(state for state, uses in periods.items() if is_in_radians(uses)),
        periods={state: uses for state, uses in periods.items() if not is_in_radians(uses)},
        constant=tuple(state for state in states if terms[state] == [ZERO]),
        noiseless=tuple(state for state in states if state not in noisy),
    )


def _reach(starts: Iterable[Node], edges: Mapping[Node, list[Node]]) -> set[Node]:
    reached, waiting = set(), list(starts)
    while waiting:
        if (node := waiting.pop()) not in reached:
            reached.add(node)
            waiting.extend(edges.get(node, ()))
    return reached
