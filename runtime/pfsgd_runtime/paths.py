"""`Paths`: the memory in which the kernels run 16 paths forward and back."""

from pfsgd_runtime.native import APART, LANES, Floats, LaneRows, Struct, jit, lane_rows, splat
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System


class Paths(Struct):
    """The contract's arrays. With `copies`, each holds that many sets, `rows` rows apart."""

    rows: int
    U: LaneRows
    dW: LaneRows
    X: LaneRows
    kept: LaneRows
    G: LaneRows
    J: LaneRows
    Y: LaneRows

    def __init__(self, system: System, steps: int, copies: int = 1) -> None:
        fine = steps * system.substeps
        width = 2 * system.controls + system.noises + system.states + system.kept
        fix = "use fewer time.steps or time.substeps, or set time.lookahead"
        check_memory(LANES * fine * width * copies, f"a plan of {fine:,} steps", fix)
        rows = fine + 1 + APART
        others = rows * (copies - 1)
        total = others + fine + 1
        super().__init__(
            rows=rows,
            U=lane_rows(total - 1, system.controls),
            dW=lane_rows(total - 1, system.noises),
            X=lane_rows(total, system.states),
            kept=lane_rows(total, system.kept),
            G=lane_rows(total - 1, system.controls),
            J=lane_rows(others + 1, 2),
            Y=lane_rows(others + 1, system.states),
        )


@jit
def run_paths(paths: Paths, system: System, steps: int, as_paper: bool) -> None:
    """Forward and back over `steps` integrator steps from the start of the table."""
    P, T, U, dW, X, kept = system.P, system.T, paths.U, paths.dW, paths.X, paths.kept
    system.forward(steps, P, T, U, dW, X, kept, paths.J)
    if as_paper:
        system.backward_paper(steps, P, T, U, dW, X, kept, paths.G)
    else:
        system.backward(steps, P, T, U, dW, X, kept, paths.G, paths.Y, False)


@jit
def hold_controls(U: LaneRows | Floats, plan: Floats, steps: int, system: System) -> None:
    """Fill a row for each integrator step, with each control held over its substeps."""
    controls, substeps = system.controls, system.substeps
    if substeps == 1:
        for k in range(steps * controls):
            U[k] = plan[k]
        return
    for i in range(steps):
        for row in range(i * substeps, (i + 1) * substeps):
            for j in range(controls):
                U[row, j] = plan[i * controls + j]


@jit
def sum_substeps(G: LaneRows, steps: int, system: System) -> None:
    """Turn the gradient by integrator step into the gradient by control step, in place."""
    substeps = system.substeps
    for i in range(steps if substeps > 1 else 0):
        for j in range(system.controls):
            held = splat(0.0)
            for row in range(i * substeps, (i + 1) * substeps):
                held += G[row, j]
            G[i, j] = held
