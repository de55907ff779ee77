"""Invert the cost's Hessian by the whole plan in time linear in its length.

The Hessian is that of a linear-quadratic problem with `Curvature`'s matrices, so a Riccati sweep
factorises it. Controls are eliminated one at a time, and a held one is simply skipped.
"""

import math

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, splat
from pfsgd_runtime.solver.curvature import Curvature
from pfsgd_runtime.solver.vectors import add_scaled, copy, dot, fill, runs_of

LEAST_DAMPING = 1e-14
_MOST_DAMPING = 1e3


@jit
def _stage_matrix(curvature: Curvature, step: int) -> None:
    """stage = hessian + jacobian^T value jacobian."""
    n = curvature.batch.system.states
    variables = n + curvature.batch.system.controls
    jacobian, value, product = curvature.jacobians[step * n :], curvature.value, curvature.product
    hessian = curvature.hessians[(2 * step + curvature.convex_only) * variables :]
    for k in range(runs_of(variables)):
        for i in range(n):
            row = splat(0.0)
            for j in range(n):
                row = multiply_add(value[i, j], as_lanes(jacobian[j:])[k], row)
            as_lanes(product[i:])[k] = row
        for i in range(variables):
            row = as_lanes(hessian[i:])[k]
            for j in range(n):
                row = multiply_add(jacobian[j, i], as_lanes(product[j:])[k], row)
            as_lanes(curvature.stage[i:])[k] = row


@jit
def _eliminate(curvature: Curvature, variable: int, gain: Floats, damping: float) -> bool:
    """Minimise over one control. `gain` gets its row over the pivot, then 1 / pivot."""
    stage = curvature.stage
    pivot = stage[variable, variable] + damping
    if not 0.1 * damping < pivot < math.inf:
        return False
    for i in range(variable):
        gain[i] = stage[variable, i] / pivot
    for i in range(variable):
        add_scaled(stage[i:], -gain[i], stage[variable:], variable)
    gain[variable] = 1.0 / pivot
    return True


@jit
def _sweep(curvature: Curvature, free: Floats, scales: Floats) -> bool:
    """False if the damped Hessian is not positive definite."""
    steps, n, m = (
        curvature.batch.steps,
        curvature.batch.system.states,
        curvature.batch.system.controls,
    )
    value, stage = curvature.value, curvature.stage
    terminal = curvature.hessians[(2 * steps + curvature.convex_only) * (n + m) :]
    for i in range(n):
        copy(value[i:], terminal[i:], n)
    for step in range(steps - 1, -1, -1):
        _stage_matrix(curvature, step)
        for j in range(m - 1, -1, -1):
            gain = curvature.gains[step * m + j :]
            fill(gain, 0.0, n + m)
            is_free = free[step * m + j] > 0.0 and scales[j] > 0.0
            if is_free and not _eliminate(curvature, n + j, gain, curvature.damping / scales[j]):
                return False
        for i in range(n):
            for j in range(i + 1):
                value[i, j] = value[j, i] = 0.5 * (stage[i, j] + stage[j, i])
    return True


@jit
def factorise(curvature: Curvature, free: Floats, scales: Floats) -> None:
    """Try Newton's Hessian, then its convex part with ever more damping, then do without."""
    while not _sweep(curvature, free, scales):
        if curvature.damping > _MOST_DAMPING:
            curvature.in_use = False
            return
        if curvature.convex_only:
            curvature.damping *= 30.0
        curvature.convex_only = True


@jit
def solve(curvature: Curvature, vector: Floats) -> None:
    """Multiply a plan-shaped vector by the inverse Hessian over the free controls, in place."""
    steps, n, m = (
        curvature.batch.steps,
        curvature.batch.system.states,
        curvature.batch.system.controls,
    )
    carried, z = curvature.vectors, curvature.vectors[1:]
    fill(carried, 0.0, n + m)
    for step in range(steps - 1, -1, -1):
        fill(z, 0.0, n + m)
        for i in range(n):
            add_scaled(z, carried[i], curvature.jacobians[step * n + i :], n + m)
        for j in range(m - 1, -1, -1):
            gain, pull = curvature.gains[step * m + j :], z[n + j] + vector[step * m + j]
            vector[step * m + j] = pull * gain[n + j]
            add_scaled(z, -pull, gain, n + j)
        copy(carried, z, n)
    fill(z, 0.0, n + m)
    for step in range(steps):
        for j in range(m):
            vector[step * m + j] -= dot(curvature.gains[step * m + j :], z, n + m)
            z[n + j] = vector[step * m + j]
        fill(carried, 0.0, n + m)
        for i in range(n):
            carried[i] = dot(curvature.jacobians[step * n + i :], z, n + m)
        copy(z, carried, n + m)
