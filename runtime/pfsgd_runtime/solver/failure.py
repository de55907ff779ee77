"""Explain why a batch has no finite cost."""

import numpy as np

from pfsgd_runtime.domain import explain_path
from pfsgd_runtime.native import any_lane, is_finite, jit
from pfsgd_runtime.solver.batch import Batch, run_block


@jit
def _replay_failing_block(batch: Batch) -> int:
    """Leave in the paths the first block that fails under `batch.plan`; -1 if none does."""
    batch.blur = 0.0
    for block in range(batch.blocks):
        run_block(batch, block, 0, True)
        checked = batch.costs[block]
        for k in range(batch.size):
            checked += 0.0 * batch.paths.G[k]
        if any_lane(~is_finite(checked) & (batch.weights[block] > 0.0)):
            return block
    return -1


def explain_batch(batch: Batch) -> str | None:
    """Where the first failing path of the last evaluation goes wrong, if one does."""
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
