"""`Curvature`: each step's derivatives along the plan's central path, read from the kernels.

Lanes carry probes through one step: some an adjoint that picks out a row of the Jacobian, some a
nudged state or control whose change of gradient is a row of the Hessian. `riccati` turns these into
a preconditioner. It only shapes the steps; the gradient stays that of the sampled paths.
"""

import numpy as np

from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Struct,
    as_floats,
    as_lanes,
    jit,
    lane_rows,
    pulse,
)
from pfsgd_runtime.solver.batch import Batch, hold_controls, sum_substeps
from pfsgd_runtime.solver.vectors import new_vectors, runs_of

_MAX_VARIABLES = 64  # states and controls; the work grows as the cube
_MAX_DOUBLES = 2**25
_LOUD = 2.0**200  # an adjoint that drowns the running cost's share, and divides out exactly
_NUDGE = 1e-6


class Curvature(Struct):
    """A step's variables z are its states, then its controls. Matrices are rows of `Floats`."""

    batch: Batch
    affordable: bool
    in_use: bool
    damping: float  # added to the controls' curvature, in units of their scales
    convex_only: bool  # leave out the dynamics' curvature, as Gauss-Newton does
    path: Floats  # [step], z
    nudges: Floats  # for each variable
    jacobians: Floats  # [step * states + i], d x'_i / d z
    hessians: Floats  # [(2 * step + kind) * variables + i]; kind 1 is of the cost alone
    probes: Floats  # [probe], the gradient by z that it brought back
    adjoint: Floats
    zero_noise: LaneRows
    gains: Floats  # [step * controls + j], from `riccati`, like the rest
    value: Floats
    product: Floats
    stage: Floats
    vectors: Floats

    def __init__(self, batch: Batch, steps: int) -> None:
        self.steps = steps
        n, m = batch.system.states, batch.system.controls
        doubles = steps * 3 * (n + m) * (n + m + LANES)
        super().__init__(
            batch=batch, affordable=n + m <= _MAX_VARIABLES and doubles <= _MAX_DOUBLES
        )

    def allocate(self) -> None:
        """Called from compiled code when the problem turns out to need it."""
        system, steps = self.batch.system, self.steps
        n, m = system.states, system.controls
        if self.path is None:
            self.path, self.nudges = new_vectors(steps + 1, n + m), np.zeros(n + m)
            self.jacobians = new_vectors(steps * n, n + m)
            self.hessians = new_vectors(2 * (steps + 1) * (n + m), n + m)
            self.probes = new_vectors(3 * n + 2 * m + 2 + LANES, n + m)
            self.adjoint = np.zeros(n + m)
            self.zero_noise = lane_rows(steps * system.substeps, system.noises)
            self.gains = new_vectors(steps * m, n + m)
            self.value, self.product = new_vectors(n, n + m), new_vectors(n, n + m)
            self.stage, self.vectors = new_vectors(n + m, n + m), new_vectors(2, n + m)


@jit
def _trace_centre(curvature: Curvature, plan: Floats) -> None:
    """Follow the plan with no noise, from the mean of the batch's starts."""
    batch, system, paths = curvature.batch, curvature.batch.system, curvature.batch.paths
    n, m, substeps = system.states, system.controls, system.substeps
    for j in range(n):
        paths.X[0, j] = batch.centre[j]
    hold_controls(paths.U, plan, batch.steps, system)
    T, dW = system.T[batch.row * substeps :], curvature.zero_noise
    system.forward(batch.steps * substeps, system.P, T, paths.U, dW, paths.X, paths.kept, paths.J)
    for i in range(batch.steps + 1):
        for j in range(n):
            curvature.path[i, j] = as_floats(paths.X[i * substeps :])[j, 0]
        for j in range(m):
            curvature.path[i, n + j] = plan[min(i, batch.steps - 1) * m + j]


@jit
def _choose_nudges(curvature: Curvature, variables: int) -> None:
    for j in range(variables):
        low = high = curvature.path[0, j]
        for i in range(curvature.batch.steps + 1):
            low, high = min(low, curvature.path[i, j]), max(high, curvature.path[i, j])
        reach = high - low + 1e-2 * max(abs(low), abs(high))
        curvature.nudges[j] = _NUDGE * (reach if reach > 0.0 else 1.0)


