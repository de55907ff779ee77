"""`DerivedModel`: a model with its equations and their derivatives, as plain functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfsgd_compile.problem import Problem
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.model import no_values
from pfsgd_runtime.results import Array


def _of_point(name: str, summary: str) -> Callable[..., Any]:
    def method(self: "DerivedModel", t: float, x: ArrayLike, u: ArrayLike = ()) -> Any:
        return self._call(name, t, x, _vector("u", u, self.controls))

    method.__name__, method.__qualname__, method.__doc__ = name, f"DerivedModel.{name}", summary
    return method


class DerivedModel(Model):
    """The functions of (t, x, u) take one point, and are generated when first called."""

    def __init__(self, source: str, read_problem: Callable[[], Problem]) -> None:
        super().__init__(source)
        self._read_problem = read_problem
        self._functions: dict[str, Callable[..., Any]] = {}

    b = _of_point("b", "The drift, (states,).")
    sigma = _of_point("sigma", "The diffusion, (states, noises).")
    f = _of_point("f", "The running cost.")
    b_x = _of_point("b_x", "[i, j] is d b_i / d x_j.")
    b_u = _of_point("b_u", "[i, j] is d b_i / d u_j.")
    sigma_x = _of_point("sigma_x", "[i, k, j] is d sigma_ik / d x_j.")
    sigma_u = _of_point("sigma_u", "[i, k, j] is d sigma_ik / d u_j.")
    f_x = _of_point("f_x", "The running cost's gradient by the state, (states,).")
    f_u = _of_point("f_u", "The running cost's gradient by the control, (controls,).")

    def h(self, x: ArrayLike) -> float:
        """The terminal cost, at the horizon."""
        return float(self._call("h", self.horizon, x))

    def h_x(self, x: ArrayLike) -> Array:
        """The terminal cost's gradient, (states,)."""
        return np.asarray(self._call("h_x", self.horizon, x))

    def _call(self, name: str, t: float, x: ArrayLike, u: Array | None = None) -> Any:
        if name not in self._functions:
            from pfsgd_compile.backend.derivatives import source_of

            namespace: dict[str, Any] = {}
            exec(source_of(self._read_problem(), name), namespace)
            self._functions[name] = namespace[name]
        time, state = _vector("t", t, ("t",))[0], _vector("x", x, self.states)
        dt = np.float64(self.dt / self.substeps)
        values = self._values_at(time, dt)
        for each in self._undefaulted if name[0] in "fh" else self.required_inputs:
            if np.isnan(values[each]):
                raise no_values(each)
        with np.errstate(all="ignore"):
            return self._functions[name](time, dt, state, u, values)


def _vector(label: str, value: Any, names: tuple[str, ...]) -> Array:
    wanted = f"give {len(names)}, for {', '.join(names)}" if names else "leave it out"
    try:
        array = np.atleast_1d(np.array(() if value is None else value, np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{label} is not made of numbers; {wanted}") from None
    if array.shape != (len(names),):
        raise InputError(f"{label} has shape {array.shape}; {wanted}")
    return array
