"""The scales of the cost and of each relation, from how far they move when the plan does."""

import numpy as np

from pfsgd_runtime.native import LANES, Floats
from pfsgd_runtime.optimise.lagrangian import Lagrangian
from pfsgd_runtime.optimise.scaling import NO_BOUND
from pfsgd_runtime.planners.constrained.form import trace
from pfsgd_runtime.planners.constrained.rounds import Window

TOLERANCE = 1e-7  # of a relation's scale, or of the size of its sides if that is less
_ROUNDING = 1e-12  # of that size
_REACH = 0.25  # of a control's range, or else of its size
_WAVES = 4  # slow changes move the states; quick ones would average out
_ATTEMPTS = 8  # each ten times nearer the plan, until most changes have a finite cost


def measure(window: Window, lagrangian: Lagrangian) -> None:
    """A scale is the median move, over fifteen smooth changes of the plan, or the violation."""
    applies = window.applies.copy()
    applies[-1] |= window.form.kinds == "final"  # they may come into view later
    costs, values = _changed_plans(window, applies)
    window.measure_kinks()
    sizes, moves, cost_move = window.sizes(), np.zeros(window.form.count), 0.0
    if len(costs) > 1:
        moves = np.median(abs(values[..., 1:] - values[..., :1]).max(axis=0), axis=-1)
        moves = np.maximum(moves, lagrangian.violations(values[..., 0], applies).max(axis=0))
        cost_move = float(np.median(abs(costs[1:] - costs[0]))) or abs(costs[0])
    moves = np.where(moves > _ROUNDING * sizes, moves, sizes)
    lagrangian.cost_scale, lagrangian.scales[:] = cost_move or 1.0, np.where(moves > 0, moves, 1.0)
    least = np.where(sizes > _ROUNDING * moves, np.minimum(sizes, moves), lagrangian.scales)
    window.tolerances[:] = np.maximum(TOLERANCE * least, _ROUNDING * sizes)


def _changed_plans(window: Window, applies: np.ndarray) -> tuple[Floats, Floats]:
    """The costs and relations of the plan, and of those changes that leave them finite."""
    tracer, plan, steps, substeps = window.tracer, window.plan, window.steps, window.system.substeps
    width, size = (window.upper - window.lower)[0], abs(plan).max(axis=0)
    reach = _REACH * np.where(width < NO_BOUND, width, np.where(size > 0.0, size, 1.0))
    waves = np.cos(np.pi * np.outer(np.arange(steps) / steps, np.arange(_WAVES)))
    weights = np.random.default_rng(0).uniform(-1.0, 1.0, (_WAVES, len(reach), LANES))
    changes = np.tensordot(waves, weights, 1) * reach[:, None]
    changes[..., 0] = 0.0
    window.clear()
    for attempt in range(_ATTEMPTS):
        plans = plan[..., None] + 0.1**attempt * changes
        plans = plans.clip(window.lower[..., None], window.upper[..., None])
        tracer.U[: steps * substeps] = plans.repeat(substeps, axis=0)
        trace(tracer, window.row, steps)
        costs = tracer.J.sum(axis=0)
        values = np.where(applies[..., None], tracer.values[: 2 * steps + 2 : 2], 0.0)
        finite = np.isfinite(costs) & np.isfinite(values).all(axis=(0, 1))
        if 2 * finite.sum() > LANES or not finite[0]:
            break
    finite &= finite[0]
    return costs[finite], values[..., finite]
