"""`Agent`: a filter and a planner taking turns, for `plan`, `simulate` and `Controller`."""

import numpy as np

from pfsgd_runtime.filtering.filter import Filter, start_filter, update_filter
from pfsgd_runtime.native import Floats, Struct, jit
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.planner import Planner, shift_plan, start_planner
from pfsgd_runtime.randomness import FILTER, PLANNER, stream_key
from pfsgd_runtime.settings import METHODS, Solver
from pfsgd_runtime.system import System

ENDLESS = 2**62
FILTER_KERNELS = ("advance", "log_likelihood", "sensors")


class Agent(Struct):
    """A step of the closed loop is `decide`, then whatever the plant does, then `take_in`."""

    system: System
    filter: Filter
    planner: Planner
    belief: Particles  # what the planner starts from: the filter's particles, or one point
    follows_mean: bool  # that point is the filter's mean; otherwise the caller sets it
    last_step: int  # no plan goes beyond it
    step: int
    filter_key: int
    control: Floats  # the decision for this step

    def __init__(self, planner: Planner, solver: Solver, feedback: str, last_step: int) -> None:
        system, is_plain = planner.system, METHODS[solver.method].has_plain_filter
        filter = Filter(
            system, planner.host, max(solver.particles, planner.least_particles), plain=is_plain
        )
        planner.recedes = planner.window < last_step
        super().__init__(
            system=system,
            filter=filter,
            planner=planner,
            belief=filter.particles if feedback == "belief" else _one_point(system.states),
            follows_mean=feedback == "mean",
            last_step=last_step,
            control=np.zeros(system.controls),
        )

    def why_no_plan(self) -> str:
        """After the planner has failed."""
        return f"no plan with a finite cost was found, because {self.planner.method.explain()}"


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
    start_planner(agent.planner, stream_key(seed, run, PLANNER))


@jit
def update_belief(agent: Agent) -> None:
    if agent.follows_mean:
        place_point(agent, agent.filter.particles.mean)


@jit
def read_control(agent: Agent) -> None:
    for j in range(agent.system.controls):
        agent.control[j] = agent.planner.plan[j]


@jit
def decide(agent: Agent) -> None:
    """Improve the plan, and put its first step in `control`."""
    update_belief(agent)
    agent.planner.improve(agent.belief)
    read_control(agent)


@jit
def take_in(agent: Agent, applied: Floats, measured: Floats) -> None:
    """End the step. If the filter fails, nothing changes."""
    step, system = agent.step + 1, agent.system
    key = stream_key(agent.filter_key, step, 0)
    update_filter(agent.filter, agent.step - system.origin, step, system.dt, applied, measured, key)
    if not agent.filter.failed:
        agent.step = step
        shift_plan(agent.planner, applied, step + agent.planner.window <= agent.last_step)
