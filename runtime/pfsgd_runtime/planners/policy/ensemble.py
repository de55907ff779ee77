"""Take all of a policy's paths forward together, and fit its filter to them at each step.

The gain is that of the ensemble Kalman filter (Evensen, 1994): the regression of the estimates'
errors on their innovations. With the residual d = g(x) - g(m'), over the paths,

    L = Cov(x - m', d) (Cov(d) + diag(mean of s^2))^-1        c = mean of (x - m' - L d)

It is the best gain that all paths can share, needs no Jacobian, and is Kalman's for a linear model.
The same pass moves the reference to the mean of the estimates, which leaves the policy as it is.
"""

import math

import numpy as np

from pfsgd_runtime.maths import wrap
from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Struct,
    count_lanes,
    is_finite,
    jit,
    lane_rows,
    multiply_add,
    pulse,
    splat,
    total,
    where,
)
from pfsgd_runtime.planners.policy.matrices import whiten
from pfsgd_runtime.planners.policy.paths import (
    PolicyPaths,
    correct,
    innovate,
    is_read,
    mean_cost,
    take_step,
)


class Ensemble(Struct):
    """What `sweep` learns of the paths. A point is a step's controls and then its states."""

    paths: PolicyPaths
    means: Floats  # [step, point]; the end repeats the last controls
    spreads: Floats  # likewise
    sample: LaneRows  # likewise, of the first block
    unclipped: Floats  # [step, control]: the share of paths that are strictly within the bounds
    covariances: Floats  # [step * states + j], the lower triangle of that of the estimates
    doubts: Floats  # [state]: the variance of the estimates' errors, summed over the steps
    # One step of all blocks
    x: LaneRows
    m: LaneRows
    u: LaneRows
    innovations: LaneRows
    errors: LaneRows  # x - m', and then d
    # Scratch
    error_means: Floats
    variances: Floats  # of the sensors
    moments: Floats
    whitening: Floats
    clipped: Floats  # [control]: how many paths are at the lower bound, and at the upper

    def __init__(self, paths: PolicyPaths, steps: int) -> None:
        system, blocks = paths.system, len(paths.costs)
        states, controls, sensors = system.states, system.controls, system.measurements
        super().__init__(
            paths=paths,
            means=np.zeros((steps + 1, controls + states)),
            spreads=np.zeros((steps + 1, controls + states)),
            sample=lane_rows(steps + 1, controls + states),
            unclipped=np.zeros((steps, controls)),
            covariances=np.zeros((steps * states, states)),
            doubts=np.zeros(states),
            x=lane_rows(blocks, states),
            m=lane_rows(blocks, states),
            u=lane_rows(blocks, controls),
            innovations=lane_rows(blocks, sensors),
            errors=lane_rows(blocks, states + sensors),
            error_means=np.zeros(states + sensors),
            variances=np.zeros(sensors),
            moments=np.zeros((sensors + 2, sensors)),
            whitening=np.zeros((sensors, sensors)),
            clipped=np.zeros((controls, 2)),
        )


@jit
def _mean(rows: LaneRows, j: int, blocks: int) -> float:
    """It is exact where all paths agree, so that their spread is exactly zero."""
    first, excess = total(rows[0, j]) / LANES, splat(0.0)
    for block in range(blocks):
        excess += rows[block, j] - first
    return float(first + total(excess) / (LANES * blocks))


@jit
def _covariance(rows: LaneRows, j: int, k: int, means: Floats, blocks: int) -> float:
    products = splat(0.0)
    for block in range(blocks):
        products = multiply_add(rows[block, j] - means[j], rows[block, k] - means[k], products)
    return float(total(products) / (LANES * blocks))


@jit
def _describe(ensemble: Ensemble, i: int, rows: LaneRows, first: int, count: int) -> None:
    """Record `count` columns, as the part of step i's point that starts at `first`."""
    blocks = ensemble.paths.blocks
    for j in range(count):
        mean, squares = _mean(rows, j, blocks), splat(0.0)
        for block in range(blocks):
            squares = multiply_add(rows[block, j] - mean, rows[block, j] - mean, squares)
        ensemble.means[i, first + j], ensemble.sample[i, first + j] = mean, rows[0, j]
        ensemble.spreads[i, first + j] = math.sqrt(total(squares) / (LANES * blocks))


@jit
def _recentre(ensemble: Ensemble, i: int) -> None:
    paths, system = ensemble.paths, ensemble.paths.system
    m, reference = ensemble.x if paths.sees_state else ensemble.m, paths.policy.reference[i:]
    terms = paths.policy.terms[i * system.controls :]
    for k in range(system.states):
        mean = _mean(m, k, paths.blocks)
        for j in range(system.controls):
            terms[j, system.states] += terms[j, k] * (mean - reference[k])
        reference[k] = mean
        for j in range(k + 1):
            covariance = _covariance(m, j, k, reference, paths.blocks)
            ensemble.covariances[i * system.states + k, j] = covariance


