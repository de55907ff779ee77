"""`Guide`: a Gaussian picture of what a log's later readings say about each state before them.

The model is linearised along a trajectory, by central differences over the particles' spread:

    d' = A d + B w + c        d = x - centre, and w = dW / sqrt(dt) is a standard normal

Minus the log-likelihood of the later readings is then a quadratic, (d, 1)' V (d, 1) / 2, which the
backward information filter finds. Given them, w is normal with mean G (d, 1) and covariance H^-1:

    H = I + B' V B      G = -H^-1 B' V (A, c)      V <- M' V M + G' G,  where M = (A, c) + B G

This is exact for a linear Gaussian model, also where a state has no noise of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.distributions.family import RESIDUAL, VARIANCE
from pfsgd_runtime.filtering.periods import periods_of
from pfsgd_runtime.filtering.sample import value_of
from pfsgd_runtime.filtering.sensors import Sensors, compare_readings
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Host,
    LaneRows,
    Struct,
    as_floats,
    jit,
    lane_rows,
    pulse,
)
from pfsgd_runtime.system import System

_LEAST_STEP = 1e-6  # of a state's size, for the differences of one that has no spread


class Course(NamedTuple):
    """All that makes one guide for a log differ from another."""

    trajectory: Floats | None = None  # means and spreads; with none, the noise is left as it is
    own_gains: bool = False  # each particle finds its own, from `targets`
    sharpness: float = 1.0  # below one, V is flatter but has the same slope at the centre


class Guide(Struct):
    """The system's tables hold the whole log: `pieces` steps of `substeps` integrator steps."""

    system: System
    host: Host
    periods: Floats
    pieces: int
    dt: Floats  # [piece]
    u: Floats
    y: Floats  # at the piece's end

    centre: Floats  # [integrator step, state]
    spread: Floats
    gains: Floats  # [integrator step * noises + k, states + 1]: G
    roots: Floats  # [integrator step * noises + k, noises]: upper triangular, R R' = H^-1
    log_roots: Floats  # [integrator step]: the log of R's determinant
    targets: Floats  # [integrator step * (states + 1) + i, states + 1]: V at the step's end
    sharpness: float
    own_gains: bool
    futures: Floats  # [piece * (states + 1) + i, states + 1]: V at the start of each piece

    # Scratch memory. Point 0 is the centre, and then come pairs about it.
    sensors: Sensors
    U: LaneRows
    points: LaneRows
    dW: LaneRows
    steps: Floats  # [state], of the differences
    compared: Floats  # [2 * sensor + field, point]
    V: Floats
    M: Floats
    B: Floats
    VM: Floats
    VB: Floats
    H: Floats
    BVM: Floats

    def __init__(self, system: System, host: Host, dt: Floats, u: Floats, y: Floats) -> None:
        n, q, steps = system.states, system.noises, len(dt) * system.substeps
        blocks = (2 * (n + q)) // LANES + 1
        super().__init__(
            system=system,
            host=host,
            periods=periods_of(system.model),
            pieces=len(dt),
            dt=dt,
            u=u,
            y=y,
            gains=np.zeros((steps * q, n + 1)),
            roots=np.zeros((steps * q, q)),
            log_roots=np.zeros(steps),
            targets=np.zeros((steps * (n + 1), n + 1)),
            futures=np.zeros(((len(dt) + 1) * (n + 1), n + 1)),
            sensors=Sensors(system),
            U=lane_rows(1, system.controls),
            points=lane_rows(blocks, n),
            dW=lane_rows(blocks, q),
            steps=np.zeros(n),
            compared=np.zeros((2 * system.measurements, blocks * LANES)),
            H=np.zeros((q, q)),
            BVM=np.zeros((q, n + 1)),
            **{name: np.zeros((steps + 1, n)) for name in ("centre", "spread")},
            **{name: np.zeros((n + 1, n + 1)) for name in ("V", "M", "VM")},
            **{name: np.zeros((n + 1, q)) for name in ("B", "VB")},
        )
        self.M[n, n] = 1.0

    def follow(self, course: Course) -> None:
        self.course, trajectory, self.sharpness = course, course.trajectory, course.sharpness
        self.own_gains = course.own_gains and trajectory is not None
        if trajectory is None:
            self.gains[:] = self.futures[:] = self.centre[:] = self.log_roots[:] = 0.0
            self.roots[:] = np.resize(np.eye(self.system.noises), self.roots.shape)
        else:
            self.centre[:], self.spread[:] = trajectory
            self.V[:] = 0.0
            _look_back(self)