@jit
def _load_probe(curvature: Curvature, step: int, probe: int) -> None:
    """Probes are: z nudged in turn and then as it is, with the adjoint and again without; rows."""
    system, paths = curvature.batch.system, curvature.batch.paths
    n, m, lane = system.states, system.controls, probe % LANES
    kind, j = probe // (n + m + 1), probe % (n + m + 1)
    if kind >= 2:
        if kind == 2 and j < n:
            as_floats(paths.Y)[j, lane] = _LOUD
        return
    for k in range(n if kind == 0 else 0):
        as_floats(paths.Y)[k, lane] = curvature.adjoint[k]
    if j < n:
        as_floats(paths.X)[j, lane] += curvature.nudges[j]
    for row in range(system.substeps if n <= j < n + m else 0):
        as_floats(paths.U[row:])[j - n, lane] += _signed_nudge(curvature, step, j)


@jit
def _signed_nudge(curvature: Curvature, step: int, variable: int) -> float:
    """A control is nudged inward, since the model may be undefined beyond its bound."""
    system, nudge = curvature.batch.system, float(curvature.nudges[variable])
    control = variable - system.states
    at_top = control >= 0 and curvature.path[step, variable] + nudge > system.upper[control]
    return -nudge if at_top else nudge


@jit
def _probe_step(curvature: Curvature, step: int) -> None:
    """Fill `probes`. The step after the last has no length, and gives the terminal cost's."""
    batch, system, paths = curvature.batch, curvature.batch.system, curvature.batch.paths
    n, m, is_last = system.states, system.controls, step == batch.steps
    fine, T = 0 if is_last else system.substeps, system.T[(batch.row + step) * system.substeps :]
    U, X, G, Y, dW = paths.U, paths.X, paths.G, paths.Y, curvature.zero_noise
    for first in range(0, 3 * n + 2 * m + 2, LANES):
        for j in range(n):
            X[0, j], Y[j] = curvature.path[step, j], 0.0
        for row in range(system.substeps):
            for j in range(m):
                U[row, j], G[row, j] = curvature.path[step, n + j], 0.0
        for probe in range(first, first + LANES):
            _load_probe(curvature, step, probe)
        system.forward(fine, system.P, T, U, dW, X, paths.kept, paths.J)
        system.backward(fine, system.P, T, U, dW, X, paths.kept, G, Y, not is_last)
        sum_substeps(G, 1, system)
        for lane in range(LANES):
            for j in range(n):
                curvature.probes[first + lane, j] = as_floats(Y)[j, lane]
            for j in range(m):
                curvature.probes[first + lane, n + j] = as_floats(G)[j, lane]


@jit
def _read_hessian(curvature: Curvature, step: int, kind: int, variables: int) -> None:
    probes = curvature.probes[kind * (variables + 1) :]
    hessian, base = curvature.hessians[(2 * step + kind) * variables :], probes[variables:]
    for i in range(variables):
        per_unit = 1.0 / _signed_nudge(curvature, step, i)
        for k in range(runs_of(variables)):
            as_lanes(hessian[i:])[k] = (as_lanes(probes[i:])[k] - as_lanes(base)[k]) * per_unit
    for i in range(variables):
        for j in range(i):
            hessian[i, j] = hessian[j, i] = 0.5 * (hessian[i, j] + hessian[j, i])
    for i in range(variables if kind == 1 else 0):
        for j in range(0 if hessian[i, i] > 0.0 else variables):  # keep what bends upward
            hessian[i, j] = hessian[j, i] = 0.0


@jit
def measure_curvature(curvature: Curvature, plan: Floats) -> None:
    batch = curvature.batch
    n, variables = batch.system.states, batch.system.states + batch.system.controls
    _trace_centre(curvature, plan)
    _choose_nudges(curvature, variables)
    for step in range(batch.steps, -1, -1):
        _probe_step(curvature, step)
        _read_hessian(curvature, step, 0, variables)
        _read_hessian(curvature, step, 1, variables)
        rows = curvature.probes[2 * variables + 2 :]
        for i in range(n):
            curvature.adjoint[i] = curvature.probes[variables, i]
            for k in range(runs_of(variables) if step < batch.steps else 0):
                as_lanes(curvature.jacobians[step * n + i :])[k] = as_lanes(rows[i:])[k] * (
                    1 / _LOUD
                )
    curvature.convex_only = False
    fine = batch.steps * batch.system.substeps
    batch.path_steps += fine * (3 * variables - batch.system.controls + 3)
    pulse(batch.host, fine * batch.system.step_work * variables)
