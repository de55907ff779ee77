"""The scales of the cost and of each relation, from how far they move when the plan does."""

import numpy as np

from pfsgd_runtime.native import LANES, Floats
from pfsgd_runtime.optimise.scaling import NO_BOUND
from pfsgd_runtime.planners.constrained.form import Mask, Tracer, trace

_REACH = 0.25  # of a control's range, or else of its size
_WAVES = 4  # slow changes move the states; quick ones would average out


def measure(
    tracer: Tracer, row: int, plan: Floats, bounds: tuple[Floats, Floats], applies: Mask
) -> tuple[float, Floats]:
    """Lane 0 follows the plan from `tracer.X[0]`, and the others fixed smooth changes of it."""
    (lower, upper), steps, substeps = bounds, len(plan), tracer.system.substeps
    width, size = (upper - lower)[0], abs(plan).max(axis=0)
    reach = _REACH * np.where(width < NO_BOUND, width, np.where(size > 0.0, size, 1.0))
    waves = np.cos(np.pi * np.outer(np.arange(steps) / steps, np.arange(_WAVES)))
    weights = np.random.default_rng(0).uniform(-1.0, 1.0, (_WAVES, len(reach), LANES))
    changes = np.tensordot(waves, weights, 1) * reach[:, None]
    changes[..., 0] = 0.0
    while True:
        plans = np.clip(plan[..., None] + changes, lower[..., None], upper[..., None])
        tracer.U[: steps * substeps] = plans.repeat(substeps, axis=0)
        trace(tracer, row, steps)
        costs = tracer.J.sum(axis=0)
        values = np.where(applies[..., None], tracer.values[: 2 * steps + 2 : 2], 0.0)
        finite = np.isfinite(costs) & np.isfinite(values).all(axis=(0, 1))
        if 2 * finite.sum() > LANES or not finite[0] or not changes.any():
            break
        changes *= 0.1
    if not finite[0] or finite.sum() < 2:
        return 1.0, np.ones(applies.shape[1])
    costs, values = costs[finite], values[..., finite]
    moves = np.median(abs(values[..., 1:] - values[..., :1]).max(axis=0), axis=-1)
    cost_scale = float(np.median(abs(costs[1:] - costs[0]))) or abs(costs[0]) or 1.0
    return cost_scale, moves
