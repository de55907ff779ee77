"""One step of the two-stage Lobatto IIIC method, which is L-stable and of order two.

With b1 = b(t, Z1) and b2 = b(t + dt, Z2), the stages solve (Hairer and Wanner, Solving Ordinary
Differential Equations II, IV.5)

    Z1 = X_i + (b1 - b2) dt/2
    Z2 = X_i + (b1 + b2) dt/2 + sigma(X_i) dW_i,     X_{i+1} = Z2

Its stability function, 1/(1 - z + z^2/2), is positive, so a fast decay never overshoots into
negative concentrations, as it does with the cheaper diagonally implicit methods. The noise is a
force held over the step, and so is damped by the drift like any other.

A loop finds the stages by damped Newton steps. It is not differentiated. Two more Newton steps
follow it as ordinary expressions: they hardly change the value, but after the first its derivatives
are those of the implicit function, and after the second so are its second derivatives.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.backend.elimination import Block, Factors, Pair, factorise
from pfsgd_compile.backend.integrators import at_point, time_at
from pfsgd_compile.backend.partials import partial
from pfsgd_compile.backend.terms import hinted
from pfsgd_compile.graph import (
    DT,
    ONE,
    TRUE,
    ZERO,
    Loop,
    Node,
    apply,
    is_condition,
    named,
    ordered,
    symbol,
    total,
)
from pfsgd_runtime.errors import InputError

# Of a stage. The factors, and so the gradient, are as accurate as this.
TOLERANCE = 1e-9
# A state that has decayed below this is as good as zero, and its reciprocal cannot overflow.
SMALLEST = 1e-200
# A residual this small beside its own rounding error cannot be improved.
ROUNDING = 1e-15
# Far from a root, a step on a quadratic gains a factor of 2, and one on an exponential gains e.
MOST_ITERATIONS = 100
MOST_HALVINGS = 40
# Each is 16 operations, which is near the limit on the size of a step.
MOST_BLOCK_PRODUCTS = 5000

_ALGEBRAIC = frozenset({"symbol", "named", "add", "sub", "mul", "div", "neg", "pow"})

ByState = Mapping[Node, Node]


class Solution(NamedTuple):
    next_state: ByState
    cost: Node


class ImplicitStep(NamedTuple):
    """One value twice: exact to its first derivatives, and to its second."""

    first_order: Solution
    second_order: Solution


def implicit_step(drift: ByState, running: Node, noise: ByState) -> ImplicitStep:
    """`noise` is sigma dW, for each state that has any."""
    equations = _Equations(drift, noise)
    start = [(x, x) for x in equations.states]
    if equations.is_affine:  # one Newton step from anywhere is the solution
        once = equations.corrected(start, equations.factors(start, ""), "")
        return ImplicitStep(*[equations.solution(once, running, "")] * 2)
    stages, factors = _newton(equations)
    once = equations.corrected(stages, factors, "_a")
    twice = equations.corrected(once, factors, "_b")
    return ImplicitStep(
        equations.solution(once, running, "_b"), equations.solution(twice, running, "")
    )


class _Equations:
    """The stage equations of the states that have a drift. Each has a pair of stages."""

    def __init__(self, drift: ByState, noise: ByState) -> None:
        self._drift = {x: b for x, b in drift.items() if b is not ZERO}
        self._noise = {x: noise.get(x, ZERO) for x in drift}
        self.states = list(self._drift)
        index = {x: i for i, x in enumerate(self.states)}
        self._jacobian = {
            (index[x], index[by]): slope
            for x, b in self._drift.items()
            for by, slope in gradient(b, f"b_{x.name}", "state").items()
            if by in index
        }

        self.divisors = _poles(list(self._drift.values()))

    @property
    def is_affine(self) -> bool:
        unknown, varying = set(self.states), set[Node]()
        for node in ordered([*self._drift.values(), *self._jacobian.values()]):
            if node in unknown or not varying.isdisjoint(node.args):
                varying.add(node)
        jumps = any(is_condition(node) or node.op in ("sign", "wrap") for node in varying)
        return not jumps and varying.isdisjoint(self._jacobian.values())

    def at(self, stages: Sequence[Pair], roots: Iterable[Node], suffix: str) -> list[Pair]:
        """Each root at the two stages."""
        roots = list(roots)
        first = {x: pair[0] for x, pair in zip(self.states, stages, strict=True)}
        second = time_at(1) | self._end(stages)
        values = at_point(first, f"_s1{suffix}", roots), at_point(second, f"_s2{suffix}", roots)
        return list(zip(*values, strict=True))

    def residuals(self, stages: Sequence[Pair], suffix: str) -> list[Pair]:
        slopes, residuals = self.at(stages, self._drift.values(), suffix), []
        for x, (z1, z2), (b1, b2) in zip(self.states, stages, slopes, strict=True):
            b1, b2 = hinted(f"k1_{x.name}{suffix}", b1), hinted(f"k2_{x.name}{suffix}", b2)
            first = x - z1 + (b1 - b2) * (DT / 2)
            second = x - z2 + (b1 + b2) * (DT / 2) + self._noise[x]
            residuals.append(_called("residual", x, suffix, (first, second)))
        return residuals

    def factors(self, stages: Sequence[Pair], suffix: str) -> Factors:
        """Of I - dt A (x) b_x. Unlike single entries, its blocks vanish at no real rate."""
        slopes = dict(
            zip(self._jacobian, self.at(stages, self._jacobian.values(), suffix), strict=True)
        )
        matrix: dict[tuple[int, int], Block] = {}
        for i, j in sorted({*slopes, *((i, i) for i in range(len(stages)))}):
            first, second = (slope * (DT / 2) for slope in slopes.get((i, j), (ZERO, ZERO)))
            unit = ONE if i == j else ZERO
            matrix[i, j] = (unit - first, second), (-first, unit - second)
        products = 0

        def spend(count: int) -> None:
            nonlocal products
            if (products := products + count) > MOST_BLOCK_PRODUCTS:
                raise InputError(
                    f"the {len(stages)} states are too densely coupled for the implicit "
                    "integrator; put a sparse matrix under definitions, where its zeros cost "
                    "nothing, or use rk4 with more time.substeps"
                )

        return factorise(matrix, spend)

    def corrected(self, stages: Sequence[Pair], factors: Factors, suffix: str) -> list[Pair]:
        changes = factors.solve(self.residuals(stages, suffix))
        return [
            _called("stage", x, suffix, (z[0] + change[0], z[1] + change[1]))
            for x, z, change in zip(self.states, stages, changes, strict=True)
        ]

    def solution(self, stages: Sequence[Pair], running: Node, suffix: str) -> Solution:
        ((first, second),) = self.at(stages, [running], suffix)
        return Solution(self._end(stages), (first + second) * (DT / 2))

    def _end(self, stages: Sequence[Pair]) -> dict[Node, Node]:
        moved = {x: x + noise for x, noise in self._noise.items()}
        return moved | {x: pair[1] for x, pair in zip(self.states, stages, strict=True)}


def _newton(equations: _Equations) -> tuple[list[Pair], Factors]:
    """The stages and the factors at them. A path on which the method fails gets NaN."""
    states = equations.states
    stages = [
        (symbol("iterate", f"{x.name}_s1"), symbol("iterate", f"{x.name}_s2")) for x in states
    ]
    residuals, factors = equations.residuals(stages, ""), equations.factors(stages, "")
    steps = [
        _called("step", x, "", step)
        for x, step in zip(states, factors.solve(residuals), strict=True)
    ]
    noise = _rounding_errors(_flat(residuals))
    scales, settled = [], []
    for x, z, step, residual in zip(states, stages, steps, residuals, strict=True):
        size = hinted(f"size_{x.name}", _size(x, *z) + SMALLEST)
        is_small = apply("le", _size(*step), TOLERANCE * size)
        floor = ROUNDING * (noise[residual[0]] + noise[residual[1]])
        is_noise = apply("and", apply("le", _size(*residual), floor), apply("lt", floor, math.inf))
        settled.append(hinted(f"settled_{x.name}", apply("or", is_small, is_noise)))
        scale = apply("where", settled[-1], 0, 1 / (size + _size(*step)))
        scales.append(hinted(f"weight_{x.name}", scale))
    converged = named("converged", _all(settled))
    is_finite = apply("lt", _size(*_flat(steps)), math.inf)
    done = hinted("done", apply("or", converged, apply("not", is_finite)))
    length = _step_length(equations, stages, steps, factors, scales, done)
    pairs = zip(_flat(stages), _flat(steps), strict=True)
    updates = [apply("where", done, z, z + length * step) for z, step in pairs]

    answers = [
        hinted(f"solved_{z.name}", apply("where", converged, z, math.nan)) for z in _flat(stages)
    ]
    varying = [e for e in dict.fromkeys(factors.entries()) if "iterate" in e.roles]
    results = answers + [hinted(f"factor{k}", e) for k, e in enumerate(varying, start=1)]
    starts = [x for x in states for _ in range(2)]
    loop = Loop(_flat(stages), starts, updates, done, results, MOST_ITERATIONS)
    outputs = loop.outputs()
    found = dict(zip(varying, outputs[len(answers) :], strict=True))
    solved = [(outputs[2 * i], outputs[2 * i + 1]) for i in range(len(states))]
    return solved, factors.mapped(lambda entry: found.get(entry, entry))


def _step_length(
    equations: _Equations,
    stages: Sequence[Pair],
    steps: Sequence[Pair],
    factors: Factors,
    weights: Sequence[Node],
    done: Node,
) -> Node:
    """Halve the step while it leaves the domain, crosses a pole, or the next would undo half of it.

    The next step is taken with the same factors, as in Deuflhard's natural monotonicity test, which
    is not misled by the large residuals of fast states. Only its part along this step counts, since
    a state that starts at zero has no scale of its own.
    """
    length = symbol("iterate", "length")
    trial = [
        _called("trial", x, "", (z[0] + length * step[0], z[1] + length * step[1]))
        for x, z, step in zip(equations.states, stages, steps, strict=True)
    ]
    following = factors.solve(equations.residuals(trial, "_trial"))
    progress = total(
        (weight * step[k]) * (weight * (step[k] + 2 * later[k]))
        for weight, step, later in zip(weights, steps, following, strict=True)
        for k in range(2)
    )
    before = _flat(equations.at(stages, equations.divisors, ""))
    after = _flat(equations.at(trial, equations.divisors, "_trial"))
    same_side = [apply("le", 0, a * b) for a, b in zip(before, after, strict=True)]
    is_good = _all([apply("le", 0, progress), apply("lt", progress, math.inf), *same_side])
    accepted = hinted("accepted", apply("or", done, is_good))
    halved = apply("where", accepted, length, length / 2)
    return Loop([length], [ONE], [halved], accepted, [length], MOST_HALVINGS).outputs()[0]


def _poles(drift: Sequence[Node]) -> list[Node]:
    """Divisors whose sign no path can change, such as K + s in the rate s/(K + s).

    Beyond such a pole the stage equations have a second root, which means nothing. A quotient that
    may be a harmless 0/0, like sin(x)/x or one inside `where`, is left out.
    """
    states: dict[Node, frozenset[Node]] = {}  # that each node depends on
    curved: dict[Node, frozenset[Node]] = {}  # those that it depends on other than algebraically
    for node in ordered(drift):
        own = [node] if node.op == "symbol" and "state" in node.roles else []
        states[node] = frozenset(own).union(*(states[argument] for argument in node.args))
        parts = (curved[argument] for argument in node.args)
        curved[node] = frozenset().union(*parts) if node.op in _ALGEBRAIC else states[node]
    return [
        node.args[1]
        for node in ordered(drift, lambda node: node.op == "where")
        if node.op == "div"
        and states[node.args[1]]
        and curved[node].isdisjoint(states[node.args[1]])
    ]


def _rounding_errors(roots: Sequence[Node]) -> dict[Node, Node]:
    """A running error bound for each node that varies in the loop, in units of the rounding."""
    errors: dict[Node, Node] = {}
    for node in ordered(roots, lambda node: "iterate" not in node.roles):
        if "iterate" not in node.roles or is_condition(node):
            continue
        carried = ZERO
        for index, argument in enumerate(node.args):
            if argument in errors:
                factor, guard = partial(node, index, False)
                carried += apply("where", guard, apply("abs", factor) * errors[argument], 0)
        errors[node] = carried if node.op in ("named", "neg") else carried + apply("abs", node)
    return errors


def _called(name: str, state: Node, suffix: str, pair: Pair) -> Pair:
    first, second = (hinted(f"{name}{k + 1}_{state.name}{suffix}", pair[k]) for k in range(2))
    return first, second


def _flat(pairs: Iterable[Pair]) -> list[Node]:
    return [node for pair in pairs for node in pair]


def _size(*nodes: Node) -> Node:
    return total(apply("abs", node) for node in nodes)


def _all(conditions: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(apply, "and"), conditions, TRUE)
