"""`Worker`: one thread's closed loops, used again for each group of runs."""

from collections.abc import Iterator
from typing import NamedTuple

from pfsgd_runtime.loop.agent import FILTER_KERNELS, Agent, read_control, update_belief
from pfsgd_runtime.loop.closed import ClosedLoop, apply_decision, finish_run, start_run
from pfsgd_runtime.loop.plant import PLANT_KERNELS, Plant
from pfsgd_runtime.loop.workload import work_by_step
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES, Host
from pfsgd_runtime.native.host import compile_soon
from pfsgd_runtime.planners.methods import FixedPlan, choose_method, planner_kernels
from pfsgd_runtime.planners.paper import Paper, SharedLanes, enter_lane, iterate, leave_lane
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.results import Plan
from pfsgd_runtime.settings import METHODS, Solver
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
        can_plan = bool(self.model.controls) and not self.model.has_limits
        return self.solver.method == "paper" and self.feedback != "none" and can_plan

    @property
    def widest_group(self) -> int:
        room = _SHARED_DOUBLES // (self.solver.particles * len(self.model.states))
        return min(max(room, 1), LANES) if self.shares_lanes else 1

    def systems(self) -> tuple[System, System]:
        """The model's and the plant's."""
        system = tabulated(self.model, planner_kernels(self.solver) + FILTER_KERNELS)
        return system, system if self.plant is self.model else tabulated(self.plant, PLANT_KERNELS)


class Worker:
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
        self.loops, self.papers, work = [], [], work_by_step(model, solver, feedback, width)
        for lane in range(width):
            planner = Planner(system, self.host, window)
            if feedback == "none":
                planner.method = FixedPlan(planner)
            elif self.lanes is None:
                choose_method(planner, solver, feedback)
            else:
                planner.method = paper = Paper(planner, solver, self.lanes, lane)
                self.papers.append(paper)
            agent = Agent(planner, solver, feedback, model.steps)
            self.loops.append(ClosedLoop(agent, Plant(plant), feedback == "state", work))
        if self.lanes is None:
            compile_soon(finish_run)
        paths = METHODS[solver.method].paths(solver, width)
        rows = solver.particles + paths + LANES * model.steps * model.substeps
        self.is_small = width * rows * (system.states + system.controls) <= _SMALL_DOUBLES

    def run(self, seed: int, numbers: range, blind: Plan | None) -> Iterator[ClosedLoop]:
        """Run up to `width` runs to their ends, or to their failures."""
        loops = self.loops[: len(numbers)]
        for loop, number in zip(loops, numbers, strict=True):
            start_run(loop, seed, number)
            if blind is not None:
                planner = loop.agent.planner
                planner.controls()[:] = blind.controls
                planner.iterations, planner.path_steps = blind.iterations, blind.path_steps
        if self.lanes is None:
            finish_run(loops[0])
        else:
            self._run_side_by_side(self.lanes, loops)
        return iter(loops)

    def _run_side_by_side(self, lanes: SharedLanes, loops: list[ClosedLoop]) -> None:
        for step in range(loops[0].steps):
            self.host.done = loops[0].done[step]
            alive = [pair for pair in zip(loops, self.papers, strict=False) if not pair[0].failed]
            for loop, paper in alive:
                update_belief(loop.agent)
                enter_lane(paper, loop.agent.belief)
            iterate(lanes, self.papers[0].schedule.iterations if alive else 0)
            for loop, paper in alive:
                leave_lane(paper, loop.agent.belief)
                read_control(loop.agent)
                apply_decision(loop)
