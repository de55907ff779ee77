"""`Curvature`: each step's derivatives along the plan's central path, read from the kernels.

Lanes carry probes through one step: some an adjoint that picks out a row of the Jacobian, some a
nudged state or control whose change of gradient is a row of the Hessian. They only shape the
steps; the gradient that is driven to zero stays that of the sampled paths.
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
)
from pfsgd_runtime.optimise.boxqp import BoxQP
from pfsgd_runtime.optimise.vectors import new_vector, new_vectors, runs_of
from pfsgd_runtime.solver.batch import Batch, hold_controls, sum_substeps

_MAX_VARIABLES = 64  # states and controls; the work grows as the cube
_MAX_DOUBLES = 2**25
_LOUD = 2.0**200  # an adjoint that drowns the running cost's share, and divides out exactly
_NUDGE = 1e-6


class Curvature(Struct):
    """A step's variables z are its states, then its controls. Matrices are rows of `Floats`."""

    batch: Batch
    affordable: bool
    allocated: bool
    in_use: bool
    damping: float  # added to the controls' curvature, in units of their scales
    convex_for: int  # sweeps that leave out the dynamics' curvature, as Gauss-Newton does
    path: Floats  # [step], z
    offsets: Floats  # the batch's gradient less the central path's
    nudges: Floats  # for each variable
    probes: Floats  # [probe], the gradient by z that it brought back
    jacobians: Floats  # [step * states + i], d x'_i / d z
    zero_noise: LaneRows
    # The cost to go from the step in hand, to second order in z.
    slope: Floats
    stage: Floats
    value: Floats  # the same matrix for the step after, in its states alone
    product: Floats
    problem: BoxQP
    # What a sweep leaves.
    gains: Floats  # [step * controls + j]
    pushes: Floats  # each control's move, before feedback
    vectors: Floats  # two rows of scratch
    rollouts: LaneRows  # the plans that 16 step lengths lead to
    deviations: LaneRows  # [variable], scratch for those

    def __init__(self, batch: Batch, steps: int) -> None:
        self.steps = steps
        n, m = batch.system.states, batch.system.controls
        fits = n + m <= _MAX_VARIABLES and steps * (n + m) * (n + m + LANES) <= _MAX_DOUBLES
        super().__init__(batch=batch, affordable=fits)

    def allocate(self) -> None:
        """Called from compiled code when the problem turns out to need it."""
        system, steps = self.batch.system, self.steps
        n, m = system.states, system.controls
        self.allocated = True
        rows = {"path": steps + 1, "probes": 2 * n + m + 2 + LANES, "jacobians": steps * n}
        rows |= {"stage": n + m, "value": n, "product": n, "gains": steps * m, "vectors": 2}
        for name, count in rows.items():
            setattr(self, name, new_vectors(count, n + m))
        self.nudges, self.slope, self.problem = np.zeros(n + m), new_vector(n + m), BoxQP(m)
        self.offsets, self.pushes = new_vectors(2, steps * m)
        self.zero_noise = lane_rows(steps * system.substeps, system.noises)
        self.rollouts, self.deviations = lane_rows(steps * m), lane_rows(n + m)


@jit
def _choose_nudges(curvature: Curvature, variables: int) -> None:
    for j in range(variables):
        low = high = curvature.path[0, j]
        for i in range(curvature.batch.steps + 1):
            low, high = min(low, curvature.path[i, j]), max(high, curvature.path[i, j])
        reach = high - low + 1e-2 * max(abs(low), abs(high))
        curvature.nudges[j] = _NUDGE * (reach if reach > 0.0 else 1.0)


