"""The kernels `tangent` and `hessian`, which differentiate a step along given directions.

Both follow the trajectory with no noise. Forward-mode differentiation of the step gives products
with its Jacobian, and of its adjoint, products with its Hessian. With a direction in each lane,
neither matrix is written out, so the code grows no faster than the model.
"""

from collections.abc import Callable, Mapping, Sequence

from pfsgd_compile.backend.blocks import Equation, Output, Source
from pfsgd_compile.backend.derive import Derivation, pulled_back
from pfsgd_compile.backend.kernels import KernelBuilder, row
from pfsgd_compile.backend.partials import partial
from pfsgd_compile.backend.program import Comment, Function, Line, Nested
from pfsgd_compile.backend.terms import (
    adjoint_of,
    control_symbols,
    hinted,
    noise_symbols,
    state_symbols,
    without_hint,
)
from pfsgd_compile.graph import ZERO, Node, apply, is_condition, ordered, substitute, symbol, total
from pfsgd_runtime.contract import MOST_CURVATURE_VARIABLES

_TANGENT = """Carry a change of the states and controls through steps with no noise.

    delta X_{i+1} = F_x delta X_i + F_u delta u_i,    where X_{i+1} = F(X_i, u_i)"""
_HESSIAN = """The gradient of Q = f dt + Y_{i+1}^T F by states and controls, and its change.

    delta Q_z = Q_zz delta z_i + F_z^T delta Y_{i+1},    where z = (X, u)"""


def push_forward(roots: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    """How each root changes, to first order, when some symbols change by these amounts."""
    roles, found = frozenset[str]().union(*(s.roles for s in changes)), dict(changes)
    for node in ordered(roots, lambda node: node.roles.isdisjoint(roles)):
        if is_condition(node) or not any(argument in found for argument in node.args):
            continue
        terms = []
        for index, argument in enumerate(node.args):
            if argument in found:
                factor, guard = partial(node, index, False)
                terms.append(apply("where", guard, factor * found[argument], ZERO))
        if (change := total(terms)) is not ZERO:
            is_named = node.op == "named"
            found[node] = hinted(f"delta_{without_hint(node.name)}", change) if is_named else change
    return [found.get(root, ZERO) for root in roots]


def _change_of(variable: Node) -> Node:
    return symbol(f"{variable.value[0]} tangent", f"delta_{variable.name}")


def curvature_kernels(
    derivation: Derivation, start: Callable[[], KernelBuilder]
) -> tuple[Function, ...]:
    """None for a problem too large for Newton's method, or with nothing to plan."""
    problem = derivation.problem
    if not problem.controls or len(problem.states + problem.controls) > MOST_CURVATURE_VARIABLES:
        return ()
    kernels = _Kernels(derivation)
    return kernels.tangent(start()), kernels.hessian(start())


class _Kernels:
    def __init__(self, derivation: Derivation) -> None:
        self._derivation, problem = derivation, derivation.problem
        self._states, controls = state_symbols(problem), control_symbols(problem)
        self._variables = self._states + controls
        self._no_noise = dict.fromkeys(noise_symbols(problem), ZERO)
        self._changes = {z: _change_of(z) for z in self._variables}
        self._sources = row("X", "i", self._states) | row("U", "i", controls)
        self._sources |= row("tangents", "i", self._changes.values())

    def tangent(self, kernel: KernelBuilder) -> Function:
        moved = substitute(self._derivation.next_state.values(), self._no_noise)
        changes = enumerate(push_forward(moved, self._changes))
        outputs = [Output(change, f"tangents[i + 1, {j}]") for j, change in changes]
        step = kernel.block([Equation([], outputs)], self._sources, "i")
        body = [Nested("for i in range(steps):", tuple(step.lines()))]
        return kernel.finish("tangent(steps, P, T, U, X, tangents)", _TANGENT, body, [step])

    def hessian(self, kernel: KernelBuilder) -> Function:
        derivation, width = self._derivation, len(self._variables)
        last = row("X", "steps", self._states) | row("tangents", "steps", self._changes.values())
        slopes = [derivation.final_adjoint.get(z, ZERO) for z in self._variables]
        final = kernel.block(
            self._equations("h", slopes, self._changes, "steps"), last, "steps", "_N"
        )

        sources, changes = dict(self._sources), dict(self._changes)
        for j, adjoint in enumerate(map(adjoint_of, self._states)):
            changes[adjoint] = _change_of(adjoint)
            sources[adjoint] = Source(f"adjoints[i + 1, {j}]")
            sources[changes[adjoint]] = Source(f"adjoints[i + 1, {width + j}]")
        slopes = [*derivation.adjoint.values(), *derivation.gradient.values()]
        if derivation.problem.time.integrator == "implicit":  # its adjoint is exact only in value
            found = pulled_back(derivation.next_state, derivation.step_cost)
            slopes = [found.get(z, ZERO) for z in self._variables]
        slopes = substitute(slopes, self._no_noise)
        step = kernel.block(self._equations("Q", slopes, changes, "i"), sources, "i")
        body: list[Line] = [
            Nested("if not resume:", tuple(final.lines())),
            Comment(""),
            Nested("for i in range(steps - 1, -1, -1):", tuple(step.lines())),
        ]
        signature = "hessian(steps, P, T, U, X, tangents, adjoints, resume)"
        return kernel.finish(signature, _HESSIAN, body, [step])

    def _equations(
        self, name: str, slopes: list[Node], changes: Mapping[Node, Node], index: str
    ) -> list[Equation]:
        values = enumerate([*slopes, *push_forward(slopes, changes)])
        outputs = [Output(value, f"adjoints[{index}, {j}]") for j, value in values]
        first, second = outputs[: len(slopes)], outputs[len(slopes) :]
        return [Equation([f"{name}_z"], first), Equation([f"delta {name}_z"], second)]
