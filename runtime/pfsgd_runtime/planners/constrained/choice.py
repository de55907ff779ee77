"""What the solver's settings come to, for a model with constraints, rates or decisions."""

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.model import Model
from pfsgd_runtime.planners.constrained.form import Form
from pfsgd_runtime.settings import Solver


def is_random(model: Model) -> bool:
    return bool(model.noises) or Prior(model).is_random


def check_settings(solver: Solver) -> None:
    """A set number of plain gradient steps, as the paper takes, cannot keep a constraint."""
    fixed = {"step_size": solver.step_size, "iterations": solver.iterations}
    given = [f"solver.{name}" for name, value in fixed.items() if value is not None]
    if solver.method != "sgd" or given:
        culprit = given[0] if solver.method == "sgd" else f"solver.method {solver.method!r}"
        raise InputError(
            f"{culprit} cannot keep constraints or rates, or take decisions; leave it out, "
            "or write the limits as penalties in the cost and the decisions as parameters"
        )


def feedback_of(model: Model, solver: Solver, feedback: str | None) -> str | None:
    """What a plan's gains act on: "belief", "state", or None if it has none.

    `feedback` is what a closed loop plans from, "decisions" for the plan that takes a loop's
    decisions, or None for `plan`.
    """
    is_default = solver.policy is None and feedback in ("belief", "state", "decisions")
    if not (model.controls and (is_default or solver.policy == "feedback")):
        return None
    if feedback == "state":
        return "state"
    if feedback is None and (
        Form(model, False).limits.rates or (model.lookahead or model.steps) < model.steps
    ):
        raise InputError(
            "solver.policy is feedback, but a fixed table of gains cannot keep a control's rate or "
            "follow time.lookahead; use `run` or a Controller, or set solver.policy to open-loop"
        )
    return "belief" if model.observations else None
