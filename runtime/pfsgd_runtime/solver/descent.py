"""`Descent`: a plan being improved, and what has been learnt of the cost's shape around it."""

import numpy as np

from pfsgd_runtime.native import Floats, Struct, jit
from pfsgd_runtime.optimise.vectors import fill, new_vector, new_vectors
from pfsgd_runtime.solver.batch import Batch, cost_spread, evaluate
from pfsgd_runtime.solver.curvature import Curvature

MAX_PAIRS = 24
_VECTORS: tuple[str, ...] = ("plan", "gradient", "scale", "free", "direction")
_VECTORS += ("trial", "trial_gradient", "scratch", "unblurred")


class Descent(Struct):
    """Vectors are flat, [step * controls + control], as in `vectors`."""

    batch: Batch
    curvature: Curvature
    plan: Floats
    cost: float
    spread: float  # of the paths' costs
    gradient: Floats
    box: Floats  # two rows: the lower and the upper bounds
    scales: Floats  # [control], the step that suits a gradient of one
    scale: Floats  # the same, along the plan
    free: Floats  # one where no bound holds the control, else zero
    direction: Floats
    promise: float  # the fall in cost that `direction` predicts
    trial: Floats
    trial_gradient: Floats
    found: Floats  # two rows: the best trial of a line search, and its gradient
    scratch: Floats
    unblurred: Floats  # the plan before its kinks were rounded off
    moves: Floats  # [pair], changes of the plan
    changes: Floats  # [pair], the changes of the gradient that came with them
    shares: Floats  # [pair, 2], scratch for the two-loop recursion
    pairs: int  # how many have been stored; the newest is in row (pairs - 1) % MAX_PAIRS
    stretch: float  # the factor on `scale` that the newest pair suggests
    is_hard: bool  # plain steps proved slow on this problem
    iterations: int
    limit: int  # on `iterations`

    def __init__(self, batch: Batch, steps: int) -> None:
        controls = batch.system.controls
        size = steps * controls
        rows = new_vectors(len(_VECTORS) + 4 + 2 * MAX_PAIRS, size)
        box, found, moves, changes = np.split(rows[len(_VECTORS) :], [2, 4, 4 + MAX_PAIRS])
        super().__init__(
            batch=batch,
            curvature=Curvature(batch, steps),
            box=box,
            found=found,
            moves=moves,
            changes=changes,
            scales=new_vector(controls),
            shares=np.zeros((MAX_PAIRS, 2)),
            **dict(zip(_VECTORS, rows, strict=False)),
        )


@jit
def refresh(descent: Descent) -> None:
    """Evaluate the plan, after it or the batch has changed."""
    descent.cost = evaluate(descent.batch, descent.plan, descent.gradient)
    descent.spread = cost_spread(descent.batch)


@jit
def forget_pairs(descent: Descent) -> None:
    descent.pairs, descent.stretch = 0, 1.0


@jit
def spread_over_plan(descent: Descent) -> None:
    """Repeat each control's bounds and scale along the plan, and hold the plan in its bounds."""
    system, plan = descent.batch.system, descent.plan
    lower, upper, scale = descent.box, descent.box[1:], descent.scale
    for vector in (lower, upper, scale):
        fill(vector, 0.0, descent.batch.size)
    for j in range(system.controls):
        low, high, own_scale = system.lower[j], system.upper[j], descent.scales[j]
        for k in range(j, descent.batch.size, system.controls):
            lower[k], upper[k], scale[k] = low, high, own_scale
            plan[k] = min(max(plan[k], low), high)


@jit
def drop_first_step(descent: Descent, keep_length: bool) -> None:
    """Move on by one step. A plan that keeps its length repeats its last control.

    The pairs stay where they are, as the problem ahead looks much as it did a step ago.
    """
    batch, plan = descent.batch, descent.plan
    controls, size = batch.system.controls, batch.size
    for k in range(size - controls):
        plan[k] = plan[k + controls]
    if descent.curvature.in_use:  # it is measured afresh, and old pairs would only blur it
        forget_pairs(descent)
    if keep_length:
        return
    for k in range(size - controls, size):
        plan[k] = 0.0
        for pair in range(min(descent.pairs, MAX_PAIRS)):
            descent.moves[pair, k] = descent.changes[pair, k] = 0.0
    batch.steps, batch.size = batch.steps - 1, size - controls
