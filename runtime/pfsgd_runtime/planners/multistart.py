"""Starts for a search among local minima: sixteen perturbed plans, improved side by side.

Each lane holds one start, and follows the nominal trajectory. It only has to find a valley, so it
takes spectral projected gradient steps (Birgin, Martinez and Raydan, SIAM J. Optim. 10, 2000),
with Zhang and Hager's nonmonotone test (SIAM J. Optim. 14, 2004) and one trial an iteration.
"""

import math

from pfsgd_runtime.maths import cos, exp
from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Lanes,
    Mask,
    Struct,
    any_lane,
    as_floats,
    clip,
    count_from,
    is_finite,
    jit,
    lane_rows,
    largest,
    maximum,
    minimum,
    pulse,
    smallest,
    splat,
    where,
)
from pfsgd_runtime.optimise.scaling import NO_BOUND
from pfsgd_runtime.paths import sum_substeps
from pfsgd_runtime.planners.batch import Batch
from pfsgd_runtime.randomness import uniform_at

_RUNG = math.log(100.0)  # sixteen such rungs span 1e-15 to 1e15
_MEMORY = 0.6  # of the running means of a start's cost and of its gains
_HOPE = 30.0  # a start is worth following while this many of its recent gains would win
_FEWEST_ITERATIONS = 8
_NEAR = 0.1  # of the range that a control covers


class Multistart(Struct):
    """Vectors are [step * controls + control], with a start in each lane."""

    batch: Batch
    plans: LaneRows
    costs: LaneRows  # one row
    gradients: LaneRows
    trials: LaneRows
    sizes: LaneRows  # [control], of each start's perturbation
    zero_noise: LaneRows

    def __init__(self, batch: Batch, steps: int) -> None:
        system = batch.system
        super().__init__(batch=batch, costs=lane_rows(1), sizes=lane_rows(system.controls))
        self.plans, self.gradients, self.trials = lane_rows(3, steps * system.controls)
        self.zero_noise = lane_rows(steps * system.substeps, system.noises)


@jit
def _nominal_costs(starts: Multistart, plans: LaneRows, with_gradient: bool) -> Lanes:
    """Infinite where they are not finite. The gradients are left in the paths' G."""
    batch, system, paths = starts.batch, starts.batch.system, starts.batch.paths
    fine, controls = batch.steps * system.substeps, system.controls
    U, dW, T = paths.U, starts.zero_noise, system.T[batch.row * system.substeps :]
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
    batch.path_steps += LANES * fine
    pulse(batch.host, fine * system.step_work)
    return where(is_finite(costs), costs, math.inf)


@jit
def _offset_costs(starts: Multistart, plan: Floats, control: int, offsets: Lanes) -> Lanes:
    """The nominal costs with a constant added to one control, or to all if `control` is -1."""
    box, controls = starts.batch.objective.box, starts.batch.system.controls
    for j in range(controls):
        shift = offsets if control in (j, -1) else splat(0.0)
        for k in range(j, starts.batch.size, controls):
            starts.trials[k] = clip(plan[k] + shift, box[0, k], box[1, k])
    return _nominal_costs(starts, starts.trials, control < 0)


@jit
def nominal_cost(starts: Multistart, plan: Floats) -> float:
    return float(smallest(_offset_costs(starts, plan, 0, splat(0.0))))


@jit
def _first_lane(mask: Mask) -> int:
    return int(smallest(where(mask, count_from(0), LANES)))


