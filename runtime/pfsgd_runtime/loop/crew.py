"""`Crew`: one thread's closed loops, used again for each group of runs."""

from collections.abc import Iterator
from typing import NamedTuple

from pfsgd_runtime.loop.agent import FILTER_KERNELS, Agent, face_step, planner_kernels, read_control
from pfsgd_runtime.loop.closed import ClosedLoop, apply_decision, finish_run, start_run
from pfsgd_runtime.loop.plant import PLANT_KERNELS, Plant
from pfsgd_runtime.loop.workload import work_by_step
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES, Host
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.solver.lanes import SharedLanes, iterate
from pfsgd_runtime.solver.paper import enter_lane, leave_lane
from pfsgd_runtime.system import System, tabulated

_SHARED_DOUBLES = 2**26  # of particles, above which fewer runs go side by side
_SMALL_DOUBLES = 2**17


class Experiment(NamedTuple):
    """What all runs of a simulation have in common."""

    model: Model
    plant: Model
    solver: Solver
    feedback: str

    @property
    def shares_lanes(self) -> bool:
        return (
            self.solver.method == "paper" and self.feedback != "none" and bool(self.model.controls)
        )

    @property
    def widest_group(self) -> int:
        room = _SHARED_DOUBLES // (self.solver.particles * len(self.model.states))
        return min(max(room, 1), LANES) if self.shares_lanes else 1

    def systems(self) -> tuple[System, System]:
        """The model's and the plant's."""
        system = tabulated(self.model, planner_kernels(self.solver) + FILTER_KERNELS)
        return system, system if self.plant is self.model else tabulated(self.plant, PLANT_KERNELS)


class Crew:
    """`width` closed loops, which use `threads` threads within a run."""

    def __init__(self, experiment: Experiment, width: int, threads: int) -> None:
        model, _, solver, feedback = experiment
        self.host, (system, plant) = Host(threads), experiment.systems()
        window = (
            model.steps if feedback == "none" else min(model.lookahead or model.steps, model.steps)
        )
        self.lanes = None
        if experiment.shares_lanes:
            self.lanes = SharedLanes(system, self.host, window, width, solver.particles)
        self.loops, work = [], work_by_step(model, solver, feedback, width)
        for lane in range(width):
            agent = Agent(
                system, self.host, solver, feedback, window, model.steps, lanes=self.lanes
            )
            agent.planner.lane = lane
            self.loops.append(ClosedLoop(agent, Plant(plant), feedback == "state", work))
        rows = solver.particles + agent.planner.most_paths + LANES * model.steps * model.substeps
        self.is_small = width * rows * (system.states + system.controls) <= _SMALL_DOUBLES

    def run(self, seed: int, numbers: range, blind_plan: Array | None) -> Iterator[ClosedLoop]:
        """Run up to `width` runs to their ends, or to their failures."""
        loops = self.loops[: len(numbers)]
        for loop, number in zip(loops, numbers, strict=True):
            start_run(loop, seed, number)
            if blind_plan is not None:
                loop.agent.planner.descent.plan[: blind_plan.size] = blind_plan.ravel()
        if self.lanes is None:
            finish_run(loops[0])
        else:
            self._run_side_by_side(self.lanes, loops)
        return iter(loops)

    def _run_side_by_side(self, lanes: SharedLanes, loops: list[ClosedLoop]) -> None:
        for step in range(loops[0].steps):
            self.host.done = loops[0].done[step]
            alive = [loop for loop in loops if not loop.failed]
            for loop in alive:
                face_step(loop.agent)
                enter_lane(loop.agent.planner, loop.agent.belief)
            iterate(lanes, loops[0].agent.planner.given_iterations if alive else 0)
            for loop in alive:
                leave_lane(loop.agent.planner, loop.agent.belief)
                read_control(loop.agent)
                apply_decision(loop)
