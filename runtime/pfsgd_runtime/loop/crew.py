"""`Crew`: one thread's closed loops, used again for each group of runs."""

from collections.abc import Iterator
from dataclasses import dataclass

from pfsgd_runtime.loop.agent import Agent, face_step, read_control
from pfsgd_runtime.loop.closed import ClosedLoop, apply_decision, finish_run, start_run
from pfsgd_runtime.loop.plant import Plant
from pfsgd_runtime.native import LANES, Host
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.solver.lanes import SharedLanes, iterate
from pfsgd_runtime.solver.paper import enter_lane, leave_lane
from pfsgd_runtime.system import System

_SHARED_DOUBLES = 2**26  # of particles, above which fewer runs go side by side


@dataclass(frozen=True)
class Experiment:
    """What all runs of a simulation have in common."""

    system: System
    plant: System
    solver: Solver
    feedback: str
    seed: int
    blind_plan: Array | None  # with no feedback

    @property
    def shares_lanes(self) -> bool:
        return (
            self.solver.method == "paper" and self.blind_plan is None and self.system.controls > 0
        )

    @property
    def widest_group(self) -> int:
        room = _SHARED_DOUBLES // (self.solver.particles * self.system.states)
        return min(max(room, 1), LANES) if self.shares_lanes else 1


class Crew:
    def __init__(self, experiment: Experiment, host: Host, width: int) -> None:
        self.experiment, self.host = experiment, host
        system, solver, feedback = experiment.system, experiment.solver, experiment.feedback
        steps, lookahead = system.model.steps, system.model.lookahead
        window = steps if feedback == "none" else min(lookahead or steps, steps)
        self.lanes = None
        if experiment.shares_lanes:
            self.lanes = SharedLanes(system, host, window, width, solver.particles)
        self.loops = []
        for lane in range(width):
            agent = Agent(system, host, solver, feedback, window, steps, lanes=self.lanes)
            agent.planner.lane = lane
            self.loops.append(ClosedLoop(agent, Plant(experiment.plant), feedback == "state"))

    def run(self, numbers: range) -> Iterator[ClosedLoop]:
        """Run up to `width` runs to their ends, or to their failures."""
        loops, blind_plan = self.loops[: len(numbers)], self.experiment.blind_plan
        for loop, number in zip(loops, numbers, strict=True):
            start_run(loop, self.experiment.seed, number)
            if blind_plan is not None:
                loop.agent.planner.descent.plan[: blind_plan.size] = blind_plan.ravel()
        if self.lanes is None:
            finish_run(loops[0])
        else:
            self._run_side_by_side(self.lanes, loops)
        return iter(loops)

    def _run_side_by_side(self, lanes: SharedLanes, loops: list[ClosedLoop]) -> None:
        for step in range(loops[0].steps):
            self.host.done = step / loops[0].steps
            alive = [loop for loop in loops if not loop.failed]
            for loop in alive:
                face_step(loop.agent)
                enter_lane(loop.agent.planner, loop.agent.belief)
            iterate(lanes, loops[0].agent.planner.given_iterations if alive else 0)
            for loop in alive:
                leave_lane(loop.agent.planner, loop.agent.belief)
                read_control(loop.agent)
                apply_decision(loop)
