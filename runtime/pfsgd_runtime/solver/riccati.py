"""Newton's step for the whole plan, in time linear in its length.

This is differential dynamic programming with bounded controls, about the central path. Controls
are eliminated one at a time, so a gain is on the states and on the controls before it.
"""

import math

from pfsgd_runtime.native import Floats, as_lanes, jit, multiply_add, pulse, splat
from pfsgd_runtime.optimise.boxqp import solve_box
from pfsgd_runtime.optimise.vectors import add_scaled, copy, dot, fill, runs_of
from pfsgd_runtime.solver.curvature import Curvature, probe_step

_MOST_DAMPING = 1e3
_CONVEX_SWEEPS = 3  # before Newton's Hessian is tried again


@jit
def _add_cost_to_go(curvature: Curvature, step: int) -> None:
    """stage += jacobian^T value jacobian."""
    n = curvature.batch.system.states
    variables = n + curvature.batch.system.controls
    jacobian, value, product = curvature.jacobians[step * n :], curvature.value, curvature.product
    for k in range(runs_of(variables)):
        for i in range(n):
            row = splat(0.0)
            for j in range(n):
                row = multiply_add(value[i, j], as_lanes(jacobian[j:])[k], row)
            as_lanes(product[i:])[k] = row
        for i in range(variables):
            row = as_lanes(curvature.stage[i:])[k]
            for j in range(n):
                row = multiply_add(jacobian[j, i], as_lanes(product[j:])[k], row)
            as_lanes(curvature.stage[i:])[k] = row


@jit
def _symmetrise(matrix: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])


@jit
def _pose(curvature: Curvature, step: int, scales: Floats) -> None:
    """The problem in this step's controls, if the state is as planned."""
    system, problem, stage = curvature.batch.system, curvature.problem, curvature.stage
    n, m = system.states, system.controls
    for j in range(m):
        control, moves = curvature.path[step, n + j], scales[j] > 0.0
        stage[n + j, n + j] += curvature.damping / scales[j] if moves else 0.0
        problem.lowest[j] = system.lower[j] - control if moves else 0.0
        problem.highest[j] = system.upper[j] - control if moves else 0.0
        problem.slope[j] = curvature.slope[n + j] + curvature.offsets[step * m + j]
        for k in range(m):
            problem.matrix[j, k] = stage[n + j, n + k]


@jit
def _eliminate(stage: Floats, variable: int, gain: Floats) -> None:
    """Minimise over one control. `gain` gets its row over the pivot, then 1 / pivot."""
    gain[variable] = 1.0 / stage[variable, variable]
    for i in range(variable):
        gain[i] = stage[variable, i] * gain[variable]
    for i in range(variable):
        add_scaled(stage[i:], -gain[i], stage[variable:], variable)


@jit
def _take_moves(curvature: Curvature, step: int, free: Floats) -> float:
    """Fold the step's best moves into the cost to go. Returns the fall that they predict."""
    problem, stage, fall = curvature.problem, curvature.stage, 0.0
    n, m = curvature.batch.system.states, problem.size
    for j in range(m):
        curvature.pushes[step * m + j], free[step * m + j] = problem.move[j], problem.free[j]
        add_scaled(curvature.slope, problem.move[j], stage[n + j :], n)
        fall -= problem.move[j] * problem.slope[j]
        for k in range(m):
            fall -= 0.5 * problem.move[j] * problem.matrix[j, k] * problem.move[k]
    for j in range(m - 1, -1, -1):
        gain = curvature.gains[step * m + j :]
        fill(gain, 0.0, n + m)
        if problem.free[j]:
            _eliminate(stage, n + j, gain)
    return fall


@jit
def _sweep(curvature: Curvature, free: Floats, scales: Floats) -> float:
    """NaN if the damped Hessian is not positive definite."""
    batch, fall = curvature.batch, 0.0
    n, variables = batch.system.states, batch.system.states + batch.system.controls
    for step in range(batch.steps, -1, -1):
        probe_step(curvature, step)
        if step < batch.steps:
            _add_cost_to_go(curvature, step)
        _symmetrise(curvature.stage, variables)
        if step < batch.steps:
            _pose(curvature, step, scales)
            if not solve_box(curvature.problem):
                return math.nan
            fall += _take_moves(curvature, step, free)
        for i in range(n):
            copy(curvature.value[i:], curvature.stage[i:], n)
    pulse(batch.host, batch.steps * batch.system.substeps * batch.system.step_work * variables)
    return fall


@jit
def factorise(curvature: Curvature, free: Floats, scales: Floats) -> float:
    """Set the gains, the pushes and `free`, and return the fall in cost that they predict.

    Tries Newton's Hessian, then its convex part with ever more damping, then gives up with NaN.
    """
    curvature.convex_for = max(curvature.convex_for - 1, 0)
    while curvature.damping <= _MOST_DAMPING:
        fall = _sweep(curvature, free, scales)
        if math.isfinite(fall):
            return fall
        if curvature.convex_for:
            curvature.damping = max(30.0 * curvature.damping, 1e-4 * math.sqrt(curvature.damping))
        curvature.convex_for = _CONVEX_SWEEPS
    return math.nan


@jit
def _advance(curvature: Curvature, step: int, z: Floats, scratch: Floats) -> None:
    """Carry a small change of a step's variables to the next step's states."""
    n = curvature.batch.system.states
    variables = n + curvature.batch.system.controls
    fill(scratch, 0.0, variables)
    for i in range(n):
        scratch[i] = dot(curvature.jacobians[step * n + i :], z, variables)
    copy(z, scratch, variables)


@jit
def solve(curvature: Curvature, vector: Floats) -> None:
    """Multiply a plan-shaped vector by the inverse Hessian over the free controls, in place."""
    n, m = curvature.batch.system.states, curvature.batch.system.controls
    carried, z = curvature.vectors, curvature.vectors[1:]
    fill(carried, 0.0, n + m)
    for step in range(curvature.batch.steps - 1, -1, -1):
        fill(z, 0.0, n + m)
        for i in range(n):
            add_scaled(z, carried[i], curvature.jacobians[step * n + i :], n + m)
        for j in range(m - 1, -1, -1):
            gain, pull = curvature.gains[step * m + j :], z[n + j] + vector[step * m + j]
            vector[step * m + j] = pull * gain[n + j]
            add_scaled(z, -pull, gain, n + j)
        copy(carried, z, n)
    fill(z, 0.0, n + m)
    for step in range(curvature.batch.steps):
        for j in range(m):
            vector[step * m + j] -= dot(curvature.gains[step * m + j :], z, n + m)
            z[n + j] = vector[step * m + j]
        _advance(curvature, step, z, carried)


@jit
def add_to_pushes(curvature: Curvature, change: Floats) -> None:
    """Add a change of the plan, less what the gains will bring about by themselves."""
    n, m = curvature.batch.system.states, curvature.batch.system.controls
    z, states = curvature.vectors, curvature.vectors[1:]
    fill(z, 0.0, n + m)
    for step in range(curvature.batch.steps):
        fill(states, 0.0, n + m)
        for i in range(n):
            states[i] = z[i]
        for j in range(m):
            fed_back = -dot(curvature.gains[step * m + j :], states, n + m)
            states[n + j], z[n + j] = fed_back, change[step * m + j]
            curvature.pushes[step * m + j] += z[n + j] - fed_back
        _advance(curvature, step, z, states)
