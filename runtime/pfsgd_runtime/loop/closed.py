"""`ClosedLoop`: an agent steering a simulated plant, and the record of one run."""

import numpy as np

from pfsgd_runtime.loop.agent import Agent, decide, place_point, start_agent, take_in
from pfsgd_runtime.loop.plant import Plant, measure, move, start_plant
from pfsgd_runtime.native import Floats, Struct, jit
from pfsgd_runtime.optimise.status import CONVERGED, INFEASIBLE
from pfsgd_runtime.results import Run


class ClosedLoop(Struct):
    agent: Agent
    plant: Plant
    sees_state: bool
    steps: int
    number: int
    failed: bool
    unconverged: int
    infeasible: int
    done: Floats  # the share of the run's work that comes before each step
    states: Floats  # like the other series of a `Run`
    estimates: Floats
    spreads: Floats
    controls: Floats
    observations: Floats
    ess: Floats

    def __init__(self, agent: Agent, plant: Plant, sees_state: bool, work: Floats) -> None:
        system, steps = agent.system, agent.last_step
        super().__init__(agent=agent, plant=plant, sees_state=sees_state, steps=steps)
        self.done = (np.cumsum(work) - work) / work.sum()
        self.states, self.estimates, self.spreads = np.zeros((3, steps + 1, system.states))
        self.controls = np.zeros((steps, system.controls))
        self.observations = np.zeros((steps, system.measurements))
        self.ess, self.t = np.zeros(steps), system.model.times()

    def record(self) -> Run:
        planner = self.agent.planner
        series = ("t", "states", "estimates", "spreads", "controls", "observations", "ess")
        return Run(
            number=self.number,
            cost=self.plant.cost,
            iterations=planner.iterations,
            path_steps=planner.path_steps,
            **{name: getattr(self, name).copy() for name in series},
        )

    def why_it_failed(self) -> str:
        agent = self.agent
        if agent.planner.failed:
            return f"at step {agent.step}, {agent.why_no_plan()}"
        if agent.filter.failed:
            return agent.filter.failure()
        return self.plant.why_it_failed(agent.step, self.observations[agent.step])


@jit
def _arrive(loop: ClosedLoop) -> None:
    """Record where the plant and the belief now are."""
    step, particles = loop.agent.step, loop.agent.filter.particles
    for j in range(loop.agent.system.states):
        loop.states[step, j] = loop.plant.state[j]
        loop.estimates[step, j], loop.spreads[step, j] = particles.mean[j], particles.std[j]
    if loop.sees_state:
        place_point(loop.agent, loop.plant.state)


@jit
def start_run(loop: ClosedLoop, seed: int, number: int) -> None:
    loop.number, loop.failed, loop.unconverged, loop.infeasible = number, False, 0, 0
    start_plant(loop.plant, seed, number)
    start_agent(loop.agent, seed, number)
    _arrive(loop)


@jit
def apply_decision(loop: ClosedLoop) -> None:
    """The rest of a step, once the agent has decided: move, measure and filter."""
    agent, plant, step = loop.agent, loop.plant, loop.agent.step
    measured = loop.observations[step:]
    loop.infeasible += agent.planner.status == INFEASIBLE
    loop.unconverged += agent.planner.status != CONVERGED and agent.planner.status != INFEASIBLE
    loop.failed = (
        agent.planner.failed
        or not move(plant, step, agent.control, step + 1 == loop.steps)
        or not measure(plant, step, measured)
    )
    if loop.failed:
        return
    for j in range(agent.system.controls):
        loop.controls[step, j] = agent.control[j]
    take_in(agent, agent.control, measured)
    loop.failed, loop.ess[step] = agent.filter.failed, agent.filter.ess
    _arrive(loop)


@jit
def finish_run(loop: ClosedLoop) -> None:
    host = loop.agent.planner.host
    while loop.agent.step < loop.steps and not loop.failed:
        host.done = loop.done[loop.agent.step]
        decide(loop.agent)
        apply_decision(loop)
