"""Choose the planner for some settings."""

import importlib

from pfsgd_runtime.native import Method, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.planner import Fields, Planner
from pfsgd_runtime.planners.policy.choice import counts_on_feedback
from pfsgd_runtime.settings import METHODS, Solver


def planner_kernels(solver: Solver) -> tuple[str, ...]:
    return METHODS[solver.method].kernels


def choose_method(planner: Planner, solver: Solver, feedback: str | None = None) -> None:
    """Give the planner the method of these settings. Only that method's module is imported."""
    if planner.system.model.has_limits:
        constrained = importlib.import_module(f"{__package__}.constrained.planner")
        planner.method = constrained.Constrained(planner, solver, feedback)
        return
    if not planner.system.controls:
        planner.method = FixedPlan(planner)
        return
    if feedback and counts_on_feedback(planner.system.model, solver, feedback):
        policy = importlib.import_module(f"{__package__}.policy.planner")
        planner.method = policy.Feedback(planner, solver, sees_state=feedback == "state")
        return
    entry = METHODS[solver.method]
    module, name = (entry.planner if solver.step_size is None else entry.with_step_size).split(".")
    kind = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    planner.method = kind(planner, solver)


class FixedPlan:
    """The method for a plan that is applied blindly."""

    def __init__(self, planner: Planner) -> None:
        planner.improve = Method(_keep, planner)

    def fields(self) -> Fields:
        return {}

    def prepare(self) -> None:
        """There is nothing more to compile."""

    def explain(self) -> str:
        raise AssertionError("a fixed plan cannot fail")


@jit
def _keep(planner: Planner, belief: Particles) -> None:
    pass
