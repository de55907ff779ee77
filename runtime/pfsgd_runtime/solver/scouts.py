"""`Scouts`: sixteen starts improved at once, one in each lane, on the path with no noise.

They only have to find the right valley, so each runs a bare L-BFGS with one trial an iteration.
"""

import math

from pfsgd_runtime.native import (
    Floats,
    LaneRows,
    Lanes,
    Struct,
    any_lane,
    as_floats,
    clip,
    is_finite,
    jit,
    lane_rows,
    largest,
    maximum,
    minimum,
    multiply_add,
    pulse,
    smallest,
    splat,
    where,
)
from pfsgd_runtime.solver.batch import Batch, sum_substeps

_PAIRS = 4
_HOPE = 30.0  # a scout is worth following while this many of its recent gains would win


class Scouts(Struct):
    """Vectors are [step * controls + control], with a scout in each lane."""

    batch: Batch
    plans: LaneRows
    costs: LaneRows  # one row
    gradients: LaneRows
    reach: LaneRows  # [control], the size of a bold move
    trials: LaneRows
    moves: LaneRows  # [pair, variable], in units of `reach`
    changes: LaneRows
    shares: LaneRows  # [pair, 2]
    zero_noise: LaneRows

    def __init__(self, batch: Batch, steps: int) -> None:
        system = batch.system
        vectors = lane_rows(3 + 2 * _PAIRS, steps * system.controls)
        super().__init__(
            batch=batch,
            plans=vectors[0],
            gradients=vectors[1],
            trials=vectors[2],
            moves=vectors[3 : 3 + _PAIRS],
            changes=vectors[3 + _PAIRS :],
            costs=lane_rows(1),
            reach=lane_rows(system.controls),
            shares=lane_rows(_PAIRS, 2),
            zero_noise=lane_rows(steps * system.substeps, system.noises),
        )


@jit
def try_plans(scouts: Scouts, plans: LaneRows, with_gradient: bool) -> Lanes:
    """Each lane's cost, infinite where it is not finite. Gradients are left in the paths' G."""
    batch, system, paths = scouts.batch, scouts.batch.system, scouts.batch.paths
    fine, controls = batch.steps * system.substeps, system.controls
    U, dW, T = paths.U, scouts.zero_noise, system.T[batch.row * system.substeps :]
    for i in range(batch.steps):
        for row in range(i * system.substeps, (i + 1) * system.substeps):
            for j in range(controls):
                U[row, j] = plans[i * controls + j]
    for j in range(system.states):
        paths.X[0, j] = batch.centre[j]
    system.forward(fine, system.P, T, U, dW, paths.X, paths.kept, paths.J)
    costs = paths.J[0] + paths.J[1]
    if with_gradient:
        system.backward(fine, system.P, T, U, dW, paths.X, paths.kept, paths.G, paths.Y, False)
        sum_substeps(paths.G, batch.steps, system)
        for k in range(batch.size):
            costs += 0.0 * paths.G[k]
    batch.path_steps += 16 * fine
    pulse(batch.host, fine * system.step_work)
    return where(is_finite(costs), costs, math.inf)


@jit
def central_cost(scouts: Scouts, plan: Floats) -> float:
    """The plan's cost from the belief's mean, with no noise."""
    for k in range(scouts.batch.size):
        scouts.trials[k] = plan[k]
    return float(smallest(try_plans(scouts, scouts.trials, False)))


@jit
def _inner(a: LaneRows, b: LaneRows, size: int) -> Lanes:
    even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
    for k in range(1, size, 2):
        even, odd = multiply_add(a[k - 1], b[k - 1], even), multiply_add(a[k], b[k], odd)
    return even + odd + a[size - 1] * b[size - 1] if size % 2 else even + odd


@jit
def _add(out: LaneRows, factor: Lanes, source: LaneRows, size: int) -> None:
    for k in range(size):
        out[k] = multiply_add(factor, source[k], out[k])


@jit
def _propose(scouts: Scouts, box: Floats, stored: int, stretch: Lanes, length: Lanes) -> None:
    size, controls = scouts.batch.size, scouts.batch.system.controls
    plans, step, shares = scouts.plans, scouts.trials, scouts.shares
    for j in range(controls):
        for k in range(j, size, controls):
            step[k] = where(_is_held(scouts, box, k), 0.0, -scouts.gradients[k] * scouts.reach[j])
    for age in range(min(stored, _PAIRS)):
        pair = (stored - 1 - age) % _PAIRS
        shares[pair, 1] = shares[pair, 0] * _inner(scouts.moves[pair:], step, size)
        _add(step, -shares[pair, 1], scouts.changes[pair:], size)
    for k in range(size):
        step[k] *= stretch
    for age in range(min(stored, _PAIRS) - 1, -1, -1):
        pair = (stored - 1 - age) % _PAIRS
        share = shares[pair, 1] - shares[pair, 0] * _inner(scouts.changes[pair:], step, size)
        _add(step, share, scouts.moves[pair:], size)
    for j in range(controls):
        for k in range(j, size, controls):
            move = clip(length * step[k], -1.0, 1.0) * scouts.reach[j]
            step[k] = clip(
                plans[k] + where(_is_held(scouts, box, k), 0.0, move), box[0, k], box[1, k]
            )


