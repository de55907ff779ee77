"""Newton's step for a whole plan, in time linear in its length.

This is control-limited differential dynamic programming (Tassa, Mansard and Todorov, ICRA 2014),
about the nominal trajectory. A backward sweep minimises each step's Q over its controls,

    k = argmin k.Q_u + k.Q_uu k / 2 within the bounds,    K = Q_uu^-1 Q_ux over the free controls,

and a rollout applies u + length k - K dx, for sixteen lengths at once. The feedback only shapes the
step: what comes out is an open-loop plan. Controls are eliminated one at a time, so a row of K acts
on the states and on the controls before it.

Where the plan's real cost is a mean over noisy paths, Q_u is shifted so that the gradient is that
of the real cost. The step then still vanishes at its minimum.
"""

import math

from pfsgd_runtime.contract import MOST_CURVATURE_VARIABLES
from pfsgd_runtime.maths import exp
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Host,
    LaneRows,
    Lanes,
    Method,
    Struct,
    as_floats,
    clip,
    count_from,
    is_finite,
    jit,
    lane_rows,
    pulse,
    splat,
    where,
)
from pfsgd_runtime.optimise.boxqp import BoxQP, solve_box
from pfsgd_runtime.optimise.differences import Differences, expand_by_differences
from pfsgd_runtime.optimise.expansion import Expansion, expand_exactly
from pfsgd_runtime.optimise.vectors import add_scaled, copy, dot, fill, new_vector, new_vectors
from pfsgd_runtime.paths import Paths, hold_controls, sum_substeps
from pfsgd_runtime.system import System

FULL_STEP = 2  # the lane whose length is one; each lane's is half that of the one before
# Of a pivot. Where many plans cost the same, V_xx would otherwise be rounding error of either sign.
_UNRESOLVED = 1e-13
_ROUNDED = 1e-12  # of a state or a control, after many steps
_MOST_DOUBLES = 2**25


class Ddp(Struct):
    """Set `row`, `steps` and `start` to say which plan this is for."""

    system: System
    host: Host
    row: int  # where the plan starts in the system's tables, in control steps
    steps: int
    start: Floats  # the state there
    is_affordable: bool
    is_prepared: bool
    path_steps: int  # work so far
    rounding_cost: float  # from the last sweep: what rounding the trajectory costs under feedback
    expansion: Expansion
    problem: BoxQP
    offsets: Floats  # the real gradient less the nominal one
    feedforward: Floats  # k
    gains: Floats  # [step * controls + j]: a row of K, and then 1 / its pivot
    scratch: Floats  # two rows
    paths: Paths  # of one step
    deviations: LaneRows  # [variable]
    rollouts: LaneRows  # the plans that the sixteen lengths lead to

    def __init__(self, system: System, host: Host, steps: int) -> None:
        self.capacity, width = steps, system.states + system.controls
        fits = steps * width * (width + LANES) <= _MOST_DOUBLES
        super().__init__(system=system, host=host, steps=steps, start=new_vector(system.states))
        self.is_affordable = fits and width <= MOST_CURVATURE_VARIABLES

    def prepare(self) -> None:
        """Allocate and compile. Compiled code calls this when a problem turns out to need it."""
        system, steps = self.system, self.capacity
        m, width = system.controls, system.states + system.controls
        self.expansion = expansion = Expansion(system, steps)
        if system.load_curvature():
            expansion.expand = Method(expand_exactly, expansion)
        else:
            expansion.expand = Method(expand_by_differences, Differences(expansion))
        self.problem, self.paths = BoxQP(m), Paths(system, 1)
        self.offsets, self.feedforward = new_vectors(2, steps * m)
        self.gains, self.scratch = new_vectors(steps * m, width), new_vectors(2, width)
        self.deviations, self.rollouts = lane_rows(width), lane_rows(steps * m)
        self.is_prepared = True


