"""What can be told about the states from the shape of the equations alone."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pfsgd_compile.backend.terms import state_symbols
from pfsgd_compile.graph import ZERO, Node, ordered, symbols
from pfsgd_compile.problem import Problem, next_value

Slopes = Mapping[Node, float]


@dataclass(frozen=True)
class Structure:
    """Sets of states, each in the file's order."""

    angles: tuple[Node, ...]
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
    angles = _angles(problem)
    return Structure(
        angles=tuple(state for state in states if state in angles),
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


def _angles(problem: Problem) -> set[Node]:
    """States to which 2 pi can be added without changing the dynamics or any likelihood."""
    plain = problem.coefficients
    if problem.time.integrator == "discrete":  # the change over a step, with dt divided out
        pairs = zip(state_symbols(problem), problem.drift, strict=True)
        plain[: len(problem.drift)] = [next_value(x, drift) - x for x, drift in pairs]
    wrapped: list[Node] = []
    for sensor in problem.observations:
        circular = sensor.distribution == "wrapped_normal"
        wrapped.extend(sensor.arguments[:circular])
        plain.extend(sensor.arguments[circular:])

    # A node's slopes say how many turns it gains when a state gains one.
    slopes: dict[Node, Slopes] = {}
    periodic: set[Node] = set()
    spoilt: set[Node] = set()

    def consume(node: Node, periods_per_turn: int) -> None:
        for state, slope in slopes[node].items():
            if not slope:
                continue
            whole = periods_per_turn and float(slope * periods_per_turn).is_integer()
            (periodic if whole else spoilt).add(state)

    for node in ordered(plain + wrapped):
        linear = _linear_slopes(node, slopes)
        if linear is None:
            for argument in node.args:
                consume(argument, {"sin": 1, "cos": 1, "wrap": 1, "tan": 2}.get(node.op, 0))
        slopes[node] = linear or {}
    for node in plain:
        consume(node, 0)
    for node in wrapped:
        consume(node, 1)
    return periodic - spoilt


def _linear_slopes(node: Node, slopes: Mapping[Node, Slopes]) -> Slopes | None:
    if not node.args:
        return {node: 1.0} if "state" in node.roles else {}
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "named" | "neg":
            weights = [(a, 1.0 if node.op == "named" else -1.0)]
        case "add" | "sub":
            weights = [(a, 1.0), (b, 1.0 if node.op == "add" else -1.0)]
        case "mul" if "number" in (a.op, b.op):
            weights = [(b, a.value) if a.op == "number" else (a, b.value)]
        case "div" if b.op == "number" and b is not ZERO:
            weights = [(a, 1 / b.value)]
        case _:
            return None
    combined: dict[Node, float] = defaultdict(float)
    for argument, weight in weights:
        for state, slope in slopes[argument].items():
            combined[state] += weight * slope
    return combined
