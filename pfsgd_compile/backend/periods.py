"""Find the periodic states, in whatever unit: radians, degrees, hours or turns."""

import math
from collections import defaultdict
from collections.abc import Mapping

from pfsgd_compile.backend.terms import is_constant, state_symbols
from pfsgd_compile.frontend.distributions import stand_in
from pfsgd_compile.graph import MINUS_ONE, ONE, ZERO, Node, ordered, unnamed
from pfsgd_compile.problem import Problem, next_value

Slopes = Mapping[Node, Node]  # by state: the constant gain of a node when that state gains one

_PERIODS = {"sin": math.tau, "cos": math.tau, "wrap": math.tau, "tan": math.pi}


def periods_of_uses(problem: Problem) -> dict[Node, tuple[Node, ...]]:
    """For each state that dynamics and sensors use only periodically, the period of each use.

    They are constants, which may hold parameters. The runtime finds their common multiple.
    """
    plain, wrapped = problem.coefficients, list[Node]()
    if problem.time.integrator == "discrete":  # the change over a step, with dt divided out
        for j, (x, drift) in enumerate(zip(state_symbols(problem), problem.drift, strict=True)):
            value = unnamed(next_value(x, drift))
            plain[j] = (value.args[0] if value.op == "wrap" else value) - x
            wrapped += [x] * (value.op == "wrap")
    for sensor in problem.observations:
        circular = stand_in(sensor.distribution, sensor.arguments).wraps
        wrapped.extend(sensor.arguments[:circular])
        plain.extend(sensor.arguments[circular:])

    slopes: dict[Node, Slopes] = {}
    periods: dict[Node, dict[Node, None]] = defaultdict(dict)
    spoilt: set[Node] = set()

    def use(node: Node, period: float | None) -> None:
        for state, slope in slopes[node].items():
            if slope is not ZERO and period:
                periods[state][period / slope] = None
            elif slope is not ZERO:
                spoilt.add(state)

    for node in ordered(plain + wrapped):
        linear = _linear_slopes(node, slopes)
        for argument in node.args if linear is None else ():
            use(argument, _PERIODS.get(node.op))
        slopes[node] = linear or {}
    for node in plain:
        use(node, None)
    for node in wrapped:
        use(node, math.tau)
    return {x: tuple(periods[x]) for x in state_symbols(problem) if periods[x] and x not in spoilt}


def is_in_radians(periods: tuple[Node, ...]) -> bool:
    """Whether a turn of 2 pi is a whole number of each period."""
    cycles = [math.tau / p.value if p.op == "number" and p.value else 0.5 for p in periods]
    return all(math.isclose(count, round(count), rel_tol=1e-12) for count in cycles)


def _linear_slopes(node: Node, slopes: Mapping[Node, Slopes]) -> Slopes | None:
    if not node.args:
        return {node: ONE} if "state" in node.roles else {}
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "named" | "neg":
            weights = [(a, ONE if node.op == "named" else MINUS_ONE)]
        case "add" | "sub":
            weights = [(a, ONE), (b, ONE if node.op == "add" else MINUS_ONE)]
        case "mul" if is_constant(a) or is_constant(b):
            weights = [(b, a) if is_constant(a) else (a, b)]
        case "div" if is_constant(b) and b is not ZERO:
            weights = [(a, 1 / b)]
        case _:
            return None
    combined: dict[Node, Node] = defaultdict(lambda: ZERO)
    for argument, weight in weights:
        for state, slope in slopes[argument].items():
            combined[state] += weight * slope
    return combined
