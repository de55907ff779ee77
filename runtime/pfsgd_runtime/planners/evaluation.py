"""Judge a plan on paths that it was not fitted on, drawn from the initial distribution itself."""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Host,
    Struct,
    as_floats,
    jit,
    pulse,
    shared_out,
    total,
)
from pfsgd_runtime.planners.batch import Batch, run_block
from pfsgd_runtime.planners.failure import explain_batch
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.randomness import EVALUATION, stream_key
from pfsgd_runtime.system import System

_BLOCKS = (256, 4096)  # the fewest also give the states' means and spreads
_WORK = 3e7
_GROUPS = 64


class Evaluation(NamedTuple):
    cost: float
    cost_se: float
    states: Floats
    spreads: Floats


class _Trial(Struct):
    batch: Batch
    prior: Prior
    moments: Floats  # [3 * step + k, state]: one path, and sums of deviations from it and squares


@jit
def _run_blocks(trial: _Trial, first: int, last: int, worker: int) -> None:
    for block in range(first, last):
        run_block(trial.batch, block, worker, False)


_run_all_blocks = shared_out(_run_blocks)


@jit
def _run_trial(trial: _Trial, seed: int, traced: int) -> None:
    batch, system, moments = trial.batch, trial.batch.system, trial.moments
    batch.key, work = (
        stream_key(seed, 0, EVALUATION),
        batch.steps * system.substeps * system.step_work,
    )
    share = batch.blocks // _GROUPS
    for group in range(_GROUPS):
        key = stream_key(batch.key, group, 1)
        spread_starts(trial.prior, batch.starts[group * share :], share, key)
    _run_all_blocks(batch.host, trial, batch.blocks, batch.blocks * work)
    for block in range(traced):
        _run_blocks(trial, block, block + 1, 0)
        pulse(batch.host, work)
        for i in range(batch.steps + 1):
            X = batch.paths.X[i * system.substeps :]
            for j in range(system.states):
                if block == 0:
                    moments[3 * i, j] = as_floats(X)[j, 0]
                deviation = X[j] - moments[3 * i, j]
                moments[3 * i + 1, j] += total(deviation)
                moments[3 * i + 2, j] += total(deviation * deviation)


def evaluate_plan(
    system: System, host: Host, controls: Floats, seed: int, is_random: bool
) -> Evaluation:
    """Only separate groups of paths are independent, so the standard error is from their means."""
    steps, (fewest, most) = len(controls), _BLOCKS
    affordable = int(_WORK / (steps * system.substeps * system.step_work))
    blocks = min(max(affordable, fewest), most) // _GROUPS * _GROUPS if is_random else _GROUPS
    batch = Batch(system, host, steps, blocks * LANES, reused=False)
    batch.steps, batch.size, batch.blocks = steps, controls.size, blocks
    batch.plan[:], batch.weights[:] = controls.repeat(system.substeps, axis=0), 1.0
    moments, traced = np.zeros((3 * steps + 3, system.states)), min(blocks, fewest)
    _run_trial(_Trial(batch=batch, prior=Prior(system.model), moments=moments), seed, traced)
    with np.errstate(all="ignore"):
        excess = (batch.costs - batch.costs[0, 0]).reshape(_GROUPS, -1).mean(axis=1)
        cost, error = batch.costs[0, 0] + excess.mean(), excess.std(ddof=1) / math.sqrt(_GROUPS)
        shift, square = moments[1::3] / (traced * LANES), moments[2::3] / (traced * LANES)
        spreads = np.sqrt(np.maximum(square - shift**2, 0))
    if not (math.isfinite(cost + error) and np.isfinite(spreads).all()):
        lost = np.count_nonzero(~np.isfinite(batch.costs))
        reason = explain_batch(batch) or "the states overflow. Check the dynamics for stability."
        raise ComputationError(
            f"the plan fails on {lost:,} of {batch.costs.size:,} fresh paths: {reason}"
        )
    return Evaluation(float(cost), float(error), moments[::3] + shift, spreads)
