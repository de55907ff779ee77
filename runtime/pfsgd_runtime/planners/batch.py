"""`Batch`: a fixed sample of paths, on which a plan has an exact cost and gradient.

A block is 16 paths, whose second half meets the first half's noise with the sign reversed. Blocks
are summed in chunks that do not depend on the thread count, so neither does the result.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.periods import periods_of
from pfsgd_runtime.native import (
    APART,
    LANES,
    Floats,
    Host,
    LaneRows,
    Method,
    Struct,
    as_floats,
    jit,
    lane_rows,
    shared_out,
    splat,
    total,
    where,
)
from pfsgd_runtime.optimise.objective import Objective
from pfsgd_runtime.optimise.vectors import add_lanes, add_scaled, all_finite, fill, new_vectors
from pfsgd_runtime.paths import Paths, hold_controls, sum_substeps
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.randomness import STREAM_ROWS, fill_antithetic, seed_lanes, stream_key
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System

_MAX_CHUNKS = 64
_STORED_BYTES = 2**19  # beyond the cache, drawing noise again is quicker than reading it


class Batch(Struct):
    system: System
    host: Host
    objective: Objective  # the mean cost of a plan
    paths: Paths  # a copy for each thread
    streams: LaneRows  # likewise
    row: int  # where the plan starts in the system's tables, in control steps
    steps: int  # the plan's length
    size: int  # steps times controls
    count: int  # of paths
    blocks: int
    has_noise: bool  # otherwise none is drawn, and it stays zero
    key: int  # of the noise
    starts: LaneRows  # [block, state]
    weights: LaneRows  # [block], adding up to one
    centre: Floats  # the belief's mean
    turns: Floats  # [state], the radians in one unit of a periodic state, else zero
    tally: Floats  # this and the next two are scratch for choosing the starts
    rivals: LaneRows
    scratch: LaneRows
    costs: LaneRows  # [block], from the last evaluation
    noise: LaneRows  # of the first `stored` blocks, once `drawn`
    stored: int
    drawn: bool
    plan: Floats  # the one being evaluated, with a row for each integrator step
    sums: Floats  # [chunk], the gradient's parts
    path_steps: int  # work on this plan

    def __init__(self, system: System, host: Host, steps: int, capacity: int, reused: bool) -> None:
        """Room for `capacity` paths of up to `steps` control steps, `reused` for many plans."""
        check_memory(capacity * (system.states + 2), f"{capacity:,} paths", "use a smaller batch")
        blocks, size = -(-capacity // LANES), steps * system.controls
        paths = Paths(system, steps, host.threads)
        fine = steps * system.substeps
        room = max(1, _STORED_BYTES // (8 * LANES * fine * (system.noises or 1)))
        stored = min(blocks, room) if reused else 0
        super().__init__(
            system=system,
            host=host,
            has_noise=system.noises > 0,
            objective=Objective(host, size, system.controls),
            paths=paths,
            streams=lane_rows(host.threads * APART, STREAM_ROWS),
            starts=lane_rows(blocks, system.states),
            weights=lane_rows(blocks),
            centre=np.zeros(system.states),
            tally=np.zeros(system.states),
            rivals=lane_rows(3, system.states),
            scratch=lane_rows(4),
            costs=lane_rows(blocks),
            noise=lane_rows(stored * fine, system.noises),
            stored=stored,
            plan=np.zeros((fine, system.controls)),
            sums=new_vectors(min(blocks, _MAX_CHUNKS), size),
        )
        self.turns = np.array([p and math.tau / p for p in periods_of(system.model)], np.float64)
        self.objective.evaluate = Method(_evaluate, self)


@jit
def aim_batch(batch: Batch, planner: Planner) -> None:
    """Face the planner's present step, and hold its plan within the bounds."""
    system, objective, plan = batch.system, batch.objective, planner.plan
    batch.row, batch.steps, batch.path_steps = planner.step - system.origin, planner.steps, 0
    batch.size = objective.size = planner.steps * system.controls
    objective.constant = (
        system.constant_cost[0] * planner.steps * system.dt + system.constant_cost[1]
    )
    lower, upper = objective.box, objective.box[1:]
    fill(lower, 0.0, batch.size)
    fill(upper, 0.0, batch.size)
    for j in range(system.controls):
        low, high = system.lower[j], system.upper[j]
        for k in range(j, batch.size, system.controls):
            lower[k], upper[k], plan[k] = low, high, min(max(plan[k], low), high)


@jit
def _is_jittered(system: System) -> bool:
    return bool(system.jitter[0] > 0.0) if system.controls else False


