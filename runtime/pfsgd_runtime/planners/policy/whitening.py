"""Variables in which a policy's cost has about unit curvature, whatever the problem's units.

A change of step i's feedforward and gains costs about E[du^T Q_uu du] / 2, where
du = dk + dK (m - r). With A^T A the inverse of Q_uu, and B^T B that of the estimates' covariance,

    dk = A^T z        dK = A^T Z B

cost (|z|^2 + |Z|^2) / 2, and a gradient step is one of policy iteration. A vector holds every z,
and then every Z if the gains are fitted.
"""

import math

import numpy as np

from pfsgd_runtime.native import Floats, Struct, jit
from pfsgd_runtime.planners.policy.matrices import whiten
from pfsgd_runtime.planners.policy.riccati import Riccati

# Of a state's variance. Where the estimates hardly vary, the paths say nothing of the gain.
_RIDGE = 1e-3
_LEAST_SHARE = 0.1  # a step can bring clipped paths back, so they never count for nothing
_ROUNDING = 1e-10  # a smaller spread, relative to the mean, is no spread


class Whitening(Struct):
    riccati: Riccati
    origin: Floats  # the policy's terms where the vector is zero
    has_gains: bool
    A: Floats  # [step * controls + j]
    B: Floats  # [step * states + j]
    scratch: Floats

    def __init__(self, riccati: Riccati, steps: int) -> None:
        system = riccati.ensemble.paths.system
        states, controls = system.states, system.controls
        super().__init__(
            riccati=riccati,
            origin=np.zeros((steps * controls, states + 1)),
            A=np.zeros((steps * controls, controls)),
            B=np.zeros((steps * states, states)),
            scratch=np.zeros((max(states + 1, controls),) * 2),
        )


@jit
def _whiten_controls(whitening: Whitening, i: int, slopes: Floats) -> None:
    """A control that its bound holds gets no variable."""
    riccati, system = whitening.riccati, whitening.riccati.ensemble.paths.system
    shares, matrix = riccati.ensemble.unclipped[i:], whitening.scratch
    for j in range(system.controls):
        row, low, high = i * system.controls + j, system.lower[j], system.upper[j]
        share = max(shares[j], _LEAST_SHARE) if shares[j] > 0.0 else 1.0
        for other in range(j + 1):
            both = min(share, max(shares[other], _LEAST_SHARE)) if shares[other] > 0.0 else share
            matrix[j, other] = both * riccati.curvatures[row, other]
        slope, k = slopes[row, system.states], whitening.origin[row, system.states]
        # With little curvature, a step is still no longer than the control's range or size.
        span = high - low if high - low < math.inf or matrix[j, j] > 0.0 else riccati.sizes[j]
        matrix[j, j] = abs(matrix[j, j]) + abs(slope) / span
        if shares[j] == 0.0 and ((k <= low and slope >= 0.0) or (k >= high and slope <= 0.0)):
            matrix[j, j] = 0.0
    whiten(matrix, system.controls, whitening.A[i * system.controls :])


@jit
def _whiten_states(whitening: Whitening, i: int) -> None:
    ensemble, matrix = whitening.riccati.ensemble, whitening.scratch
    states, controls = ensemble.paths.system.states, ensemble.paths.system.controls
    for j in range(states):
        for k in range(j + 1):
            matrix[j, k] = ensemble.covariances[i * states + j, k]
        spread, mean = ensemble.spreads[i, controls + j], ensemble.means[i, controls + j]
        matrix[j, j] = matrix[j, j] + _RIDGE * spread**2 if spread > _ROUNDING * abs(mean) else 0.0
    whiten(matrix, states, whitening.B[i * states :])


@jit
def set_origin(whitening: Whitening, slopes: Floats) -> None:
    """At the present policy, whose gradient is `slopes`, after a sweep and Riccati's recursion."""
    paths = whitening.riccati.ensemble.paths
    for k in range(paths.steps * paths.system.controls * (paths.system.states + 1)):
        whitening.origin[k] = paths.policy.terms[k]
    for i in range(paths.steps):
        _whiten_controls(whitening, i, slopes)
        _whiten_states(whitening, i)


@jit
def whiten_gradient(whitening: Whitening, slopes: Floats, out: Floats) -> None:
    """From the gradient by the policy's terms, that by the vector."""
    paths, mixed = whitening.riccati.ensemble.paths, whitening.scratch
    states, controls = paths.system.states, paths.system.controls
    rows, gains = paths.steps * controls, states if whitening.has_gains else 0
    for row in range(rows):
        i, j = row // controls, row % controls
        for k in range(states - gains, states + 1):
            mixed[k] = 0.0
            for other in range(j + 1):
                mixed[k] += whitening.A[row, other] * slopes[(row - j + other) * (states + 1) + k]
        out[row] = mixed[states]
        for k in range(gains):
            slope = 0.0
            for other in range(k + 1):
                slope += whitening.B[i * states + k, other] * mixed[other]
            out[rows + row * states + k] = slope


@jit
def place_policy(whitening: Whitening, vector: Floats) -> None:
    """Set the policy's terms from the vector."""
    paths, mixed = whitening.riccati.ensemble.paths, whitening.scratch
    states, controls, terms = paths.system.states, paths.system.controls, paths.policy.terms
    rows, gains = paths.steps * controls, states if whitening.has_gains else 0
    for k in range(rows * (states + 1)):
        terms[k] = whitening.origin[k]
    for row in range(rows):
        i, j = row // controls, row % controls
        mixed[states] = vector[row]
        for k in range(gains):
            mixed[k] = 0.0
            for later in range(k, states):
                mixed[k] += vector[rows + row * states + later] * whitening.B[i * states + later, k]
        for other in range(j + 1):
            for k in range(states - gains, states + 1):
                terms[row - j + other, k] += whitening.A[row, other] * mixed[k]
