"""Where the scouts start: waves of several sizes and frequencies, laid over a plan."""

import math

from pfsgd_runtime.maths import cos, exp
from pfsgd_runtime.native import (
    Floats,
    Lanes,
    as_floats,
    clip,
    count_from,
    jit,
    minimum,
    smallest,
    where,
)
from pfsgd_runtime.randomness import uniform_at
from pfsgd_runtime.solver.scales import NO_BOUND
from pfsgd_runtime.solver.scouts import Scouts, central_cost, try_plans

_LADDER_RATIO = 100.0  # between the rungs of the coarse ladder, which spans 10^-15 to 10^15


@jit
def _first_felt(
    scouts: Scouts, plan: Floats, box: Floats, control: int, rungs: Lanes, base: float
) -> float:
    """The least of these offsets to a control that changes the cost by as much as its size."""
    size, controls, least = scouts.batch.size, scouts.batch.system.controls, math.inf
    for k in range(size):
        scouts.trials[k] = plan[k]
    for sign in (1.0, -1.0):
        for k in range(control, size, controls):
            scouts.trials[k] = clip(plan[k] + sign * rungs, box[0, k], box[1, k])
        change = abs(try_plans(scouts, scouts.trials, False) - base)
        least = min(least, smallest(where(change < abs(base), math.inf, rungs)))
    return least


@jit
def _felt_offset(scouts: Scouts, plan: Floats, box: Floats, control: int, base: float) -> float:
    """A control's size when no bounds give one. Zero if the cost does not tell."""
    if base == 0.0 or not math.isfinite(base):
        return 0.0
    step = math.log(_LADDER_RATIO)
    coarse = _first_felt(scouts, plan, box, control, exp(count_from(-7.5) * step), base)
    if coarse == math.inf:
        return 0.0
    fine = coarse * exp(count_from(-15) * (step / 15))
    return min(coarse, _first_felt(scouts, plan, box, control, fine, base))


@jit
def find_footing(scouts: Scouts, plan: Floats, box: Floats) -> None:
    """From a plan with no finite cost, move to the best constant of any size that has one."""
    size, system, best = scouts.batch.size, scouts.batch.system, math.inf
    for attempt in range(8):  # either sign, and half a decade apart
        rungs = exp(count_from(-7.5 + attempt // 2 / 4) * math.log(_LADDER_RATIO))
        for k in range(size):
            width = box[1, k] - box[0, k]
            offset = rungs * ((width if width < NO_BOUND else 1.0) * (1 - 2 * (attempt % 2)))
            scouts.trials[k] = clip(
                system.guess[k % system.controls] + offset, box[0, k], box[1, k]
            )
        costs = try_plans(scouts, scouts.trials, True)
        if smallest(costs) < best:
            best = smallest(costs)
            lane = int(smallest(where(costs == best, count_from(0), 16.0)))
            for k in range(size):
                plan[k] = as_floats(scouts.trials)[k, lane]


@jit
def _set_reach(scouts: Scouts, plan: Floats, box: Floats, control: int, base: float) -> None:
    """Half the lanes go far; the rest come ever nearer, in case that is much too far."""
    system, moved, lanes = scouts.batch.system, 0.0, count_from(0)
    for k in range(control, scouts.batch.size, system.controls):
        moved = max(moved, abs(plan[k] - system.guess[control]))
    width = system.upper[control] - system.lower[control]
    far = max(3.0 * _felt_offset(scouts, plan, box, control, base), 2.0 * moved)
    if not 0.0 < far < 0.1 * width:  # only bounds that are not merely formal give the size
        far = width if 0.0 < width < NO_BOUND else 1.0 if far == 0.0 else far
    near = min(0.3 * far, moved) if moved > 1e-9 * far else 1e-3 * far
    reach = far * exp(minimum(8.0 - lanes, 0.0) * (math.log(far / near) / 7))
    # Two constants go six times as far as the other two, and one wave spans any real bounds.
    farthest = min(6.0 * far, width) if width > 0.0 else far
    reach = where(lanes < 2.0, farthest / 6.0, where(lanes < 4.0, farthest, reach))
    scouts.reach[control] = where(lanes == 5.0, width if 0.0 < width < NO_BOUND else far, reach)


@jit
def scatter(scouts: Scouts, plan: Floats, box: Floats, key: int) -> float:
    """Set the scouts' plans and reach. Returns the cost of `plan` as the scouts see it."""
    steps, controls = scouts.batch.steps, scouts.batch.system.controls
    base, lanes = central_cost(scouts, plan), count_from(0)
    # Four constants and four waves go far. The near lanes run from none to seven half-waves.
    far_waves, near_waves = exp(0.55 * (lanes - 4.0)), 0.14 * (lanes - 8.0) * (lanes - 8.0)
    half_waves = where(lanes < 4.0, 0.0, where(lanes < 8.0, 1.2 * far_waves, near_waves))
    frequency = half_waves * (math.pi / steps)
    for j in range(controls):
        _set_reach(scouts, plan, box, j, base)
        for lane in range(16):
            turn = lane * 0.5 if lane < 4 and j == 0 else uniform_at(key, 16 * j + lane)
            as_floats(scouts.trials)[lane] = math.tau * turn
        phase = scouts.trials[0]
        for i in range(steps):
            k, wave = i * controls + j, cos(frequency * i + phase)
            scouts.plans[k] = clip(plan[k] + scouts.reach[j] * wave, box[0, k], box[1, k])
    return float(base)
