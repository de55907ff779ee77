"""The adapter for modules of contract 1, which hold no second derivatives.

F_z and Q_zz are taken by finite differences of `forward` and `backward`, with one nudged variable
in each lane but the first. They only shape the steps: Q_z and the gradient stay exact.
"""

import numpy as np

from pfsgd_runtime.native import LANES, Floats, Struct, as_floats, as_lanes, jit, multiply_add
from pfsgd_runtime.optimise.expansion import Expansion
from pfsgd_runtime.optimise.vectors import add_scaled, runs_of
from pfsgd_runtime.paths import Paths, sum_substeps

_NUDGE = 1e-6  # of the range that a variable covers


class Differences(Struct):
    expansion: Expansion
    paths: Paths  # of one step
    nudges: Floats

    def __init__(self, expansion: Expansion) -> None:
        system = expansion.system
        nudges = np.zeros(system.states + system.controls)
        super().__init__(expansion=expansion, paths=Paths(system, 1), nudges=nudges)


@jit
def _nominal(expansion: Expansion, step: int, variable: int) -> float:
    system, nominal = expansion.system, expansion.nominal
    if variable < system.states:
        return float(as_floats(nominal.X[step * system.substeps :])[variable, 0])
    row = min(step, expansion.steps - 1) * system.substeps
    return float(as_floats(nominal.U[row:])[variable - system.states, 0])


@jit
def _choose_nudges(differences: Differences) -> None:
    expansion, system = differences.expansion, differences.expansion.system
    for j in range(system.states + system.controls):
        low = high = _nominal(expansion, 0, j)
        for step in range(expansion.steps + 1):
            value = _nominal(expansion, step, j)
            low, high = min(low, value), max(high, value)
        extent = high - low + 1e-2 * max(abs(low), abs(high))
        differences.nudges[j] = _NUDGE * (extent if extent > 0.0 else 1.0)
        if j >= system.states:  # wide enough to feel the kinks that are being smoothed
            differences.nudges[j] = max(differences.nudges[j], system.jitter[j - system.states])


@jit
def _nudge(differences: Differences, step: int, variable: int) -> float:
    """A control is nudged inward, since the model may be undefined beyond its bound."""
    system, nudge = differences.expansion.system, float(differences.nudges[variable])
    control, moved = (
        variable - system.states,
        _nominal(differences.expansion, step, variable) + nudge,
    )
    return -nudge if control >= 0 and moved > system.upper[control] else nudge


@jit
def _run_nudged(differences: Differences, step: int, first: int, count: int) -> None:
    """Nudge `count` variables from `first`, and run the step forward and back."""
    expansion, system, paths = (
        differences.expansion,
        differences.expansion.system,
        differences.paths,
    )
    n, fine = system.states, system.substeps * (step < expansion.steps)
    for j in range(n + system.controls):
        for row in range(1 if j < n else system.substeps):
            rows, column = (paths.X, j) if j < n else (paths.U[row:], j - n)
            rows[column] = _nominal(expansion, step, j)
            if first <= j < first + count:
                as_floats(rows)[column, 1 + j - first] += _nudge(differences, step, j)
    for i in range(n):
        paths.Y[i] = 0.0 if expansion.is_gauss_newton else expansion.V_x[i]
    P, T = system.P, system.T[(expansion.row + step) * system.substeps :]
    system.forward(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, paths.J)
    system.backward(fine, P, T, paths.U, paths.dW, paths.X, paths.kept, paths.G, paths.Y, fine > 0)
    sum_substeps(paths.G, 1, system)


@jit
def _add_cost_to_go(expansion: Expansion, step: int) -> None:
    """Q_zz += F_z^T V_xx F_z."""
    n, width = expansion.system.states, expansion.system.states + expansion.system.controls
    F_z, product = expansion.F_z[step * n :], expansion.tangents
    for run in range(runs_of(width)):
        for i in range(n):
            product[i] = 0.0
            for j in range(n):
                product[i] = multiply_add(expansion.V_xx[i, j], as_lanes(F_z[j:])[run], product[i])
        for i in range(width):
            for j in range(n):
                as_lanes(expansion.Q_zz[i:])[run] += F_z[j, i] * product[j]


@jit
def expand_by_differences(differences: Differences, step: int) -> None:
    expansion, system, paths = (
        differences.expansion,
        differences.expansion.system,
        differences.paths,
    )
    n, width, is_last = system.states, system.states + system.controls, step == expansion.steps
    if is_last:
        _choose_nudges(differences)
    ends = as_floats(paths.X[system.substeps :])
    for first in range(0, width, LANES - 1):
        count = min(LANES - 1, width - first)
        _run_nudged(differences, step, first, count)
        for lane in range(1, count + 1):
            j = first + lane - 1
            inverse = 1.0 / _nudge(differences, step, j)
            for i in range(width):
                slopes = as_floats(paths.Y)[i:] if i < n else as_floats(paths.G)[i - n :]
                expansion.Q_z[i] = slopes[0]
                expansion.Q_zz[i, j] = (slopes[lane] - slopes[0]) * inverse
            for i in range(0 if is_last else n):
                expansion.F_z[step * n + i, j] = (ends[i, lane] - ends[i, 0]) * inverse
    if not is_last:
        _add_cost_to_go(expansion, step)
        for i in range(n if expansion.is_gauss_newton else 0):
            add_scaled(expansion.Q_z, expansion.V_x[i], expansion.F_z[step * n + i :], width)
