"""The kernels that follow whole paths: `forward`, `backward` and `backward_paper`."""

from collections.abc import Callable, Mapping, Sequence

from pfsgd_compile.backend import captions
from pfsgd_compile.backend.blocks import Equation, Output
from pfsgd_compile.backend.derive import Derivation, euler_change
from pfsgd_compile.backend.keep import choose_kept
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, rewritten, row, values_of
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.program import Assignment, Comment, Function, Line, Nested
from pfsgd_compile.backend.simplify import expand_powers
from pfsgd_compile.backend.terms import adjoint_of, control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import ZERO, Node, T, ordered, symbol, symbols

_COST = symbol("cost", "running_cost")
_BACKWARD_LOOP = "for i in range(steps - 1, -1, -1):"
_HAMILTONIAN = "With H = b^T Y + sigma^T Z + f and Z_i = Y_{i+1} dW_i^T / dt:"

_FORWARD = """Simulate the paths, and add up their costs.

    X_{i+1} = X_i + b dt + sigma dW_i,  J = sum of f dt + h(X_N)"""
_BACKWARD = f"""The exact gradient of each path's cost. {_HAMILTONIAN}

    Y_N = h_x
    Psi_i = H_u = b_u^T Y_{{i+1}} + sigma_u^T Z_i + f_u
    Y_i = Y_{{i+1}} + H_x dt = Y_{{i+1}} + (b_x^T Y_{{i+1}} + sigma_x^T Z_i + f_x) dt

all at (t_i, X_i, u_i). G[i] is Psi_i dt."""
_BACKWARD_PAPER = f"""The paper's gradient. {_HAMILTONIAN}

    Y_N = h_x,  Z_N = 0
    Y_i = Y_{{i+1}} + (b_x^T Y_{{i+1}} + sigma_x^T Z_{{i+1}} + f_x) dt  at (t_{{i+1}}, X_{{i+1}}, u_i)
    Psi_i = b_u^T Y_i + sigma_u^T Z_i + f_u                       at (t_i, X_i, u_i)

G[i] is Psi_i dt, and the variables Z hold Z dt."""
_RK4 = "\n\nThe terms in dt are Runge-Kutta means over four stages, with weights 1, 2, 2, 1."


def stage_equations(derivation: Derivation, cost: bool) -> list[Equation]:
    """The slopes at each Runge-Kutta stage. Euler's method needs none set apart."""
    equations = []
    for count, stage in enumerate(derivation.stages if len(derivation.stages) > 1 else (), start=1):
        time = formula(stage.point.get(T, T))
        values = [*stage.drift.values(), *[stage.running] * cost]
        caption = f"Stage {count}: k{count} = b{f', f{count} = f' * cost}, at {time}"
        equations.append(Equation([caption], [Output(value) for value in values]))
    return equations


