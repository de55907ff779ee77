"""What `solver.policy` comes to, for a model and a way of using it."""

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model
from pfsgd_runtime.settings import Solver

_MOST_VARIABLES = 64  # by default, since the work of Riccati's recursion grows as their cube
_INSTEAD = "or set solver.policy to open-loop"


def counts_on_feedback(model: Model, solver: Solver, feedback: str | None) -> bool:
    """`feedback` is what a closed loop plans from, or None for `plan`."""
    is_measured = bool(model.observations) or feedback == "state"
    has_kernels = feedback == "state" or hasattr(model._module, "predict")
    if model.has_limits:  # their own planner reads the setting
        return False
    if solver.policy is None:
        # A given count of iterations or step size asks for the open-loop method's own steps.
        is_default = feedback in ("belief", "state") and solver.stops_by_itself
        is_current = getattr(model._module, "CONTRACT", None) != 1
        is_uncertain = bool(model.noises) or any(x[0] != "fixed" for x in model._setup.initial)
        is_small = len(model.states) + len(model.controls) <= _MOST_VARIABLES
        can_plan = is_current and has_kernels and bool(model.controls)
        return is_default and is_uncertain and is_measured and is_small and can_plan
    if solver.policy == "open-loop":
        return False
    if solver.method != "sgd" or solver.step_size is not None:
        given = "solver.step_size" if solver.method == "sgd" else f"solver.method {solver.method}"
        raise InputError(
            f"solver.policy is feedback, which {given} cannot plan; remove it, {_INSTEAD}"
        )
    if feedback == "none":
        raise InputError(
            f"solver.policy is feedback, but with feedback none nothing is fed back; "
            f"choose another feedback, {_INSTEAD}"
        )
    if is_measured and model.controls and not has_kernels:
        raise InputError(
            "solver.policy is feedback, but this module was generated before such plans existed; "
            f"write it again with `pfsgd compile`, {_INSTEAD}"
        )
    return is_measured and bool(model.controls)
