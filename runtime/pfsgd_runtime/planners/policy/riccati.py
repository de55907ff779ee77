"""Riccati's recursion along a policy's paths: gains to start from, and the cost's curvature.

With z a step's controls and states, l its cost, F its dynamics, and a quadratic cost to go V:

    Q(z) = l(z) + V(F(z, dW))        K = -Q_uu^-1 Q_ux        V_xx = Q_xx + Q_xu K

Q_zz is a mean over sixteen paths and over the noise, as in iterative LQG (Todorov and Li, 2005), so
noise that grows with the control, or a gain in doubt, makes K cautious. Its columns are secants of
the adjoint across the paths' own spread. They are exact for a linear-quadratic problem, and unlike
a Hessian they see a wall that lies just beside the paths.
"""

import math

import numpy as np

from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Lanes,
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
from pfsgd_runtime.planners.policy.ensemble import Ensemble
from pfsgd_runtime.planners.policy.matrices import make_convex

_SECANT = 0.5  # of a variable's spread: wide enough to smooth a kink, and seldom out of the domain
_LEAST_SECANT = 1e-3  # of its size, where the paths hardly differ
_ROUNDING = 1e-11  # a variable that stays smaller than this is taken to be zero, and of unit size


class Riccati(Struct):
    ensemble: Ensemble
    gains: Floats  # [step * controls + j], K
    curvatures: Floats  # [step * controls + j], Q_uu
    signs: LaneRows  # the rows of a Hadamard matrix but for the first: mean zero, and uncorrelated
    dW: LaneRows
    sizes: Floats  # [variable]
    secants: Floats  # [variable]
    landing: Floats  # the mean of the next states, about which V is expanded
    V_x: Floats
    V_xx: Floats
    Q_zz: Floats
    slopes: LaneRows  # two rows: Q_z on the paths, and beside them
    scratch: Floats

    def __init__(self, ensemble: Ensemble, steps: int) -> None:
        system = ensemble.paths.system
        states, controls, size = system.states, system.controls, system.states + system.controls
        super().__init__(
            ensemble=ensemble,
            gains=np.zeros((steps * controls, states)),
            curvatures=np.zeros((steps * controls, controls)),
            signs=lane_rows(LANES - 1),
            dW=lane_rows(system.substeps, system.noises),
            sizes=np.zeros(size),
            secants=np.zeros(size),
            landing=np.zeros(states),
            V_x=np.zeros(states),
            V_xx=np.zeros((states, states)),
            Q_zz=np.zeros((size, size)),
            slopes=lane_rows(2, size),
            scratch=np.zeros((size + 1, size)),
        )
        self.signs[:] = _HADAMARD[1:]


_HADAMARD = np.array([[(-1) ** (a & b).bit_count() for a in range(LANES)] for b in range(LANES)])


@jit
def _mean(values: Lanes) -> float:
    """Over the lanes that are within the model's domain."""
    counts = is_finite(values)
    return float(total(where(counts, values, 0.0)) / max(count_lanes(counts), 1.0))


@jit
def _place(riccati: Riccati, i: int, moved: int) -> Lanes:
    """Put the sample at step i in the history, with one variable moved. Returns by how much."""
    paths, system = riccati.ensemble.paths, riccati.ensemble.paths.system
    shift = splat(0.0)
    for k in range(system.controls + system.states):
        value = riccati.ensemble.sample[i, k]
        if k == moved:
            shift = riccati.secants[k] * riccati.signs[0]
            if k < system.controls:
                leaves = (value + shift < system.lower[k]) | (value + shift > system.upper[k])
                shift = where(leaves, -shift, shift)
            value += shift
        if k < system.controls:
            for row in range(system.substeps):
                paths.U[row, k] = value
        else:
            paths.X[0, k - system.controls] = value
    return shift


@jit
def _differentiate(riccati: Riccati, i: int, sets_landing: bool, out: LaneRows) -> None:
    """Q_z at the point in the history. After the last step, Q is the terminal cost."""
    paths, system = riccati.ensemble.paths, riccati.ensemble.paths.system
    steps, states = system.substeps if i < paths.steps else 0, system.states
    P, T, X, Y = system.P, system.T[(paths.row + i) * system.substeps :], paths.X, paths.Y
    if steps:
        system.forward(steps, P, T, paths.U, riccati.dW, X, paths.kept, paths.J)
        for k in range(states):
            if sets_landing:
                riccati.landing[k] = _mean(X[steps, k])
            Y[1, k] = X[steps, k] - riccati.landing[k]
        for j in range(states):
            slope = splat(riccati.V_x[j])
            for k in range(states):
                slope = multiply_add(riccati.V_xx[j, k], Y[1, k], slope)
            Y[0, j] = slope
    system.backward(steps, P, T, paths.U, riccati.dW, X, paths.kept, paths.G, Y, steps > 0)
    for j in range(system.controls):
        out[j] = 0.0
        for row in range(steps):
            out[j] += paths.G[row, j]
    for j in range(states):
        out[system.controls + j] = Y[0, j]