def guide_size(states: int, noises: int, pieces: int, substeps: int) -> int:
    """About how many numbers a guide and its trajectories hold."""
    square = (states + 1) ** 2
    return pieces * (square + substeps * (square + noises * (states + noises + 1) + 8 * states))


@jit
def _add_product(
    out: Floats, a: Floats, b: Floats, rows: int, columns: int, inner: int, kept: float
) -> None:
    """out = kept * out + a' b"""
    for i in range(rows):
        for j in range(columns):
            value = out[i, j] if kept else 0.0
            for k in range(inner):
                value += a[k, i] * b[k, j]
            out[i, j] = value


@jit
def _place_points(guide: Guide, step: int, noise: float) -> int:
    """Returns the number of blocks."""
    n, q = guide.system.states, guide.system.noises
    blocks = (2 * (n + q)) // LANES + 1
    for j in range(n):
        centre = guide.centre[step, j]
        guide.steps[j] = max(guide.spread[step, j], _LEAST_STEP * abs(centre)) or _LEAST_STEP
        for block in range(blocks):
            guide.points[block, j] = centre
    for k in range(blocks * q):
        guide.dW[k] = 0.0
    for point in range(1, 2 * (n + q) + 1):
        block, lane, j, sign = point // LANES, point % LANES, (point - 1) >> 1, 2 * (point & 1) - 1
        if j < n:
            as_floats(guide.points[block:])[j, lane] += sign * guide.steps[j]
        else:
            as_floats(guide.dW[block:])[j - n, lane] = sign * noise
    return blocks


@jit
def _slope(above: float, below: float) -> float:
    """From the changes over one step each way. A side outside the model's domain is left out."""
    if math.isfinite(above) and math.isfinite(below):
        return 0.5 * (above - below)
    return above if math.isfinite(above) else -below if math.isfinite(below) else 0.0


