"""Small helpers on the graph that every stage of the back end shares."""

from pfsgd_compile.graph import Node, named, symbol
from pfsgd_compile.problem import Problem

_UNIFORM_ROLES = frozenset({"time", "step", "parameter"})
_HINT = "~"  # no name of the user's starts with it


def is_uniform(node: Node) -> bool:
    """Whether the node is the same on every path, and so can be computed outside the kernels."""
    return node.roles <= _UNIFORM_ROLES


def is_constant(node: Node) -> bool:
    return node.roles <= {"parameter"}


def hinted(name: str, node: Node) -> Node:
    """Suggest a name for the node, to be used only if it needs a variable."""
    return named(_HINT + name, node) if node.args else node


def is_hint(name: str) -> bool:
    return name.startswith(_HINT)


def without_hint(name: str) -> str:
    return name.removeprefix(_HINT)


def state_symbols(problem: Problem) -> list[Node]:
    return [symbol("state", state.name) for state in problem.states]


def control_symbols(problem: Problem) -> list[Node]:
    return [symbol("control", control.name) for control in problem.controls]


def noise_symbols(problem: Problem) -> list[Node]:
    return [symbol("noise", name) for name in problem.noises]


def adjoint_of(state: Node) -> Node:
    """The component of Y that belongs to a state."""
    return symbol("adjoint", f"Y_{state.name}")
