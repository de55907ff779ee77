"""The kernels that follow whole paths: `forward`, `backward` and `backward_paper`."""

from collections.abc import Callable, Sequence

from pfsgd_compile.backend import captions, equations
from pfsgd_compile.backend.blocks import Equation, Output
from pfsgd_compile.backend.derive import Derivation
from pfsgd_compile.backend.equations import COST, updates, values_of
from pfsgd_compile.backend.integrators import METHODS
from pfsgd_compile.backend.keep import choose_kept
from pfsgd_compile.backend.kernels import KernelBuilder, Sources, rewritten, row
from pfsgd_compile.backend.notation import formula
from pfsgd_compile.backend.program import Assignment, Comment, Function, Line, Nested
from pfsgd_compile.backend.strength import reduce_strength
from pfsgd_compile.backend.terms import adjoint_of, control_symbols, noise_symbols, state_symbols
from pfsgd_compile.graph import ZERO, Node, ordered, symbol, symbols

_BACKWARD_LOOP = "for i in range(steps - 1, -1, -1):"

_FORWARD = """Simulate the paths, and add up their costs.

    X_{i+1} = X_i + b dt + sigma dW_i
    J = the sum of f dt, and h(X_N)"""
_FORWARD_IMPLICIT = """Simulate the paths by the Lobatto IIIC method, and add up their costs.

    Z1 = X_i + (b(t_i, Z1) - b(t_{i+1}, Z2)) dt/2
    Z2 = X_i + (b(t_i, Z1) + b(t_{i+1}, Z2)) dt/2 + sigma dW_i,  X_{i+1} = Z2
    J = the sum of (f(t_i, Z1) + f(t_{i+1}, Z2)) dt/2, and h(X_N)

Values at Z1 and Z2 end in _s1 and _s2. Where b is not linear, Newton's method finds them."""
_BACKWARD = """The exact gradient of each path's cost, G[i] = Psi_i dt.

With H = b^T Y_{i+1} + sigma^T Z_i + f at (t_i, X_i, u_i), and Z_i = Y_{i+1} dW_i^T / dt:

    Y_N = h_x
    Psi_i = H_u = b_u^T Y_{i+1} + sigma_u^T Z_i + f_u
    Y_i = Y_{i+1} + H_x dt = Y_{i+1} + (b_x^T Y_{i+1} + sigma_x^T Z_i + f_x) dt"""
_BACKWARD_PAPER = """The paper's gradient, G[i] = Psi_i dt. The variables Z hold Z dt.

With H = b^T Y + sigma^T Z + f, and Z_i = Y_{i+1} dW_i^T / dt:

    Y_N = h_x,  Z_N = 0
    Y_i = Y_{i+1} + (b_x^T Y_{i+1} + sigma_x^T Z_{i+1} + f_x) dt  at (t_{i+1}, X_{i+1}, u_i)
    Psi_i = b_u^T Y_i + sigma_u^T Z_i + f_u                       at (t_i, X_i, u_i)"""
_BACKWARD_OF_STEP = """The exact gradient of each path's cost, G[i] = Psi_i dt.

With H = X_{i+1}^T Y_{i+1} + the step's running cost, as a function of X_i and u_i:

    Y_N = h_x
    Psi_i dt = H_u
    Y_i = H_x"""
_NO_PAPER = "The exact gradient. The paper's adjoint is only right for short, explicit steps."
_RK4 = "\n\nThe terms in dt are Runge-Kutta means over four stages, whose values end in _s1 to _s4."
_SUMMARIES = {
    "euler": (_FORWARD, _BACKWARD),
    "rk4": (_FORWARD + _RK4, _BACKWARD + _RK4),
    "implicit": (_FORWARD_IMPLICIT, _BACKWARD_OF_STEP),
    "discrete": (
        _FORWARD.replace("X_i + b dt + sigma dW_i", "X_next(t_i, X_i, u_i, dW_i)"),
        _BACKWARD_OF_STEP,
    ),
}


