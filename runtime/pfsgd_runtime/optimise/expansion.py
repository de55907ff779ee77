"""The cost to go from one step of the nominal trajectory, expanded to second order.

A step's variables z are its states and then its controls. With l its cost, F its dynamics and V the
cost to go from the next step:

    Q_z = l_z + F_z^T V_x        Q_zz = l_zz + V_x . F_zz + F_z^T V_xx F_z

Gauss-Newton leaves out V_x . F_zz. Each lane carries one direction of z through the kernels, and
brings back one column of F_z and of Q_zz.
"""

import numpy as np

from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Method,
    Struct,
    as_floats,
    as_lanes,
    count_from,
    jit,
    lane_rows,
    multiply_add,
    splat,
    where,
)
from pfsgd_runtime.optimise.vectors import add_scaled, new_vectors, runs_of
from pfsgd_runtime.paths import Paths
from pfsgd_runtime.system import System


class Expansion(Struct):
    """Matrices are rows of `Floats`. The step after the last has only the terminal cost."""

    system: System
    row: int  # where the trajectory starts in the system's tables, in control steps
    steps: int
    nominal: Paths  # the trajectory with no noise, in every lane
    is_gauss_newton: bool
    expand: Method[[int], None]  # for one step: from V_x and V_xx, set F_z, Q_z and Q_zz
    V_x: Floats
    V_xx: Floats
    Q_z: Floats
    Q_zz: Floats
    F_z: Floats  # [step * states + i]
    tangents: LaneRows  # the kernels' arrays, for one step
    adjoints: LaneRows

    def __init__(self, system: System, steps: int) -> None:
        n, width = system.states, system.states + system.controls
        rows = new_vectors(2 + n + width + steps * n, width)
        super().__init__(system=system, nominal=Paths(system, steps))
        self.V_x, self.Q_z, self.V_xx, self.Q_zz, self.F_z = np.split(
            rows, np.cumsum([1, 1, n, width])
        )
        self.tangents = lane_rows(system.substeps + 1, width)
        self.adjoints = lane_rows(system.substeps + 1, 2 * width)


@jit
def _carry_forward(expansion: Expansion, step: int, run: int) -> None:
    """From directions of z: the columns of F_z, and the adjoints at the step's end."""
    system, nominal, tangents = expansion.system, expansion.nominal, expansion.tangents
    n, width, fine = system.states, system.states + system.controls, system.substeps
    T, first = system.T[(expansion.row + step) * fine :], step * fine
    system.tangent(fine, system.P, T, nominal.U[first:], nominal.X[first:], tangents)
    for i in range(n):
        as_lanes(expansion.F_z[step * n + i :])[run] = tangents[fine, i]
        change = splat(0.0)
        for j in range(n):
            change = multiply_add(expansion.V_xx[i, j], tangents[fine, j], change)
        expansion.adjoints[fine, i] = 0.0 if expansion.is_gauss_newton else expansion.V_x[i]
        expansion.adjoints[fine, width + i] = change


@jit
def expand_exactly(expansion: Expansion, step: int) -> None:
    system, nominal, adjoints = expansion.system, expansion.nominal, expansion.adjoints
    n, width = system.states, system.states + system.controls
    first, fine = step * system.substeps, system.substeps * (step < expansion.steps)
    T = system.T[expansion.row * system.substeps + first :]
    U, X = nominal.U[first:], nominal.X[first:]
    for run in range(runs_of(width)):
        for row in range(max(fine, 1)):
            for j in range(width):
                expansion.tangents[row, j] = where(count_from(run * LANES) == j, 1.0, 0.0)
        if fine:
            _carry_forward(expansion, step, run)
        system.hessian(fine, system.P, T, U, X, expansion.tangents, adjoints, fine > 0)
        for row in range(1, fine):  # a control is held over the substeps
            for j in range(n, width):
                adjoints[0, j] += adjoints[row, j]
                adjoints[0, width + j] += adjoints[row, width + j]
        for j in range(width):
            expansion.Q_z[j] = as_floats(adjoints)[j, 0]
            as_lanes(expansion.Q_zz[j:])[run] = adjoints[0, width + j]
    for i in range(n if fine and expansion.is_gauss_newton else 0):
        add_scaled(expansion.Q_z, expansion.V_x[i], expansion.F_z[step * n + i :], width)
