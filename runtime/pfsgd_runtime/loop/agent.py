"""`Agent`: a filter and a planner taking turns, for `plan`, `simulate` and `Controller`."""

from collections.abc import Callable

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.filtering.filter import Filter, start_filter, update_filter
from pfsgd_runtime.native import Floats, Host, Struct, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import FILTER, PLANNER, stream_key
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.solver.automatic import improve_automatically
from pfsgd_runtime.solver.descent import drop_first_step
from pfsgd_runtime.solver.failure import explain_batch
from pfsgd_runtime.solver.lanes import SharedLanes
from pfsgd_runtime.solver.paper import improve_as_paper
from pfsgd_runtime.solver.planner import Planner, is_automatic, start_planner
from pfsgd_runtime.solver.scheduled import improve_on_schedule, keep_plan
from pfsgd_runtime.system import System

ENDLESS = 2**62
FILTER_KERNELS = ("advance", "log_likelihood", "sensors")


def planner_kernels(solver: Solver) -> tuple[str, ...]:
    return ("forward", "backward", *["backward_paper"] * (solver.method == "paper"))


class Agent(Struct):
    system: System
    filter: Filter
    planner: Planner
    improve: Callable[[Planner, Particles], None]
    belief: Particles  # what the planner starts from: the filter's particles, or one point
    follows_mean: bool  # that point is the filter's mean; otherwise the caller sets it
    window: int  # the most steps that a plan has
    last_step: int  # no plan goes beyond it
    step: int
    filter_key: int
    control: Floats  # the decision for this step

    def __init__(
        self,
        system: System,
        host: Host,
        solver: Solver,
        feedback: str,
        window: int,
        last_step: int,
        thorough: bool = False,
        lanes: SharedLanes | None = None,
    ) -> None:
        if system.model.has_limits:
            raise InputError("this planner cannot keep constraints or rates, or take decisions")
        filter = Filter(system, host, solver.particles, plain=solver.method == "paper")
        planner = Planner(system, host, solver, window, thorough)
        planner.recedes = window < last_step
        improve = improve_automatically if is_automatic(solver) else improve_on_schedule
        if feedback == "none" or not system.controls:
            improve = keep_plan
        elif solver.method == "paper":
            improve = improve_as_paper
            planner.lanes = lanes or SharedLanes(system, host, window, 1, solver.particles)
        super().__init__(
            system=system,
            filter=filter,
            planner=planner,
            improve=improve,
            belief=filter.particles if feedback == "belief" else _one_point(system.states),
            follows_mean=feedback == "mean",
            window=window,
            last_step=last_step,
            control=np.zeros(system.controls),
        )

    def why_no_plan(self) -> str:
        """After the planner has failed."""
        reason = explain_batch(self.planner.batch) or "the plan became NaN."
        if self.planner.step_size > 0 and self.planner.descent.iterations:
            reason += "\nOr solver.step_size is too large: lower it, or leave it out."
        return f"no plan with a finite cost was found, because {reason}"


def _one_point(states: int) -> Particles:
    point = Particles(states, 1)
    point.weights[0, 0] = point.block_weights[0] = 1.0
    return point


@jit
def place_point(agent: Agent, x: Floats) -> None:
    for j in range(agent.system.states):
        agent.belief.x[0, j] = agent.belief.mean[j] = x[j]


@jit
def start_agent(agent: Agent, seed: int, run: int) -> None:
    agent.step, agent.filter_key = 0, stream_key(seed, run, FILTER)
    start_filter(agent.filter, stream_key(agent.filter_key, 0, 0))
    start_planner(agent.planner, agent.window, stream_key(seed, run, PLANNER))


@jit
def face_step(agent: Agent) -> None:
    """Point the planner at this step, and at what is known now."""
    agent.planner.step, agent.planner.batch.row = agent.step, agent.step - agent.system.origin
    if agent.follows_mean:
        place_point(agent, agent.filter.particles.mean)


@jit
def read_control(agent: Agent) -> None:
    for j in range(agent.system.controls):
        agent.control[j] = agent.planner.descent.plan[j]


@jit
def decide(agent: Agent) -> None:
    """Improve the plan, and put its first step in `control`."""
    face_step(agent)
    agent.improve(agent.planner, agent.belief)
    read_control(agent)


@jit
def take_in(agent: Agent, applied: Floats, measured: Floats) -> None:
    """End the step. If the filter fails, nothing changes."""
    step, system = agent.step + 1, agent.system
    key = stream_key(agent.filter_key, step, 0)
    update_filter(agent.filter, agent.step - system.origin, step, system.dt, applied, measured, key)
    if not agent.filter.failed:
        agent.step = step
        drop_first_step(agent.planner.descent, step + agent.window <= agent.last_step)