@jit
def find_finite_plan(starts: Multistart, plan: Floats) -> None:
    """From a plan with no finite cost, move by the best constant of any size that gives one."""
    best = math.inf
    for attempt in range(8):  # either sign, and half a decade apart
        offsets = exp(count_from(-7.5 + attempt // 2 / 4) * _RUNG) * (1 - 2 * (attempt % 2))
        costs = _offset_costs(starts, plan, -1, offsets)
        if smallest(costs) < best:
            best, lane = smallest(costs), _first_lane(costs == smallest(costs))
            for k in range(starts.batch.size):
                starts.plans[k] = as_floats(starts.trials)[k, lane]
    for k in range(starts.batch.size if best < math.inf else 0):
        plan[k] = as_floats(starts.plans)[k, 0]


@jit
def _least_felt(starts: Multistart, plan: Floats, control: int, base: float) -> float:
    """The least offset to a control that changes the cost by as much as its size, or zero."""
    size, least = min(abs(base), abs(base - starts.batch.objective.constant)), math.inf
    offsets = exp(count_from(-7.5) * _RUNG)
    for _ in range(2 if 0.0 < size < math.inf else 0):  # roughly, then within one rung
        for sign in (1.0, -1.0):
            change = abs(_offset_costs(starts, plan, control, sign * offsets) - base)
            least = min(least, smallest(where(change < size, math.inf, offsets)))
        offsets = least * exp(count_from(-15) * (_RUNG / 15))
    return least if least < math.inf else 0.0


@jit
def _choose_sizes(starts: Multistart, plan: Floats, control: int, base: float) -> None:
    """Half the lanes go far, and the rest ever nearer, in case that is much too far."""
    system, moved, lanes = starts.batch.system, 0.0, count_from(0)
    for k in range(control, starts.batch.size, system.controls):
        moved = max(moved, abs(plan[k] - system.guess[control]))
    width = system.upper[control] - system.lower[control]
    span = width if 0.0 < width < NO_BOUND else 0.0
    far = max(3.0 * _least_felt(starts, plan, control, base), 2.0 * moved)
    if not 0.0 < far < 0.1 * width:  # bounds give the size, unless they are merely formal
        far = span or far or 1.0
    near = min(0.3 * far, moved) if moved > 1e-9 * far else 1e-3 * far
    sizes = far * exp(minimum(8.0 - lanes, 0.0) * (math.log(far / near) / 7))
    farthest = min(6.0 * far, span or math.inf)
    sizes = where(lanes < 2.0, farthest / 6.0, where(lanes < 4.0, farthest, sizes))
    starts.sizes[control] = where(lanes == 5.0, span or far, sizes)


@jit
def perturb(starts: Multistart, plan: Floats, key: int) -> float:
    """Lay four constants and twelve waves over the plan. Returns its own nominal cost."""
    steps, controls, box = (
        starts.batch.steps,
        starts.batch.system.controls,
        starts.batch.objective.box,
    )
    base, lanes = nominal_cost(starts, plan), count_from(0)
    # The far lanes have one to six half-waves, and the near ones none to seven.
    far_waves, near_waves = 1.2 * exp(0.55 * (lanes - 4.0)), 0.14 * (lanes - 8.0) * (lanes - 8.0)
    half_waves = where(lanes < 4.0, 0.0, where(lanes < 8.0, far_waves, near_waves))
    for j in range(controls):
        _choose_sizes(starts, plan, j, base)
        for lane in range(LANES):
            turn = lane * 0.5 if lane < 4 and j == 0 else uniform_at(key, LANES * j + lane)
            as_floats(starts.trials)[lane] = math.tau * turn
        for i in range(steps):
            k, wave = i * controls + j, cos(half_waves * (math.pi * i / steps) + starts.trials[0])
            starts.plans[k] = clip(plan[k] + starts.sizes[j] * wave, box[0, k], box[1, k])
    return base


@jit
def _move(starts: Multistart, accepted: Mask) -> Lanes:
    """Move to the trial where it is accepted. Returns the step s.s / s.y, in units of `sizes`."""
    controls, G = starts.batch.system.controls, starts.batch.paths.G
    squares, curvature = splat(0.0), splat(0.0)
    for j in range(controls):
        inverse = 1.0 / starts.sizes[j]
        for k in range(j, starts.batch.size, controls):
            move = starts.trials[k] - starts.plans[k]
            squares += (move * inverse) * (move * inverse)
            curvature += move * (G[k] - starts.gradients[k])
            starts.plans[k] = where(accepted, starts.trials[k], starts.plans[k])
            starts.gradients[k] = where(accepted, G[k], starts.gradients[k])
    return squares / curvature


@jit
def explore(starts: Multistart, limit: int, to_beat: float, margin: float) -> int:
    """Improve the starts while any might yet beat the rest by `margin`. Returns the iterations."""
    batch, controls, box = starts.batch, starts.batch.system.controls, starts.batch.objective.box
    starts.costs[0] = lowest = reference = _nominal_costs(starts, starts.plans, True)
    steepest, pace = splat(1e-300), splat(0.0)
    for k in range(batch.size):
        starts.gradients[k] = where(is_finite(lowest), batch.paths.G[k], 0.0)
        steepest = maximum(steepest, abs(starts.gradients[k]) * starts.sizes[k % controls])
    step = 0.3 / steepest
    for iteration in range(limit):
        for j in range(controls):
            size = starts.sizes[j]
            for k in range(j, batch.size, controls):
                move = clip(step * size * starts.gradients[k], -1.0, 1.0) * size
                starts.trials[k] = clip(starts.plans[k] - move, box[0, k], box[1, k])
        costs = _nominal_costs(starts, starts.trials, True)
        accepted = costs < reference
        spectral = _move(starts, accepted)
        spectral = where((spectral > 0.0) & is_finite(spectral), spectral, 3.0 * step)
        step = where(accepted, spectral, minimum(spectral, 0.3 * step))
        starts.costs[0] = where(accepted, costs, starts.costs[0])
        reference = _MEMORY * reference + (1.0 - _MEMORY) * starts.costs[0]
        pace = _MEMORY * pace + (1.0 - _MEMORY) * where(costs < lowest, lowest - costs, 0.0)
        lowest = minimum(lowest, costs)
        is_hopeful = lowest - _HOPE * pace < min(smallest(lowest), to_beat) - margin
        if batch.host.late or (iteration >= _FEWEST_ITERATIONS and not any_lane(is_hopeful)):
            return iteration + 1
    return limit


@jit
def retire_near(starts: Multistart, plan: Floats, cost: float) -> None:
    """Drop the starts that are in this plan's valley, and no lower than its nominal cost."""
    size, controls = starts.batch.size, starts.batch.system.controls
    is_near = starts.costs[0] >= cost
    for j in range(controls):
        low, high, squares = plan[j], plan[j], splat(0.0)
        for k in range(j, size, controls):
            low, high = min(low, plan[k]), max(high, plan[k])
            squares += (starts.plans[k] - plan[k]) * (starts.plans[k] - plan[k])
        radius = _NEAR * max(high - low, 0.01 * largest(starts.sizes[j]))
        is_near &= squares <= radius * radius * starts.batch.steps
    starts.costs[0] = where(is_near, math.inf, starts.costs[0])


@jit
def take_best(starts: Multistart, plan: Floats) -> float:
    """Copy out the best start that is left, and return its nominal cost."""
    best = float(smallest(starts.costs[0]))
    lane = _first_lane(starts.costs[0] == best)
    for k in range(starts.batch.size):
        plan[k] = as_floats(starts.plans)[k, lane]
    retire_near(starts, plan, best)
    return best