@jit
def _move_block(ensemble: Ensemble, block: int, i: int) -> None:
    paths, system = ensemble.paths, ensemble.paths.system
    states, end, X, M = system.states, system.substeps, paths.X, paths.M
    for j in range(states):
        X[0, j], M[0, j] = ensemble.x[block, j], ensemble.m[block, j]
    take_step(paths, block, i, 0, 0)
    paths.costs[block] += paths.J[0] + paths.J[1] if i + 1 == paths.steps else paths.J[0]
    for j in range(system.controls):
        ensemble.u[block, j] = paths.U[0, j]
        ensemble.clipped[j, 0] += count_lanes(paths.U[0, j] == system.lower[j])
        ensemble.clipped[j, 1] += count_lanes(paths.U[0, j] == system.upper[j])
    for j in range(states):
        ensemble.x[block, j], ensemble.m[block, j] = X[end, j], M[end, j]
        error, radian = X[end, j] - M[end, j], paths.periods[j] / math.tau
        ensemble.errors[block, j] = radian * wrap(error / radian) if radian else error
    if paths.sees_state:
        return
    innovate(paths, block, i, paths.readings, ensemble.innovations[block:])
    for k in range(system.measurements):
        residual, spread = paths.readings[0, k], paths.readings[1, k]
        counts = is_finite(residual + spread)
        ensemble.errors[block, states + k] = where(counts, residual, 0.0)
        ensemble.variances[k] += total(where(counts, spread * spread, 0.0))


@jit
def _rest_on_bounds(ensemble: Ensemble, i: int) -> None:
    """Beyond a bound the cost is flat, so a control that every path clips is put on the bound."""
    system, count = ensemble.paths.system, LANES * ensemble.paths.blocks
    for j in range(system.controls):
        low, high = ensemble.clipped[j, 0], ensemble.clipped[j, 1]
        ensemble.unclipped[i, j] = max(0.0, 1.0 - (low + high) / count)
        if low == count or high == count:
            terms = ensemble.paths.policy.terms[i * system.controls + j :]
            for k in range(system.states):
                terms[k] = 0.0
            terms[system.states] = system.lower[j] if low == count else system.upper[j]


@jit
def _fit_kalman_gain(ensemble: Ensemble, i: int) -> None:
    paths, errors, means = ensemble.paths, ensemble.errors, ensemble.error_means
    states, sensors, blocks = paths.system.states, paths.system.measurements, paths.blocks
    moments, whitening = ensemble.moments, ensemble.whitening
    for j in range(states + sensors):
        means[j] = _mean(errors, j, blocks)
    for k in range(sensors):
        for j in range(k + 1):
            moments[k, j] = _covariance(errors, states + j, states + k, means, blocks)
        variance = moments[k, k] + ensemble.variances[k] / (LANES * blocks)
        moments[k, k] = variance if is_read(paths, i, k) else 0.0
    whiten(moments, sensors, whitening)
    cross, whitened = moments[sensors:], moments[sensors + 1 :]
    for j in range(states):
        gains = paths.policy.kalman[i * states + j :]
        for k in range(sensors):
            cross[k], whitened[k] = _covariance(errors, j, states + k, means, blocks), 0.0
            for earlier in range(k + 1):
                whitened[k] += whitening[k, earlier] * cross[earlier]
        ensemble.doubts[j] += _covariance(errors, j, j, means, blocks)
        gains[sensors] = means[j]
        for k in range(sensors):
            gains[k] = 0.0
            for later in range(k, sensors):
                gains[k] += whitened[later] * whitening[later, k]
            gains[sensors] -= gains[k] * means[states + k]


@jit
def sweep(ensemble: Ensemble) -> float:
    """Set the policy's reference and filter, and return its cost on the paths."""
    paths, system, x, m = ensemble.paths, ensemble.paths.system, ensemble.x, ensemble.m
    states, controls, blocks = system.states, system.controls, paths.blocks
    for block in range(blocks):
        paths.costs[block] = 0.0
        for j in range(states):
            x[block, j], m[block, j] = paths.starts[block, j], splat(paths.centre[j])
    for j in range(states):
        ensemble.doubts[j] = 0.0
    for i in range(paths.steps):
        _describe(ensemble, i, x, controls, states)
        _recentre(ensemble, i)
        for k in range(2 * controls):
            ensemble.clipped[k] = 0.0
        for k in range(system.measurements):
            ensemble.variances[k] = 0.0
        for block in range(blocks):
            _move_block(ensemble, block, i)
        _describe(ensemble, i, ensemble.u, 0, controls)
        _rest_on_bounds(ensemble, i)
        if not paths.sees_state:
            _fit_kalman_gain(ensemble, i)
            for block in range(blocks):
                correct(paths, i, m[block:], ensemble.innovations[block:], m[block:])
        pulse(paths.host, 3.0 * blocks * system.substeps * system.step_work)
    _describe(ensemble, paths.steps, ensemble.u, 0, controls)
    _describe(ensemble, paths.steps, x, controls, states)
    paths.path_steps += LANES * blocks * paths.steps * system.substeps
    return mean_cost(paths)
