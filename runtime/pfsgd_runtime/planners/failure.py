"""Say why a plan has no finite cost, or did not converge."""

import numpy as np

from pfsgd_runtime.model.domain import explain_path
from pfsgd_runtime.native import any_lane, is_finite, jit
from pfsgd_runtime.optimise.objective import Descent
from pfsgd_runtime.optimise.status import ITERATION_LIMIT, NOT_FINITE, STALLED, TIME_LIMIT
from pfsgd_runtime.planners.batch import Batch, run_block
from pfsgd_runtime.planners.planner import Planner

_ADVICE = {
    ITERATION_LIMIT: "It was still improving when its iterations ran out. "
    "If the plant is unstable, set or shorten time.lookahead.",
    TIME_LIMIT: "Its time ran out. Raise time_budget, or shorten time.lookahead.",
    STALLED: "The cost slopes downward, but no step lowers it. If the cost or the dynamics jump, "
    "smooth the jump; if the plant is unstable or chaotic, set or shorten time.lookahead.",
    NOT_FINITE: "The cost falls without limit. Bound the controls, or give them a cost.",
}


@jit
def _replay_failing_block(batch: Batch) -> int:
    """Leave in the paths the first block that fails under `batch.plan`; -1 if none does."""
    for block in range(batch.blocks):
        run_block(batch, block, 0, True)
        checked = batch.costs[block]
        for k in range(batch.size):
            checked += 0.0 * batch.paths.G[k]
        if any_lane(~is_finite(checked) & (batch.weights[block] > 0.0)):
            return block
    return -1


def explain_batch(batch: Batch) -> str | None:
    """Where the first failing path under `batch.plan` goes wrong, if one does."""
    block = _replay_failing_block(batch)
    if block < 0:
        return None
    system, paths = batch.system, batch.paths
    fine = batch.steps * system.substeps
    sound = np.isfinite(batch.costs[block]) & np.isfinite(paths.G[: batch.steps]).all(axis=(0, 1))
    lane = int(np.argmax(~sound & (batch.weights[block] > 0)))
    t = system.dt * (system.origin + batch.row + np.arange(fine + 1) / system.substeps)
    x, u = paths.X[: fine + 1, :, lane], batch.plan[:fine]
    return explain_path(system.model, t.tolist(), x, u)


def explain_status(planner: Planner, batch: Batch, descent: Descent) -> str:
    if planner.failed:
        return explain_batch(batch) or "the plan became NaN."
    if planner.status == NOT_FINITE and descent.is_blocked:
        blocked = descent.blocked[: batch.size].reshape(batch.steps, -1)
        held = blocked.repeat(batch.system.substeps, axis=0)
        batch.plan[: len(held)] = held
        if reason := explain_batch(batch):
            return f"The cost still falls, but just beyond this plan {reason}"
    return _ADVICE[planner.status]
