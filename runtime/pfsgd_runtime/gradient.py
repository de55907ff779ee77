"""One path's cost and gradient, through the same kernels that the solvers use."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfsgd_runtime.errors import ComputationError, InputError
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.model.domain import explain_path
from pfsgd_runtime.paths import Paths, run_paths
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import unknown
from pfsgd_runtime.system import tabulated

_ADJOINTS = {"exact": "backward", "paper": "backward_paper"}


def checked_array(name: str, value: Any, *shapes: tuple[int, ...]) -> Array:
    """Finite numbers in one of the shapes. An axis of length one may be left out."""
    try:
        array = np.array(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers; give shape {shapes[0]}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    for shape in shapes:
        if array.shape in (shape, tuple(n for n in shape if n != 1)) or array.size == 0 in shape:
            return array.reshape(shape)
    raise InputError(f"{name} has shape {array.shape}; give shape {shapes[0]}")


def path_gradient(
    model: Model, x0: ArrayLike, controls: ArrayLike, dW: ArrayLike | None, adjoint: str = "exact"
) -> tuple[float, Array]:
    """The cost of one path, and its derivative by `controls`, which is (N, controls).

    `dW` is (N, noises), or None for no noise. With substeps it may have a row for each; otherwise
    a step's increment is spread evenly over them. `adjoint="paper"` is off by O(dt).
    """
    if adjoint not in _ADJOINTS:
        raise unknown("adjoint", adjoint, _ADJOINTS)
    steps, substeps = checked_model(model).steps, model.substeps
    fine, width = (steps * substeps, len(model.noises)), len(model.controls)
    start = checked_array("x0", x0, (len(model.states),))
    plan = checked_array("controls", controls, (steps, width)).repeat(substeps, axis=0)
    noise = np.zeros(fine) if dW is None else checked_array("dW", dW, (steps, fine[1]), fine)
    if len(noise) != fine[0]:
        noise = noise.repeat(substeps, axis=0) / substeps

    system = tabulated(model, ("forward", _ADJOINTS[adjoint]))
    paths = Paths(system, steps)
    paths.X[0], paths.U[:], paths.dW[:] = start[:, None], plan[..., None], noise[..., None]
    run_paths(paths, system, fine[0], adjoint == "paper")
    cost, gradient = float(paths.J[0, :, 0].sum()), paths.G[..., 0]
    if not (np.isfinite(cost) and np.isfinite(gradient).all()):
        t = np.linspace(0, model.horizon, fine[0] + 1).tolist()
        raise ComputationError(explain_path(model, t, paths.X[..., 0], plan))
    return cost, gradient.reshape(steps, substeps, width).sum(axis=1)