@jit
def trace_nominal(ddp: Ddp, plan: Floats, gradient: Floats, is_noisy: bool) -> None:
    """Follow the plan with no noise. `gradient` is that of the real cost."""
    system, expansion, paths = ddp.system, ddp.expansion, ddp.expansion.nominal
    expansion.row, expansion.steps = ddp.row, ddp.steps
    for j in range(system.states):
        paths.X[0, j] = ddp.start[j]
    hold_controls(paths.U, plan, ddp.steps, system)
    fine, P, T = ddp.steps * system.substeps, system.P, system.T[ddp.row * system.substeps :]
    system.forward(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, paths.J)
    fill(ddp.offsets, 0.0, ddp.steps * system.controls)
    if is_noisy:
        system.backward(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, paths.G, paths.Y, False)
        sum_substeps(paths.G, ddp.steps, system)
        for k in range(ddp.steps * system.controls):
            ddp.offsets[k] = gradient[k] - as_floats(paths.G)[k, 0]


@jit
def _pose(ddp: Ddp, step: int, plan: Floats, box: Floats, scales: Floats, damping: float) -> None:
    """The problem in this step's controls. One with no scale has no effect, and is held."""
    problem, Q_zz, n, m = ddp.problem, ddp.expansion.Q_zz, ddp.system.states, ddp.system.controls
    for i in range(n + m):
        for j in range(i):
            Q_zz[i, j] = Q_zz[j, i] = 0.5 * (Q_zz[i, j] + Q_zz[j, i])
    for j in range(m):
        k, moves = step * m + j, scales[j] > 0.0
        Q_zz[n + j, n + j] *= 1.0 + _UNRESOLVED
        Q_zz[n + j, n + j] += damping / scales[j] if moves else 0.0
        problem.lowest[j] = box[0, k] - plan[k] if moves else 0.0
        problem.highest[j] = box[1, k] - plan[k] if moves else 0.0
        problem.slope[j] = ddp.expansion.Q_z[n + j] + ddp.offsets[k]
        for i in range(m):
            problem.matrix[j, i] = Q_zz[n + j, n + i]


@jit
def _eliminate(ddp: Ddp, step: int, free: Floats) -> float:
    """Minimise Q over the step's controls, which leaves V. Returns the predicted decrease."""
    problem, Q_z, Q_zz, decrease = ddp.problem, ddp.expansion.Q_z, ddp.expansion.Q_zz, 0.0
    n, m = ddp.system.states, problem.size
    for j in range(m):
        ddp.feedforward[step * m + j], free[step * m + j] = problem.move[j], problem.free[j]
        add_scaled(Q_z, problem.move[j], Q_zz[n + j :], n)
        decrease -= problem.move[j] * problem.slope[j]
        for k in range(m):
            decrease -= 0.5 * problem.move[j] * problem.matrix[j, k] * problem.move[k]
    for pivot in range(n + m - 1, n - 1, -1):
        gain = ddp.gains[step * m + pivot - n :]
        fill(gain, 0.0, n + m)
        if problem.free[pivot - n]:
            gain[pivot] = 1.0 / Q_zz[pivot, pivot]
            for i in range(pivot):
                gain[i] = Q_zz[pivot, i] * gain[pivot]
                add_scaled(Q_zz[i:], -gain[i], Q_zz[pivot:], pivot)
    return decrease


@jit
def _add_rounding_cost(ddp: Ddp, step: int, plan: Floats) -> None:
    n, m, expansion = ddp.system.states, ddp.system.controls, ddp.expansion
    x = as_floats(expansion.nominal.X[step * ddp.system.substeps :])
    for j in range(n + m * (step < ddp.steps)):
        error = _ROUNDED * (x[j, 0] if j < n else plan[step * m + j - n])
        ddp.rounding_cost += abs(expansion.Q_zz[j, j]) * error * error


@jit
def sweep(
    ddp: Ddp, plan: Floats, box: Floats, scales: Floats, damping: float, free: Floats
) -> float:
    """Set k, K and `free`, with damping / scale added to Q_uu. Returns the predicted decrease.

    That is NaN if Q_uu is not positive definite over the free controls.
    """
    system, expansion, decrease = ddp.system, ddp.expansion, 0.0
    n, fine = system.states, ddp.steps * system.substeps
    pulse(ddp.host, fine * system.step_work * (n + system.controls))
    ddp.rounding_cost = 0.0
    for step in range(ddp.steps, -1, -1):
        expansion.expand(step)
        ddp.path_steps += LANES * system.substeps
        _add_rounding_cost(ddp, step, plan)
        if step < ddp.steps:
            _pose(ddp, step, plan, box, scales, damping)
            if not solve_box(ddp.problem):
                return math.nan
            decrease += _eliminate(ddp, step, free)
        copy(expansion.V_x, expansion.Q_z, n)
        for i in range(n):
            copy(expansion.V_xx[i:], expansion.Q_zz[i:], n)
    return decrease