class PathKernels:
    """The three are written together, because the later ones read what `forward` keeps."""

    def __init__(self, derivation: Derivation, start: Callable[[], KernelBuilder]) -> None:
        self._derivation, self._start, problem = derivation, start, derivation.problem
        self._states, controls = state_symbols(problem), control_symbols(problem)
        self._inputs = row("U", "i", controls) | row("dW", "i", noise_symbols(problem))
        self._summaries = _SUMMARIES[problem.time.integrator]
        self._captions = captions.hamiltonian(derivation)
        self._step = equations.path_step(derivation)
        self._final = equations.final_adjoint(derivation)
        self._adjoint = equations.exact_adjoint(derivation, self._captions)
        points = [value for stage in derivation.stages for value in stage.point.values()]
        self.kept = choose_kept(
            reduce_strength(values_of(self._step)),
            reduce_strength(values_of(self._adjoint)),
            always=set(reduce_strength(points)),
        )
        self._kept_symbols: dict[Node, Node] = {}  # named once `forward` is written

    def functions(self) -> tuple[Function, ...]:
        problem = self._derivation.problem
        restarts = any(state.reset for state in problem.states)
        is_explicit = problem.time.integrator in METHODS and not restarts
        paper = self._backward_paper if is_explicit else self._exact_for_paper
        return *self.exact(), paper()

    def exact(self) -> tuple[Function, ...]:
        return self._forward(), self._backward()

    def _at_step(self) -> Sources:
        kept = row("kept", "i", self._kept_symbols.values())
        return self._inputs | row("X", "i", self._states) | kept

    def _forward(self) -> Function:
        kernel, terminal = self._start(), self._derivation.problem.terminal
        body: list[Line] = [kernel.carry(x, f"X[0, {j}]") for j, x in enumerate(self._states)]
        body.append(kernel.carry(COST, "splat(0.0)"))
        stores = [Output(node, f"kept[i, {k}]") for k, node in enumerate(self.kept)]
        step = kernel.block(self._step, self._inputs, "i", kept=stores)
        names = _distinct([step.variable(node) for node in self.kept])
        self._kept_symbols = dict(zip(self.kept, (symbol("kept", n) for n in names), strict=True))
        body.append(Nested("for i in range(steps):", tuple(step.lines())))
        body.append(Assignment("J[0]", kernel.scope.variables[COST]))
        caption = f"h = {formula(self._derivation.written.terminal)}"
        last = Equation([caption], [Output(terminal, "J[1]")])
        body += kernel.block([last], {}, "steps", "_N").lines()
        signature = "forward(steps, P, T, U, dW, X, kept, J)"
        return kernel.finish(signature, self._summaries[0], body, [step])

    def _backward(self) -> Function:
        kernel = self._start()
        resumed = [kernel.carry(adjoint_of(x), f"Y[{j}]") for j, x in enumerate(self._states)]
        final = kernel.block(self._final, row("X", "steps", self._states), "steps", "_N")
        step = kernel.block(rewritten(self._adjoint, self._kept_symbols), self._at_step(), "i")
        body: list[Line] = [
            Nested("if resume:", tuple(resumed)),
            Nested("else:", tuple(final.lines())),
            Comment(""),
            Nested(_BACKWARD_LOOP, tuple(step.lines())),
            Comment(""),
            *(Assignment(line.value, line.target) for line in resumed),
        ]
        signature = "backward(steps, P, T, U, dW, X, kept, G, Y, resume)"
        return kernel.finish(signature, self._summaries[1], body, [step])

    def _exact_for_paper(self) -> Function:
        kernel = self._start()
        final = kernel.block(self._final, row("X", "steps", self._states), "steps", "_N")
        step = kernel.block(rewritten(self._adjoint, self._kept_symbols), self._at_step(), "i")
        body = [*final.lines(), Comment(""), Nested(_BACKWARD_LOOP, tuple(step.lines()))]
        signature = "backward_paper(steps, P, T, U, dW, X, kept, G)"
        return kernel.finish(signature, _NO_PAPER, body, [step])

    def _backward_paper(self) -> Function:
        kernel, derivation = self._start(), self._derivation
        adjoints = equations.paper_adjoint(derivation, self._captions)
        gradients = equations.paper_gradient(derivation, self._captions)
        used = set(symbols(values_of(adjoints + gradients)))
        z = {name: value for name, value in derivation.z.items() if name in used}
        adjoints = updates("Z_i dt = Y_{i+1} dW_i^T", z) + adjoints
        ahead = self._kept_ahead(adjoints)
        handed_on = {name: self._kept_symbols[node] for node, name in ahead.items()}

        start = self._final + updates("Z_N = 0", dict.fromkeys(z, ZERO))
        start += updates("What forward keeps, at step N", {v: k for k, v in ahead.items()})
        final = kernel.block(start, row("X", "steps", self._states), "steps", "_N")
        later = self._inputs | row("X", "i + 1", self._states)
        first = kernel.block(rewritten(adjoints, ahead), later, "i + 1", "_next")
        rest = rewritten(gradients, self._kept_symbols) + updates("For step i - 1", handed_on)
        second = kernel.block(rest, self._at_step(), "i")
        loop = Nested(_BACKWARD_LOOP, (*first.lines(), *second.lines()))
        signature = "backward_paper(steps, P, T, U, dW, X, kept, G)"
        body = [*final.lines(), Comment(""), loop]
        return kernel.finish(signature, _BACKWARD_PAPER, body, [first, second])

    def _kept_ahead(self, adjoints: Sequence[Equation]) -> dict[Node, Node]:
        """Kept values that hold at (t_{i+1}, X_{i+1}, u_i), because no control is in them."""
        valid = {node for node in self.kept if not node.roles & {"control", "noise"}}
        needed = ordered(reduce_strength(values_of(adjoints)), valid.__contains__)
        names = {node: self._kept_symbols[node].name for node in needed if node in valid}
        return {node: symbol("ahead", f"{name}_next") for node, name in names.items()}


def _distinct(names: Sequence[str]) -> list[str]:
    """Two kept values can turn out to be one variable, yet each needs a symbol."""
    first = {name: k for k, name in reversed(list(enumerate(names)))}
    return [name if first[name] == k else f"{name} {k}" for k, name in enumerate(names)]