class PathKernels:
    """The three are written together, because the later ones read what `forward` keeps."""

    def __init__(self, derivation: Derivation, start: Callable[[], KernelBuilder]) -> None:
        self._derivation, self._start, problem = derivation, start, derivation.problem
        self._states, self._controls = state_symbols(problem), control_symbols(problem)
        self._inputs = row("U", "i", self._controls) | row("dW", "i", noise_symbols(problem))
        self._note = _RK4 * (len(derivation.stages) > 1)
        self._by_state = captions.hamiltonian(derivation.by_state, self._states)
        self._by_control = captions.hamiltonian(derivation.by_control, self._controls)
        self._step, self._adjoint = self._step_equations(), self._adjoint_equations()
        points = [value for stage in derivation.stages for value in stage.point.values()]
        self.kept = choose_kept(
            expand_powers(values_of(self._step)),
            expand_powers(values_of(self._adjoint)),
            always=set(expand_powers(points)),
        )
        self._kept_symbols: dict[Node, Node] = {}

    def functions(self) -> tuple[Function, ...]:
        return self._forward(), self._backward(), self._backward_paper()

    def _step_equations(self) -> list[Equation]:
        derivation, problem = self._derivation, self._derivation.problem
        equations = stage_equations(derivation, cost=True)
        if problem.running is not ZERO:
            cost = Output(_COST + derivation.step_cost, update=_COST)
            equations.append(Equation([f"f = {formula(problem.running)}"], [cost]))
        for j, (x, caption) in enumerate(captions.dynamics(problem).items()):
            equations.append(
                Equation([caption], [Output(derivation.next_state[x], f"X[i + 1, {j}]", x)])
            )
        return equations

    def _adjoint_equations(self) -> list[Equation]:
        derivation, equations = self._derivation, []
        stages = derivation.adjoint_stages if len(derivation.stages) > 1 else ()
        for count, stage in zip(range(len(stages), 0, -1), stages, strict=True):
            values = [*stage.by_state.values(), *stage.by_control.values()]
            caption = f"Stage {count}: the derivatives of b^T Y + f"
            equations.append(Equation([caption], [Output(value) for value in values]))
        return equations + self._gradients(derivation.gradient) + self._adjoints(derivation.adjoint)

    def _gradients(self, values: Mapping[Node, Node]) -> list[Equation]:
        return [
            Equation([self._by_control[u]], [Output(values[u], f"G[i, {j}]")])
            for j, u in enumerate(self._controls)
        ]

    def _adjoints(self, values: Mapping[Node, Node]) -> list[Equation]:
        return [
            Equation([self._by_state[x]], [Output(values[x], update=adjoint_of(x))])
            for x in self._states
            if values[x] is not adjoint_of(x)
        ]

    def _final_adjoints(self) -> list[Equation]:
        final = self._derivation.final_adjoint
        texts = captions.derivatives("h", final)
        return [Equation([texts[x]], [Output(final[x], update=adjoint_of(x))]) for x in final]

    def _at_step(self) -> Sources:
        kept = row("kept", "i", self._kept_symbols.values())
        return self._inputs | row("X", "i", self._states) | kept

    def _forward(self) -> Function:
        kernel, terminal = self._start(), self._derivation.problem.terminal
        body: list[Line] = [kernel.carry(x, f"X[0, {j}]") for j, x in enumerate(self._states)]
        body.append(kernel.carry(_COST, "splat(0.0)"))
        stores = [Output(node, f"kept[i, {k}]") for k, node in enumerate(self.kept)]
        step = kernel.block(self._step, self._inputs, "i", kept=stores)
        names = _distinct([step.variable(node) for node in self.kept])
        self._kept_symbols = {
            n: symbol("kept", name) for n, name in zip(self.kept, names, strict=True)
        }
        body.append(Nested("for i in range(steps):", tuple(step.lines())))
        body.append(Assignment("J[0]", kernel.scope.variables[_COST]))
        last = Equation([f"h = {formula(terminal)}"], [Output(terminal, "J[1]")])
        body += kernel.block([last], {}, "steps", "_N").lines()
        signature = "forward(steps, P, T, U, dW, X, kept, J)"
        return kernel.finish(signature, _FORWARD + self._note, body, [step])

    def _backward(self) -> Function:
        kernel, adjoints = self._start(), [adjoint_of(x) for x in self._states]
        resumed = [kernel.carry(y, f"Y[{j}]") for j, y in enumerate(adjoints)]
        final = kernel.block(self._final_adjoints(), row("X", "steps", self._states), "steps", "_N")
        step = kernel.block(rewritten(self._adjoint, self._kept_symbols), self._at_step(), "i")
        body = [
            Nested("if resume:", tuple(resumed)),
            Nested("else:", tuple(final.lines())),
            Comment(""),
            Nested(_BACKWARD_LOOP, tuple(step.lines())),
            Comment(""),
            *(Assignment(line.value, line.target) for line in resumed),
        ]
        signature = "backward(steps, P, T, U, dW, X, kept, G, Y, resume)"
        return kernel.finish(signature, _BACKWARD + self._note, body, [step])

    def _backward_paper(self) -> Function:
        kernel, derivation = self._start(), self._derivation
        adjoints = self._adjoints(
            {x: euler_change(adjoint_of(x), derivation.by_state, x) for x in self._states}
        )
        gradients = self._gradients(
            {u: euler_change(ZERO, derivation.by_control, u) for u in self._controls}
        )
        used = set(symbols(values_of(adjoints + gradients)))
        z = {name: value for name, value in derivation.z.items() if name in used}
        adjoints = _updates("Z_i dt = Y_{i+1} dW_i^T", z) + adjoints
        ahead = self._kept_ahead(adjoints)
        handed = {name: self._kept_symbols[node] for node, name in ahead.items()}

        start = self._final_adjoints() + _updates("Z_N = 0", dict.fromkeys(z, ZERO))
        start += _updates(
            "What forward would have kept at step N", {v: k for k, v in ahead.items()}
        )
        final = kernel.block(start, row("X", "steps", self._states), "steps", "_N")
        later = self._inputs | row("X", "i + 1", self._states)
        first = kernel.block(rewritten(adjoints, ahead), later, "i + 1", "_next")
        rest = rewritten(gradients, self._kept_symbols) + _updates("For step i - 1", handed)
        second = kernel.block(rest, self._at_step(), "i")
        loop = Nested(_BACKWARD_LOOP, (*first.lines(), *second.lines()))
        signature = "backward_paper(steps, P, T, U, dW, X, kept, G)"
        body = [*final.lines(), Comment(""), loop]
        return kernel.finish(signature, _BACKWARD_PAPER, body, [first, second])

    def _kept_ahead(self, equations: Sequence[Equation]) -> dict[Node, Node]:
        """Kept values that hold at (t_{i+1}, X_{i+1}, u_i), because no control is in them."""
        valid = {node for node in self.kept if not node.roles & {"control", "noise"}}
        needed = ordered(expand_powers(values_of(equations)), valid.__contains__)
        names = {node: self._kept_symbols[node].name for node in needed if node in valid}
        return {node: symbol("ahead", f"{name}_next") for node, name in names.items()}


def _updates(caption: str, values: Mapping[Node, Node]) -> list[Equation]:
    outputs = [Output(value, update=variable) for variable, value in values.items()]
    return [Equation([caption], outputs)] if outputs else []


def _distinct(names: Sequence[str]) -> list[str]:
    """Two kept values can turn out to be one variable, yet each needs a symbol."""
    first = {name: k for k, name in reversed(list(enumerate(names)))}
    return [name if first[name] == k else f"{name} {k}" for k, name in enumerate(names)]