@jit
def trace_centre(curvature: Curvature, plan: Floats, gradient: Floats) -> None:
    """Follow the plan with no noise, from the belief's mean."""
    batch, system, paths = curvature.batch, curvature.batch.system, curvature.batch.paths
    n, m, substeps = system.states, system.controls, system.substeps
    for j in range(n):
        paths.X[0, j] = batch.centre[j]
    hold_controls(paths.U, plan, batch.steps, system)
    fine, T, dW = batch.steps * substeps, system.T[batch.row * substeps :], curvature.zero_noise
    system.forward(fine, system.P, T, paths.U, dW, paths.X, paths.kept, paths.J)
    system.backward(fine, system.P, T, paths.U, dW, paths.X, paths.kept, paths.G, paths.Y, False)
    sum_substeps(paths.G, batch.steps, system)
    for k in range(batch.size):
        curvature.offsets[k] = gradient[k] - as_floats(paths.G)[k, 0]
    for i in range(batch.steps + 1):
        for j in range(n):
            curvature.path[i, j] = as_floats(paths.X[i * substeps :])[j, 0]
        for j in range(m):
            curvature.path[i, n + j] = plan[min(i, batch.steps - 1) * m + j]
    _choose_nudges(curvature, n + m)
    for j in range(m):  # wide enough to feel the kinks that are being rounded off
        curvature.nudges[n + j] = max(curvature.nudges[n + j], batch.blur * batch.ranges[j])


@jit
def _signed_nudge(curvature: Curvature, step: int, variable: int) -> float:
    """A control is nudged inward, since the model may be undefined beyond its bound."""
    system, nudge = curvature.batch.system, float(curvature.nudges[variable])
    control = variable - system.states
    at_top = control >= 0 and curvature.path[step, variable] + nudge > system.upper[control]
    return -nudge if at_top else nudge


@jit
def _load_probe(curvature: Curvature, step: int, probe: int) -> None:
    """In order: each variable nudged, none nudged, one for the slope, and the Jacobian's rows."""
    system, paths = curvature.batch.system, curvature.batch.paths
    n, m, lane = system.states, system.controls, probe % LANES
    if probe == n + m + 1 or (probe <= n + m and curvature.convex_for == 0):
        for k in range(n):
            as_floats(paths.Y)[k, lane] = curvature.slope[k]
    if probe < n:
        as_floats(paths.X)[probe, lane] += curvature.nudges[probe]
    elif probe < n + m:
        for row in range(system.substeps):
            as_floats(paths.U[row:])[probe - n, lane] += _signed_nudge(curvature, step, probe)
    elif 0 <= probe - (n + m + 2) < n:
        as_floats(paths.Y)[probe - (n + m + 2), lane] = _LOUD


@jit
def _send_probes(curvature: Curvature, step: int) -> None:
    batch, system, paths = curvature.batch, curvature.batch.system, curvature.batch.paths
    n, m, is_last = system.states, system.controls, step == batch.steps
    fine, T = 0 if is_last else system.substeps, system.T[(batch.row + step) * system.substeps :]
    U, X, G, Y, dW = paths.U, paths.X, paths.G, paths.Y, curvature.zero_noise
    for first in range(0, 2 * n + m + 2, LANES):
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
        batch.path_steps += LANES * fine
        for j in range(n + m):
            returned = as_floats(Y)[j:] if j < n else as_floats(G)[j - n :]
            for lane in range(min(LANES, 2 * n + m + 2 - first)):
                curvature.probes[first + lane, j] = returned[lane]


@jit
def probe_step(curvature: Curvature, step: int) -> None:
    """From the next step's `slope`: this one's, its Jacobian, and in `stage` its own Hessian.

    The step after the last has no length, and gives the terminal cost's.
    """
    _send_probes(curvature, step)
    n, probes, hessian = curvature.batch.system.states, curvature.probes, curvature.stage
    variables = n + curvature.batch.system.controls
    for k in range(runs_of(variables)):
        for i in range(variables):
            change = as_lanes(probes[i:])[k] - as_lanes(probes[variables:])[k]
            as_lanes(hessian[i:])[k] = change * (1.0 / _signed_nudge(curvature, step, i))
        as_lanes(curvature.slope)[k] = as_lanes(probes[variables + 1 :])[k]
        for i in range(n if step < curvature.batch.steps else 0):
            row = as_lanes(probes[variables + 2 + i :])[k]
            as_lanes(curvature.jacobians[step * n + i :])[k] = row * (1.0 / _LOUD)
    for i in range(variables if curvature.convex_for else 0):
        for j in range(0 if hessian[i, i] > 0.0 else variables):  # keep what bends upward
            hessian[i, j] = hessian[j, i] = 0.0
