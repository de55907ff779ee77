"""The derived equations, each with its caption and with the place where its value goes."""

from collections.abc import Iterable, Mapping

from pfsgd_compile.backend import captions
from pfsgd_compile.backend.blocks import Equation, Output
from pfsgd_compile.backend.derive import Derivation, Vector, euler_change
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.terms import adjoint_of
from pfsgd_compile.graph import ZERO, Node, T, symbol

COST = symbol("cost", "running_cost")

Captions = Mapping[Node, str]

_STEP = "X_{i+1} = X_i + (k1 + 2 k2 + 2 k3 + k4) dt/6 + sigma dW_i"
_TRANSPOSED = "H_u and H_x, by solving the transposed stage equations with forward's factors"
_GRADIENT = "Psi_i dt = (the stages' H_u, weighted 1, 2, 2, 1) dt/6 + sigma_u^T Z_i dt"
_ADJOINT = "Y_i = Y_{i+1} + (the stages' H_x, weighted 1, 2, 2, 1) dt/6 + sigma_x^T Z_i dt"


def path_step(derivation: Derivation) -> list[Equation]:
    """One step of the running cost and of the state, both carried round the loop."""
    outputs = {COST: Output(COST + derivation.step_cost, update=COST)}
    if derivation.step_cost is ZERO:
        outputs.clear()
    for j, (x, value) in enumerate(derivation.next_state.items()):
        outputs[x] = Output(value, f"X[i + 1, {j}]", x)
    return _step(derivation, outputs)


def in_place_step(derivation: Derivation) -> list[Equation]:
    moves = enumerate(derivation.next_state.items())
    return _step(derivation, {x: Output(v, f"X[block, {j}]") for j, (x, v) in moves if v is not x})


def _step(derivation: Derivation, outputs: Mapping[Node, Output]) -> list[Equation]:
    problem = derivation.written
    texts = {COST: f"f = {formula(problem.running)}", **captions.dynamics(problem)}
    if problem.time.integrator == "implicit":  # the states are found together
        return [Equation([texts[key] for key in outputs], list(outputs.values()))]
    if len(derivation.stages) == 1:
        return _each(outputs, texts)
    equations = []
    for count, stage in enumerate(derivation.stages, start=1):
        slopes = {key: stage.drift.get(key, stage.running) for key in outputs}
        heading = f"Stage {count}: the slopes k{count}, at {formula(stage.point.get(T, T))}"
        equations += _stage(heading, slopes, texts if count == 1 else None)
    return [*equations, Equation([_STEP], list(outputs.values()))]


def final_adjoint(derivation: Derivation) -> list[Equation]:
    values = derivation.final_adjoint
    return _each(_adjoints(values), captions.derivatives("h", values))


def exact_adjoint(derivation: Derivation, texts: Captions) -> list[Equation]:
    """The gradient and then the adjoint, both from Y_{i+1}."""
    gradients, adjoints = _gradients(derivation.gradient), _adjoints(derivation.adjoint)
    if derivation.problem.time.integrator == "implicit":
        return [Equation([_TRANSPOSED], [*gradients.values(), *adjoints.values()])]
    if len(derivation.stages) == 1:
        return _each(gradients | adjoints, texts)
    equations: list[Equation] = []
    for back, stage in enumerate(derivation.adjoint_stages):
        heading = f"Stage {len(derivation.stages) - back}: H_x and H_u, but for the terms in Z"
        slopes = {**stage.by_state, **stage.by_control}
        equations += _stage(heading, slopes, None if back else texts)
    totals = ((_GRADIENT, gradients), (_ADJOINT, adjoints))
    return equations + [Equation([text], list(part.values())) for text, part in totals if part]


def paper_adjoint(derivation: Derivation, texts: Captions) -> list[Equation]:
    values = {x: euler_change(adjoint_of(x), derivation.by_state, x) for x in derivation.adjoint}
    return _each(_adjoints(values), texts)


def paper_gradient(derivation: Derivation, texts: Captions) -> list[Equation]:
    values = {u: euler_change(ZERO, derivation.by_control, u) for u in derivation.gradient}
    return _each(_gradients(values), texts)


def updates(caption: str, values: Vector) -> list[Equation]:
    """New values for some carried variables."""
    outputs = [Output(value, update=variable) for variable, value in values.items()]
    return [Equation([caption], outputs)] if outputs else []


def values_of(equations: Iterable[Equation]) -> list[Node]:
    return [output.value for equation in equations for output in equation.outputs]


def _gradients(values: Vector) -> dict[Node, Output]:
    return {u: Output(value, f"G[i, {j}]") for j, (u, value) in enumerate(values.items())}


def _adjoints(values: Vector) -> dict[Node, Output]:
    return {x: Output(v, update=adjoint_of(x)) for x, v in values.items() if v is not adjoint_of(x)}


def _each(outputs: Mapping[Node, Output], texts: Captions) -> list[Equation]:
    return [Equation([texts[key]], [output]) for key, output in outputs.items()]


def _stage(heading: str, slopes: Vector, texts: Captions | None) -> list[Equation]:
    """The stages repeat the same equations, so only the first one written has their captions."""
    outputs = {key: Output(slope) for key, slope in slopes.items() if slope is not ZERO}
    if texts is None:
        return [Equation([f"{heading}, likewise"], list(outputs.values()))]
    return [Equation([heading], []), *_each(outputs, texts)]
