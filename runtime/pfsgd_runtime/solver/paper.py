"""The `paper` method: move a run's plan and particles into its lane, iterate, and take it back."""

from pfsgd_runtime.native import LANES, as_floats, jit
from pfsgd_runtime.optimise.vectors import all_finite, copy, fill
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.randomness import seed_lane, stream_key
from pfsgd_runtime.solver.descent import refresh, spread_over_plan
from pfsgd_runtime.solver.lanes import iterate
from pfsgd_runtime.solver.planner import Planner
from pfsgd_runtime.solver.scheduled import first_rate, measure_schedule
from pfsgd_runtime.solver.starts import draw_batch


@jit
def enter_lane(planner: Planner, belief: Particles) -> None:
    lanes, lane, batch, system = planner.lanes, planner.lane, planner.batch, planner.batch.system
    spread_over_plan(planner.descent)
    measure_schedule(planner, belief)
    lanes.row, lanes.steps, lanes.count = batch.row, batch.steps, belief.count
    seed_lane(lanes.streams, lane, stream_key(planner.key, planner.step, 0))
    as_floats(lanes.schedule)[0, lane] = 1.0 / first_rate(planner)
    as_floats(lanes.schedule)[1, lane] = 0.0 if planner.step_size > 0.0 else planner.flattest
    for particle in range(belief.count):
        block = as_floats(belief.x[particle // LANES :])
        for j in range(system.states):
            lanes.particles[lane * lanes.capacity + particle, j] = block[j, particle % LANES]
    for row in range(batch.steps * system.substeps):
        for j in range(system.controls):
            held = planner.descent.plan[row // system.substeps * system.controls + j]
            as_floats(lanes.paths.U[row:])[j, lane] = held


@jit
def leave_lane(planner: Planner, belief: Particles) -> None:
    lanes, descent, batch, system = (
        planner.lanes,
        planner.descent,
        planner.batch,
        planner.batch.system,
    )
    fill(descent.trial, 0.0, batch.size)
    for i in range(batch.steps):
        controls = as_floats(lanes.paths.U[i * system.substeps :])
        for j in range(system.controls):
            descent.trial[i * system.controls + j] = controls[j, planner.lane]
    descent.iterations += lanes.iterations
    batch.path_steps += lanes.iterations * batch.steps * system.substeps
    planner.failed = not all_finite(descent.trial, batch.size)
    if planner.failed:  # leave a batch from which to explain it
        draw_batch(batch, belief, LANES, planner.key)
        refresh(descent)
    else:
        copy(descent.plan, descent.trial, batch.size)


@jit
def improve_as_paper(planner: Planner, belief: Particles) -> None:
    """For a run that has the lanes to itself."""
    enter_lane(planner, belief)
    iterate(planner.lanes, planner.given_iterations)
    leave_lane(planner, belief)
