"""`Planner`: what every method keeps from one plan to the next."""

import numpy as np

from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.native import LANES, Floats, Host, Struct, jit
from pfsgd_runtime.optimise.vectors import fill, new_vector
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.solver.batch import Batch
from pfsgd_runtime.solver.descent import Descent, forget_pairs, spread_over_plan
from pfsgd_runtime.solver.lanes import SharedLanes
from pfsgd_runtime.solver.scouts import Scouts
from pfsgd_runtime.system import System

_LOOP_PATHS = 1024  # a loop corrects itself, and its belief is seldom finer than this
_THOROUGH_PATHS = (4096, 2**20)
_THOROUGH_WORK = 2e8  # of one evaluation, in rough nanoseconds
DEFAULT_ITERATIONS = {"sgd": 1000, "paper": 1000, "full-gradient": 100}


def is_automatic(solver: Solver) -> bool:
    """Does the method choose its own steps?"""
    return solver.method == "sgd" and solver.step_size is None


def _most_paths(system: System, solver: Solver, steps: int, thorough: bool) -> int:
    if solver.method == "full-gradient":
        return max(solver.particles * (solver.batch or 1), LANES)
    if solver.batch or not is_automatic(solver):
        return max(solver.batch or 0, LANES)
    if not thorough:
        return _LOOP_PATHS
    paths, most = _THOROUGH_PATHS
    block_work = steps * system.substeps * system.step_work
    while paths < most and 4 * paths / LANES * block_work <= _THOROUGH_WORK:
        paths *= 4
    return paths


class Planner(Struct):
    batch: Batch
    descent: Descent
    scouts: Scouts
    prior: Prior  # where a thorough plan's paths start
    lanes: SharedLanes  # of the paper's method
    lane: int
    best: Floats  # a plan set aside while another is tried
    # Settings
    thorough: bool  # the plan is the answer, and no later one corrects it
    recedes: bool  # the window moves on, so new ground keeps coming into view
    most_paths: int
    given_batch: int  # zero if not given
    given_iterations: int  # negative if the method decides
    step_size: float  # zero if not given
    every_particle: bool
    # Carried between plans
    key: int
    step: int
    is_warm: bool
    has_kinks: bool
    is_revised: bool  # the last search is out of date, as after a change of parameters
    paths: int  # the batch that later plans need
    yardstick: float
    at_stake: float  # the share of it that the loop will really pay
    searched_at: int  # the step of the last search from many starts
    searched_std: Floats  # the belief's spread then
    checked_at: int  # the step at which `paths` was last checked
    steepest: float  # the largest and smallest curvature, for the fixed schedules
    flattest: float
    # Of the last plan
    converged: bool
    failed: bool  # no plan has a finite cost

    def __init__(self, system: System, host: Host, solver: Solver, steps: int, thorough: bool):
        most_paths = _most_paths(system, solver, steps, thorough)
        batch = Batch(system, host, steps, most_paths, reused=is_automatic(solver))
        iterations = solver.iterations
        if iterations is None:
            iterations = -1 if is_automatic(solver) else DEFAULT_ITERATIONS[solver.method]
        super().__init__(
            batch=batch,
            descent=Descent(batch, steps),
            scouts=Scouts(batch, steps),
            best=new_vector(steps * system.controls),
            searched_std=np.zeros(system.states),
            thorough=thorough,
            most_paths=most_paths,
            given_batch=solver.batch or 0,
            given_iterations=iterations,
            step_size=solver.step_size or 0.0,
            every_particle=solver.method == "full-gradient",
        )
        if thorough:
            self.prior = Prior(system.model)


@jit
def start_planner(planner: Planner, steps: int, key: int) -> None:
    """Forget everything, and take the model's first guess as the plan."""
    batch, descent, system = planner.batch, planner.descent, planner.batch.system
    batch.steps, batch.size, batch.path_steps = steps, steps * system.controls, 0
    planner.key, planner.step, planner.is_warm, planner.yardstick = key, 0, False, 0.0
    planner.converged, planner.failed, planner.has_kinks = True, False, False
    batch.blur, planner.at_stake, planner.is_revised = 0.0, 1.0, False
    descent.iterations, descent.is_hard, descent.curvature.in_use = 0, False, False
    fill(descent.scales, 0.0, system.controls)
    fill(descent.plan, 0.0, batch.size)
    for k in range(batch.size):
        descent.plan[k] = system.guess[k % system.controls]
    spread_over_plan(descent)
    forget_pairs(descent)
