"""Reach a minimum that lies on kinks, as of abs(u), where any gradient method stalls.

The compiler's smoothed kernels round each kink off over a width. The widths start at a tenth of the
distances that the plan goes from each kink, and shrink until the smoothing hardly changes the cost.
A module of contract 1 has no such kernels, so its controls are jittered by those shares instead,
which is randomised smoothing (Duchi, Bartlett and Wainwright, SIAM J. Optim. 22, 2012).
"""

import math

from pfsgd_runtime.native import (
    Floats,
    LaneRows,
    Struct,
    call_method,
    is_finite,
    jit,
    lane_rows,
    largest,
    where,
)
from pfsgd_runtime.optimise.lbfgs import forget
from pfsgd_runtime.optimise.minimise import Minimiser, restart, tolerance
from pfsgd_runtime.optimise.objective import cost_size, refresh
from pfsgd_runtime.optimise.status import CONVERGED, STALLED
from pfsgd_runtime.optimise.vectors import copy, new_vector
from pfsgd_runtime.paths import hold_controls
from pfsgd_runtime.planners.batch import Batch, run_block

WIDEST, NARROWER = 0.1, 0.2
_NARROWEST = 1e-12
_NEGLIGIBLE = 1e-6  # of the cost


class Smoothing(Struct):
    batch: Batch
    minimiser: Minimiser
    share: float  # of the distances, at which the last continuation ended
    extents: Floats  # [kink], or for contract 1 [control]
    distances: LaneRows  # [kink], scratch
    before: Floats  # the plan as it was

    def __init__(self, batch: Batch, minimiser: Minimiser) -> None:
        system = batch.system
        super().__init__(batch=batch, minimiser=minimiser, distances=lane_rows(system.kinks))
        self.extents = new_vector(system.kinks or system.controls)
        self.before = new_vector(len(minimiser.descent.x))


@jit
def _measure_extents(smoothing: Smoothing) -> None:
    """They only grow, or they would vanish as a plan comes to rest on its kinks."""
    batch, system, paths = smoothing.batch, smoothing.batch.system, smoothing.batch.paths
    plan, extents, fine = smoothing.before, smoothing.extents, batch.steps * system.substeps
    if not system.kinks:
        for k in range(batch.size):
            j = k % system.controls
            extents[j] = max(extents[j], abs(plan[k] - system.guess[j]))
        return
    hold_controls(batch.plan, plan, batch.steps, system)
    hold_controls(paths.U, plan, batch.steps, system)
    run_block(batch, 0, 0, False)
    call_method(system, "smooth", (True,))
    for row in range(fine + 1):
        T, U = system.T[batch.row * system.substeps + row :], paths.U[min(row, fine - 1) :]
        system.kink_distances(system.P, T, U, paths.X[row:], smoothing.distances)
        for k in range(system.kinks):
            distance = smoothing.distances[k]
            extents[k] = max(extents[k], largest(where(is_finite(distance), distance, 0.0)))


@jit
def _smooth(smoothing: Smoothing, share: float) -> None:
    """Zero makes the cost exact again."""
    system = smoothing.batch.system
    call_method(system, "smooth", (share > 0.0,))
    for k in range(system.kinks or system.controls):
        widths = system.P if system.kinks else system.jitter
        widths[k] = share * (smoothing.extents[k] or 1.0)
    refresh(smoothing.minimiser.descent)


@jit
def minimise_over_kinks(smoothing: Smoothing, share: float) -> int:
    """Minimise from this share of the distances down. It never leaves a higher cost."""
    minimiser, descent, size = (
        smoothing.minimiser,
        smoothing.minimiser.descent,
        smoothing.batch.size,
    )
    before, status = descent.cost, STALLED
    copy(smoothing.before, descent.x, size)
    _measure_extents(smoothing)
    while share >= _NARROWEST:
        _smooth(smoothing, share)
        smoothing.share, share, outcome = share, NARROWER * share, STALLED
        if descent.cost < math.inf:
            restart(minimiser)
            outcome = minimiser.run()
        smoothed = descent.cost
        _smooth(smoothing, 0.0)
        allowed = max(10.0 * tolerance(minimiser), _NEGLIGIBLE * cost_size(descent))
        if abs(smoothed - descent.cost) <= allowed or outcome not in (CONVERGED, STALLED):
            status = outcome
            break
    if not descent.cost <= before:
        copy(descent.x, smoothing.before, size)
        refresh(descent)
    forget(minimiser.history)
    return status