@jit
def _expand(riccati: Riccati, i: int) -> None:
    system, Q, slopes = riccati.ensemble.paths.system, riccati.Q_zz, riccati.slopes
    size, secants = system.controls + system.states, riccati.secants
    for k in range(size):
        secants[k] = max(_SECANT * riccati.ensemble.spreads[i, k], _LEAST_SECANT * riccati.sizes[k])
    for moved in range(-1, size):
        inverse = 1.0 / _place(riccati, i, moved)
        _differentiate(riccati, i, moved < 0, slopes[min(moved + 1, 1) :])
        for k in range(size if moved >= 0 else 0):
            Q[moved, k] = _mean((slopes[1, k] - slopes[0, k]) * inverse)
    for j in range(size):
        for k in range(j):
            Q[j, k] = Q[k, j] = 0.5 * (Q[j, k] + Q[k, j])


@jit
def _eliminate_controls(riccati: Riccati, i: int) -> bool:
    """Find K, and leave V_xx in Q_zz. A control acts only on the share of paths that it can move.

    Returns whether Q_uu has no negative curvature.
    """
    system, Q = riccati.ensemble.paths.system, riccati.Q_zz
    controls, size, is_convex = system.controls, system.controls + system.states, True
    shares, gains = riccati.ensemble.unclipped[i:], riccati.gains[i * controls :]
    for j in range(controls):
        for k in range(controls):
            riccati.curvatures[i * controls + j, k] = Q[j, k]
    for j in range(controls):
        is_convex &= Q[j, j] >= 0.0 or shares[j] == 0.0
        for row in range(j + 1, size if Q[j, j] > 0.0 else 0):
            for k in range(j + 1, size):
                Q[row, k] -= shares[j] * Q[j, row] * Q[j, k] / Q[j, j]
    for j in range(controls - 1, -1, -1):
        for k in range(system.states):
            slope = Q[j, controls + k]
            for later in range(j + 1, controls):
                slope += Q[j, later] * shares[later] * gains[later, k]
            gains[j, k] = -slope / Q[j, j] if Q[j, j] > 0.0 and shares[j] > 0.0 else 0.0
    return is_convex


@jit
def _recurse(riccati: Riccati, made_convex: bool) -> bool:
    ensemble, paths = riccati.ensemble, riccati.ensemble.paths
    states, controls, slopes = paths.system.states, paths.system.controls, riccati.slopes
    for i in range(paths.steps, -1, -1):
        _expand(riccati, i)
        if made_convex:
            make_convex(riccati.Q_zz, controls + states, riccati.secants, riccati.scratch)
        if i < paths.steps and not (_eliminate_controls(riccati, i) or made_convex):
            return False
        for k in range(states):
            slope = _mean(slopes[0, controls + k])
            for j in range(controls if i < paths.steps else 0):
                gain = ensemble.unclipped[i, j] * riccati.gains[i * controls + j, k]
                slope += gain * _mean(slopes[0, j])
            riccati.V_x[k] = slope
            for j in range(states):
                riccati.V_xx[k, j] = riccati.Q_zz[controls + k, controls + j]
        pulse(paths.host, (controls + states) * paths.system.substeps * paths.system.step_work)
    return True


@jit
def solve_riccati(riccati: Riccati, noise: float) -> None:
    """After a `sweep`, with the noise's variance multiplied by `noise`.

    Far from a minimum Q_uu can be indefinite. Every Q is then made convex.
    """
    ensemble, paths = riccati.ensemble, riccati.ensemble.paths
    system, size = paths.system, paths.system.controls + paths.system.states
    for k in range(size):
        largest = 0.0
        for i in range(paths.steps + (k >= system.controls)):
            largest = max(largest, abs(ensemble.means[i, k]) + ensemble.spreads[i, k])
        riccati.sizes[k] = largest if largest > _ROUNDING else 1.0
    spread = math.sqrt(noise * system.dt / system.substeps)
    for k in range(system.substeps * system.noises):
        riccati.dW[k] = spread * riccati.signs[1 + k % (LANES - 2)]
    for attempt in range(2):
        paths.path_steps += LANES * (size + 1) * paths.steps * system.substeps
        if _recurse(riccati, attempt > 0):
            return
