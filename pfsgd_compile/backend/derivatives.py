"""The model's functions and their full derivatives, for people. Kernels never need these."""

from collections.abc import Mapping
from typing import NamedTuple

from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.backend.emit import function_text, with_imports
from pfsgd_compile.backend.lower import user_names
from pfsgd_compile.backend.plain import PlainCode
from pfsgd_compile.backend.printing import Text
from pfsgd_compile.backend.terms import control_symbols, noise_symbols, state_symbols
from pfsgd_compile.backend.writer import Operand
from pfsgd_compile.graph import ZERO, Node
from pfsgd_compile.problem import Problem

FUNCTIONS = ("b", "sigma", "f", "h")
DERIVATIVES = ("b_x", "b_u", "sigma_x", "sigma_u", "f_x", "f_u", "h_x")


class Tensor(NamedTuple):
    axes: tuple[tuple[Node, ...], ...]  # the states, noises or controls along each
    entries: Mapping[tuple[int, ...], Node]  # in order, with zeros left out

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))


def tensor(problem: Problem, name: str) -> Tensor:
    """One of `FUNCTIONS` or `DERIVATIVES`. A derivative's variable is its last axis."""
    function, _, by = name.partition("_")
    axes, entries = _function(problem, function)
    if not by:
        return Tensor(axes, entries)
    variables = tuple(state_symbols(problem) if by == "x" else control_symbols(problem))
    column = {variable: j for j, variable in enumerate(variables)}
    role, steep = ("state", False) if by == "x" else ("control", function != "sigma")
    found = {
        (*index, column[variable]): slope
        for index, value in entries.items()
        for variable, slope in gradient(value, function, role, steep).items()
    }
    return Tensor((*axes, variables), dict(sorted(found.items())))


def _function(problem: Problem, name: str) -> Tensor:
    states = tuple(state_symbols(problem))
    if name == "b":
        return Tensor((states,), {(i,): b for i, b in enumerate(problem.drift) if b is not ZERO})
    if name == "sigma":
        axes = states, tuple(noise_symbols(problem))
        return Tensor(axes, {tuple(index): entry for index, entry in problem.diffusion.items()})
    cost = problem.running if name == "f" else problem.terminal
    return Tensor((), {} if cost is ZERO else {(): cost})


def source_of(problem: Problem, name: str) -> str:
    """A module with one plain function, `name(t, dt, state, control, p)`."""
    term = tensor(problem, name)
    code = PlainCode(problem, user_names(problem), list(term.entries.values()))
    code.writer.assign("out", Operand(Text(f"np.zeros({term.shape})")))
    for index, value in term.entries.items():
        code.writer.assign(f"out[{index}]", Operand(Text(code(value))))
    function = code.function(f"{name}(t, dt, state, control, p)", "At one point.", "return out[()]")
    return with_imports(function_text(function))