@jit
def _is_held(scouts: Scouts, box: Floats, k: int) -> Lanes:
    plan, gradient = scouts.plans[k], scouts.gradients[k]
    return ((plan <= box[0, k]) & (gradient > 0.0)) | ((plan >= box[1, k]) & (gradient < 0.0))


@jit
def _learn(scouts: Scouts, pair: int, costs: Lanes) -> Lanes:
    """Store the trial's pair, and move where it is better. Returns the pair's stretch, or 0."""
    size, controls, G = scouts.batch.size, scouts.batch.system.controls, scouts.batch.paths.G
    moves, changes = scouts.moves[pair:], scouts.changes[pair:]
    better, usable = costs < scouts.costs[0], is_finite(costs)
    for j in range(controls):
        reach, per_reach = scouts.reach[j], 1.0 / scouts.reach[j]
        for k in range(j, size, controls):
            move = scouts.trials[k] - scouts.plans[k]
            moves[k] = where(usable, move * per_reach, 0.0)
            changes[k] = where(usable & (move != 0.0), (G[k] - scouts.gradients[k]) * reach, 0.0)
            scouts.plans[k] = where(better, scouts.trials[k], scouts.plans[k])
            scouts.gradients[k] = where(better, G[k], scouts.gradients[k])
    scouts.costs[0] = where(better, costs, scouts.costs[0])
    bend = _inner(moves, changes, size)
    scouts.shares[pair, 0] = where(bend > 1e-300, 1.0 / bend, 0.0)
    return where(bend > 1e-300, bend / _inner(changes, changes, size), 0.0)


@jit
def _first_stretch(scouts: Scouts) -> Lanes:
    """Take the gradients from the paths; the first step is then a third of the reach."""
    controls, steepest = scouts.batch.system.controls, splat(1e-300)
    for j in range(controls):
        for k in range(j, scouts.batch.size, controls):
            scouts.gradients[k] = where(is_finite(scouts.costs[0]), scouts.batch.paths.G[k], 0.0)
            steepest = maximum(steepest, abs(scouts.gradients[k]) * scouts.reach[j])
    return 0.3 / steepest


@jit
def explore(scouts: Scouts, box: Floats, limit: int, to_beat: float, margin: float) -> int:
    """Improve `plans` while any might yet beat the rest by `margin`. Returns the iterations."""
    scouts.costs[0] = try_plans(scouts, scouts.plans, True)
    stretch, length, pace = _first_stretch(scouts), splat(1.0), splat(0.0)
    for iteration in range(limit):
        before = scouts.costs[0]
        _propose(scouts, box, iteration, stretch, length)
        suggested = _learn(scouts, iteration % _PAIRS, try_plans(scouts, scouts.trials, True))
        costs = scouts.costs[0]
        better = costs < before
        stretch = where(suggested > 0.0, suggested, where(better, 3.0 * stretch, stretch))
        length = where(better, minimum(4.0 * length, 1.0), 0.3 * length)
        pace = 0.6 * pace + 0.4 * where(better, before - costs, 0.0)
        hopeful = costs - _HOPE * pace < min(smallest(costs), to_beat) - margin
        if scouts.batch.host.late or (iteration >= 2 * _PAIRS and not any_lane(hopeful)):
            return iteration + 1
    return limit


@jit
def take_best(scouts: Scouts, plan: Floats) -> float:
    """Copy out the best scout's plan and return its cost, retiring all in the same valley."""
    size, costs = scouts.batch.size, scouts.costs[0]
    best, lane = smallest(costs), 0
    while as_floats(scouts.costs)[lane] != best:
        lane += 1
    for k in range(size):
        plan[k] = as_floats(scouts.plans)[k, lane]
    scouts.costs[0] = where(is_near(scouts, plan), math.inf, costs)
    return float(best)


@jit
def is_near(scouts: Scouts, plan: Floats) -> Lanes:
    """Which scouts lie close to this plan, next to how much the plan itself varies?"""
    size, controls = scouts.batch.size, scouts.batch.system.controls
    near = splat(0.0) == 0.0
    for j in range(controls):
        low, high, squares = plan[j], plan[j], splat(0.0)
        for k in range(j, size, controls):
            low, high = min(low, plan[k]), max(high, plan[k])
            squares += (scouts.plans[k] - plan[k]) * (scouts.plans[k] - plan[k])
        room = 0.1 * max(high - low, 0.01 * largest(scouts.reach[j]))
        near &= squares <= room * room * scouts.batch.steps
    return near
