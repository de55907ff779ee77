"""Take Newton's step with its feedback, so that it follows a curved valley and rides the bounds.

The feedback acts on the central path alone. What comes out is an open-loop plan like any other.
"""

import math

from pfsgd_runtime.maths import exp
from pfsgd_runtime.native import (
    LANES,
    Lanes,
    as_floats,
    clip,
    count_from,
    is_finite,
    jit,
    smallest,
    splat,
    where,
)
from pfsgd_runtime.optimise.vectors import fill
from pfsgd_runtime.solver.batch import evaluate
from pfsgd_runtime.solver.curvature import Curvature
from pfsgd_runtime.solver.descent import Descent
from pfsgd_runtime.solver.linesearch import accept_found, keep_trial

_FULL_STEP = 2  # the lane whose length is one; each lane's is half that of the one before


@jit
def _steer(curvature: Curvature, step: int, lengths: Lanes) -> None:
    """Set this step's controls from the lanes' states."""
    system, paths, deviations = curvature.batch.system, curvature.batch.paths, curvature.deviations
    n, m = system.states, system.controls
    for i in range(n):
        deviations[i] = paths.X[0, i] - curvature.path[step, i]
    for j in range(m):
        gain = curvature.gains[step * m + j :]
        pushed = curvature.path[step, n + j] + lengths * curvature.pushes[step * m + j]
        control = pushed
        for i in range(n + j):
            control -= gain[i] * deviations[i]
        control = clip(control, system.lower[j], system.upper[j])
        curvature.rollouts[step * m + j], deviations[n + j] = control, control - pushed
        for row in range(system.substeps):
            paths.U[row, j] = control


@jit
def _roll_out(curvature: Curvature) -> Lanes:
    """Fill `rollouts`, and return their costs on the central path."""
    batch, system, paths = curvature.batch, curvature.batch.system, curvature.batch.paths
    substeps, X, dW = system.substeps, paths.X, curvature.zero_noise
    lengths, costs = exp(count_from(-_FULL_STEP) * -math.log(2.0)), splat(0.0)
    for i in range(system.states):
        X[0, i] = batch.centre[i]
    for step in range(batch.steps):
        _steer(curvature, step, lengths)
        T = system.T[(batch.row + step) * substeps :]
        system.forward(substeps, system.P, T, paths.U, dW, X, paths.kept, paths.J)
        costs += paths.J[0]
        for i in range(system.states):
            X[0, i] = X[substeps, i]
    batch.path_steps += LANES * batch.steps * substeps
    costs += paths.J[1]
    return where(is_finite(costs), costs, math.inf)


@jit
def _try_lane(descent: Descent, lane: int) -> float:
    fill(descent.trial, 0.0, descent.batch.size)
    for k in range(descent.batch.size):
        descent.trial[k] = as_floats(descent.curvature.rollouts)[k, lane]
    return evaluate(descent.batch, descent.trial, descent.trial_gradient)


@jit
def take_curved_step(descent: Descent) -> float:
    """Move to a lower cost. Returns the length taken, or zero if there is no such step."""
    costs, lane = _roll_out(descent.curvature), _FULL_STEP
    if descent.spread == 0.0:  # the central path is the only one, so the best length is known
        lane = int(smallest(where(costs == smallest(costs), count_from(0), LANES)))
    while lane < LANES and not descent.batch.host.late:
        cost = _try_lane(descent, lane)
        if cost < descent.cost:
            keep_trial(descent)
            accept_found(descent, cost)
            return 2.0 ** (_FULL_STEP - lane)
        lane += 2 if descent.spread > 0.0 else LANES
    return 0.0