@jit
def _add_readings(guide: Guide, piece: int) -> None:
    """Add the squares of the linearised residuals to V. A sensor's curvature counts as noise."""
    system, n, row = guide.system, guide.system.states, guide.VM
    _place_points(guide, (piece + 1) * system.substeps, 0.0)
    for block in range(2 * n // LANES + 1):
        T, y = system.sensor_T[piece:], guide.y[piece:]
        compare_readings(guide.sensors, T, guide.U, guide.points[block:], y)
        for k in range(2 * system.measurements):
            found = as_floats(guide.sensors.compared[k >> 1 :])[VARIANCE if k & 1 else RESIDUAL :]
            for lane in range(LANES):
                guide.compared[k, block * LANES + lane] = found[lane]
    for k in range(system.measurements):
        residuals, variances = guide.compared[2 * k :], guide.compared[2 * k + 1 :]
        variance, curvature, row[n] = variances[0], 0.0, residuals[0]
        for j in range(n):
            above, below = residuals[2 * j + 1] - residuals[0], residuals[2 * j + 2] - residuals[0]
            row[j] = _slope(above, below) / guide.steps[j]
            if math.isfinite(above + below):
                curvature += 0.5 * (above + below) ** 2
                variance = max(variance, 0.5 * (variances[2 * j + 1] + variances[2 * j + 2]))
        if math.isfinite(residuals[0]) and variance + curvature > 0:
            for j in range(n):
                row[j] *= guide.sharpness / math.sqrt(variance + curvature)
            row[n] /= guide.sharpness * math.sqrt(variance + curvature)
            _add_product(guide.V, row, row, n + 1, n + 1, 1, 1.0)


@jit
def _nearest(change: float, period: float) -> float:
    return change - period * np.rint(change / period) if period else change


@jit
def _linearise(guide: Guide, step: int, dt: float) -> None:
    """Fill B, and M with (A, c)."""
    system, n, points = guide.system, guide.system.states, guide.points
    blocks = _place_points(guide, step, math.sqrt(dt))
    system.advance(blocks, system.P, system.T[step:], guide.U, guide.dW, points)
    for i in range(n):
        middle, period = value_of(points, 0, i), guide.periods[i]
        miss = _nearest(middle - guide.centre[step + 1, i], period)
        guide.M[i, n] = miss if math.isfinite(miss) else 0.0
        for j in range(n + system.noises):
            above, below = value_of(points, 2 * j + 1, i), value_of(points, 2 * j + 2, i)
            slope = _slope(_nearest(above - middle, period), _nearest(below - middle, period))
            if j < n:
                guide.M[i, j] = slope / guide.steps[j]
            else:
                guide.B[i, j - n] = slope


@jit
def _inverse_root(H: Floats, R: Floats, size: int) -> None:
    """The upper triangular R with R R' = (I + H)^-1, by Cholesky's method. H is overwritten."""
    for a in range(size):
        for b in range(a + 1):
            rest = H[a, b]
            for k in range(b):
                rest -= H[a, k] * H[b, k]
            H[a, b] = rest / H[b, b] if b < a else math.sqrt(1 + max(rest, 0.0))
        for b in range(a + 1):
            rest = 1.0 * (a == b)
            for k in range(b, a):
                rest -= H[a, k] * R[b, k]
            R[b, a] = rest / H[a, a]


@jit
def _step_back(guide: Guide, step: int) -> None:
    """V is updated in Joseph's form, which keeps it positive however sharp a sensor is."""
    size, q, V, M, B = guide.system.states + 1, guide.system.noises, guide.V, guide.M, guide.B
    G, R = guide.gains[step * q :], guide.roots[step * q :]
    for k in range(size * size if guide.own_gains else 0):
        guide.targets[step * size * size + k] = V[k]
    _add_product(guide.VB, V, B, size, q, size, 0.0)
    _add_product(guide.H, B, guide.VB, q, q, size, 0.0)
    _inverse_root(guide.H, R, q)
    guide.log_roots[step] = 0.0
    for k in range(q):
        guide.log_roots[step] += math.log(R[k, k])
    _add_product(G, guide.VB, M, q, size, size, 0.0)
    _add_product(guide.BVM, R, G, q, size, q, 0.0)
    for j in range(size):
        for k in range(q):
            G[k, j] = 0.0
            for a in range(k, q):
                G[k, j] -= R[k, a] * guide.BVM[a, j]
            for i in range(size):
                M[i, j] += B[i, k] * G[k, j]
    _add_product(guide.VM, V, M, size, size, size, 0.0)
    _add_product(V, M, guide.VM, size, size, size, 0.0)
    _add_product(V, G, G, size, size, q, 1.0)


@jit
def _look_back(guide: Guide) -> None:
    system, size = guide.system, guide.system.states + 1
    for piece in range(guide.pieces - 1, -1, -1):
        for k in range(system.controls):
            guide.U[k] = guide.u[piece, k]
        _add_readings(guide, piece)
        for step in range((piece + 1) * system.substeps - 1, piece * system.substeps - 1, -1):
            _linearise(guide, step, guide.dt[piece] / system.substeps)
            _step_back(guide, step)
        guide.V[size * size - 1] = 0.0  # a constant, which would only cost digits
        for k in range(size * size):
            guide.futures[piece * size * size + k] = guide.V[k]
        pulse(guide.host, system.substeps * (system.step_work + 3.0 * size**3))