@jit
def run_block(batch: Batch, block: int, worker: int, with_gradient: bool) -> None:
    """Run one block in the worker's paths. If the plan is jittered, their controls must be set."""
    system, paths = batch.system, batch.paths
    first, fine = worker * paths.rows, batch.steps * system.substeps
    U, X, kept, G = paths.U[first:], paths.X[first:], paths.kept[first:], paths.G[first:]
    is_stored = block < batch.stored
    dW = batch.noise[block * fine :] if is_stored else paths.dW[first:]
    if batch.has_noise and not (is_stored and batch.drawn):
        stream = batch.streams[worker * APART :]
        seed_lanes(stream, stream_key(batch.key, block, 0))
        fill_antithetic(stream, dW, fine * system.noises, math.sqrt(system.dt / system.substeps))
    for j in range(system.states):
        X[0, j] = batch.starts[block, j]
    P, T, J, Y = system.P, system.T[batch.row * system.substeps :], paths.J[first:], paths.Y[first:]
    if not _is_jittered(system):
        system.forward_shared(fine, P, T, batch.plan, dW, X, kept, J)
        if with_gradient:
            system.backward_shared(fine, P, T, batch.plan, dW, X, kept, G, Y, False)
    else:
        system.forward(fine, P, T, U, dW, X, kept, J)
        system.backward(fine, P, T, U, dW, X, kept, G, Y, False)
    batch.costs[block] = J[0] + J[1]
    if with_gradient:
        sum_substeps(G, batch.steps, system)


@jit
def _jitter_controls(batch: Batch, U: LaneRows) -> None:
    """Evenly spaced shifts, dealt to the lanes in another order for each step and control."""
    system = batch.system
    for row in range(batch.steps * system.substeps):
        for j in range(system.controls):
            order, U[row, j] = stream_key(0, row // system.substeps, j), batch.plan[row, j]
            for lane in range(LANES):
                place = (lane * (order | 1) + (order >> 8)) & (LANES - 1)
                shift = (2.0 * place / (LANES - 1) - 1.0) * system.jitter[j]
                as_floats(U[row:])[j, lane] += shift


@jit
def _run_chunks(batch: Batch, first: int, last: int, worker: int) -> None:
    size, blocks, chunks = batch.size, batch.blocks, min(batch.blocks, _MAX_CHUNKS)
    G = batch.paths.G[worker * batch.paths.rows :]
    if _is_jittered(batch.system):
        _jitter_controls(batch, batch.paths.U[worker * batch.paths.rows :])
    for chunk in range(first, last):
        sums = batch.sums[chunk:]
        fill(sums, 0.0, size)
        for block in range(chunk * blocks // chunks, (chunk + 1) * blocks // chunks):
            run_block(batch, block, worker, True)
            add_lanes(sums, batch.weights[block], G, size)


_run_all_chunks = shared_out(_run_chunks)


@jit
def _evaluate(batch: Batch, plan: Floats, gradient: Floats) -> float:
    """The plan's mean cost, and its gradient. Infinity if either is not finite."""
    size, chunks = batch.size, min(batch.blocks, _MAX_CHUNKS)
    fine = batch.steps * batch.system.substeps
    hold_controls(batch.plan, plan, batch.steps, batch.system)
    _run_all_chunks(batch.host, batch, chunks, batch.blocks * fine * batch.system.step_work)
    batch.drawn = True
    batch.path_steps += batch.count * fine
    fill(gradient, 0.0, size)
    for chunk in range(chunks):
        add_scaled(gradient, 1.0, batch.sums[chunk:], size)
    cost = mean_cost(batch)
    batch.objective.spread = _cost_spread(batch, cost)
    return cost if math.isfinite(cost) and all_finite(gradient, size) else math.inf


@jit
def mean_cost(batch: Batch) -> float:
    # Summing differences keeps a large constant in the cost from rounding the rest away.
    base, excess = as_floats(batch.costs)[0], splat(0.0)
    base = base if math.isfinite(base) else 0.0
    for block in range(batch.blocks):
        weights = batch.weights[block]
        excess += where(weights > 0.0, weights * (batch.costs[block] - base), 0.0)
    return float(base + total(excess))


@jit
def _cost_spread(batch: Batch, mean: float) -> float:
    """The standard deviation of the paths' costs at the last evaluation."""
    squares = splat(0.0)
    for block in range(batch.blocks):
        weights, deviation = batch.weights[block], batch.costs[block] - mean
        squares += where(weights > 0.0, weights * deviation * deviation, 0.0)
    return math.sqrt(total(squares))