@jit
def roll_out(ddp: Ddp, plan: Floats, box: Floats) -> Lanes:
    """Fill `rollouts`, and return their nominal costs, infinite where they are not finite."""
    system, paths, deviations = ddp.system, ddp.paths, ddp.deviations
    n, m, fine = system.states, system.controls, system.substeps
    lengths, costs = exp(count_from(-FULL_STEP) * -math.log(2.0)), splat(0.0)
    for i in range(n):
        paths.X[fine, i] = ddp.start[i]
    for step in range(ddp.steps):
        for i in range(n):
            paths.X[0, i] = paths.X[fine, i]
            deviations[i] = paths.X[0, i] - ddp.expansion.nominal.X[step * fine, i]
        for j in range(m):
            k = step * m + j
            control = moved = plan[k] + lengths * ddp.feedforward[k]
            for i in range(n + j):
                control -= ddp.gains[k, i] * deviations[i]
            control = clip(control, box[0, k], box[1, k])
            ddp.rollouts[k], deviations[n + j] = control, control - moved
            for row in range(fine):
                paths.U[row, j] = control
        T = system.T[(ddp.row + step) * fine :]
        system.forward(fine, system.P, T, paths.U, paths.dW, paths.X, paths.kept, paths.J)
        costs += paths.J[0]
    ddp.path_steps += LANES * ddp.steps * fine
    costs += paths.J[1]
    return where(is_finite(costs), costs, math.inf)


@jit
def _advance(ddp: Ddp, step: int, z: Floats, scratch: Floats) -> None:
    """Carry a small change of a step's variables to the next step's states."""
    n, width = ddp.system.states, ddp.system.states + ddp.system.controls
    fill(scratch, 0.0, width)
    for i in range(n):
        scratch[i] = dot(ddp.expansion.F_z[step * n + i :], z, width)
    copy(z, scratch, width)


@jit
def solve(ddp: Ddp, vector: Floats) -> None:
    """After a sweep: multiply by the inverse Hessian over the free controls, in place."""
    n, m, carried, z = ddp.system.states, ddp.system.controls, ddp.scratch, ddp.scratch[1:]
    fill(carried, 0.0, n + m)
    for step in range(ddp.steps - 1, -1, -1):
        fill(z, 0.0, n + m)
        for i in range(n):
            add_scaled(z, carried[i], ddp.expansion.F_z[step * n + i :], n + m)
        for j in range(m - 1, -1, -1):
            gain, slope = ddp.gains[step * m + j :], z[n + j] + vector[step * m + j]
            vector[step * m + j] = slope * gain[n + j]
            add_scaled(z, -slope, gain, n + j)
        copy(carried, z, n)
    fill(z, 0.0, n + m)
    for step in range(ddp.steps):
        for j in range(m):
            vector[step * m + j] -= dot(ddp.gains[step * m + j :], z, n + m)
            z[n + j] = vector[step * m + j]
        _advance(ddp, step, z, carried)


@jit
def add_to_feedforward(ddp: Ddp, change: Floats) -> None:
    """Add a change of the plan, less what the gains will bring about by themselves."""
    n, m, z, states = ddp.system.states, ddp.system.controls, ddp.scratch, ddp.scratch[1:]
    fill(z, 0.0, n + m)
    for step in range(ddp.steps):
        fill(states, 0.0, n + m)
        for i in range(n):
            states[i] = z[i]
        for j in range(m):
            fed_back = -dot(ddp.gains[step * m + j :], states, n + m)
            states[n + j], z[n + j] = fed_back, change[step * m + j]
            ddp.feedforward[step * m + j] += z[n + j] - fed_back
        _advance(ddp, step, z, states)
