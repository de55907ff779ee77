"""`Planner`: a belief goes in, and a plan comes out. Each method supplies its `improve`."""

import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from pfsgd_runtime.native import Floats, Host, Method, Struct, jit
from pfsgd_runtime.optimise.status import CONVERGED
from pfsgd_runtime.optimise.vectors import fill, new_vector
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.system import System

Fields = dict[str, tuple[Any, str]]  # by the name in a saved controller: an owner and its field


class PlanningMethod(Protocol):
    """What Python needs of a method. Its constructor sets the planner's `improve`."""

    def fields(self) -> Fields:
        """All that it carries from one plan to the next."""

    def prepare(self) -> None:
        """Compile now what a later plan might need."""

    def explain(self) -> str:
        """Why the last plan failed or did not converge, and what would mend it."""


class Planner(Struct):
    system: System
    host: Host
    improve: Method[[Particles], None]  # improves `plan` in place, and sets `status`
    window: int  # the most steps that a plan has
    is_final: bool  # the plan is the answer, and no later one corrects it
    recedes: bool  # the window moves on, so new steps keep coming into view
    plan: Floats  # [step * controls + control], as in `optimise.vectors`
    steps: int
    step: int  # at which the plan starts
    key: int  # of the planner's random numbers
    applied: Floats  # the control of the step before; NaN at the first
    is_new: bool  # `plan` is the model's first guess, and the method should forget all it knew
    is_revised: bool  # the problem has changed since the method last examined it
    status: int
    failed: bool  # no plan has a finite cost
    iterations: int
    path_steps: int

    def __init__(self, system: System, host: Host, window: int, is_final: bool = False) -> None:
        super().__init__(system=system, host=host, window=window, is_final=is_final)
        self.plan, self.applied = new_vector(window * system.controls), np.zeros(system.controls)
        self.method: PlanningMethod
        self.least_particles = 1  # that the method needs of a belief

    def controls(self) -> Floats:
        """A view of the plan, (steps, controls)."""
        controls = self.system.controls
        return self.plan[: self.steps * controls].reshape(self.steps, controls)

    @functools.cached_property
    def _fields(self) -> Fields:
        own = ("plan", "applied", "is_new", "is_revised", "status", "failed", "iterations")
        return fields_of(self, *own) | self.method.fields()

    def memory(self) -> dict[str, Any]:
        values = {name: getattr(*place) for name, place in self._fields.items()}
        return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in values.items()}

    def recall(self, memory: Mapping[str, Any]) -> None:
        """Take back a `memory`. What it lacks stays as it is."""
        self.system.smooth(False)
        for name, (owner, field) in self._fields.items():
            if name in memory and isinstance(own := getattr(owner, field), np.ndarray):
                own[...] = memory[name]
            elif name in memory:
                setattr(owner, field, memory[name])


def fields_of(owner: Any, *names: str) -> Fields:
    return {name: (owner, name) for name in names}


@jit
def start_planner(planner: Planner, key: int) -> None:
    """Take the model's first guess as the plan."""
    system, size = planner.system, planner.window * planner.system.controls
    planner.key, planner.step, planner.steps = key, 0, planner.window
    planner.is_new, planner.is_revised, planner.failed = True, False, False
    planner.status, planner.iterations, planner.path_steps = CONVERGED, 0, 0
    fill(planner.plan, 0.0, size)
    for j in range(system.controls):
        planner.applied[j] = np.nan
        for k in range(j, size, system.controls):
            planner.plan[k] = system.guess[j]


@jit
def shift_plan(planner: Planner, applied: Floats, keeps_length: bool) -> None:
    """Move on by one step. A plan that keeps its length repeats its last control."""
    controls, plan = planner.system.controls, planner.plan
    last = (planner.steps - 1) * controls
    for k in range(last):
        plan[k] = plan[k + controls]
    for j in range(controls):
        planner.applied[j], plan[last + j] = applied[j], plan[last + j] if keeps_length else 0.0
    planner.step, planner.steps = planner.step + 1, planner.steps - (not keeps_length)
