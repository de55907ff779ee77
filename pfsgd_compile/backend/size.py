"""How large the kernels will be, known before any is written."""

from pfsgd_compile.backend.implicit import implicit_step
from pfsgd_compile.backend.terms import is_uniform, state_symbols
from pfsgd_compile.graph import Node, ordered
from pfsgd_compile.problem import Problem
from pfsgd_runtime.errors import InputError

SLOW_TO_COMPILE = 5_000
MOST_OPERATIONS = 100_000
_STAGES = {"discrete": 1, "euler": 1, "rk4": 4}

_FIX = "put a sparse matrix under definitions, where its zeros cost nothing, or use fewer states"


def check_size(problem: Problem) -> tuple[str, ...]:
    """Refuse a problem whose machine code would take hours, and warn of one that takes minutes."""
    once = [*problem.diffusion.values(), problem.terminal, *problem.sensor_arguments]
    count = _of_drift(problem) + _operations(once)
    size = f"one step of this problem takes {count:,} operations"
    if count > MOST_OPERATIONS:
        raise InputError(f"{size}, which is over the limit of {MOST_OPERATIONS:,}; {_FIX}")
    if count > SLOW_TO_COMPILE:
        return (f"{size}, so its first run may compile for minutes; {_FIX}",)
    return ()


def _of_drift(problem: Problem) -> int:
    written = _operations([*problem.drift, problem.running])
    if problem.time.integrator != "implicit":
        return _STAGES[problem.time.integrator] * written
    if written > MOST_OPERATIONS / 10:  # its code holds the drift at least so many times
        return 10 * written
    drift = dict(zip(state_symbols(problem), problem.drift, strict=True))
    moved, cost = implicit_step(drift, problem.running, {}).second_order
    return _operations([*moved.values(), cost])


def _operations(roots: list[Node]) -> int:
    """Those that a kernel must do for each path."""
    nodes = ordered(roots)
    return sum(node.op not in ("named", "symbol") and not is_uniform(node) for node in nodes)
