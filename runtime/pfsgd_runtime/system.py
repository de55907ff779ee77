"""`System`: a model as compiled code sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfsgd_runtime.model.model import Inputs
from pfsgd_runtime.native import Floats, Integers, LaneRows, Struct
from pfsgd_runtime.native.kernels import (
    TWINNED,
    AdjointKernel,
    BlockKernel,
    HessianKernel,
    LikelihoodKernel,
    PathKernel,
    SharedAdjointKernel,
    SharedPathKernel,
    TangentKernel,
)

# In a module of contract 1, which declares no kinks, any of these calls may make one.
_KINKED = {"abs", "minimum", "maximum", "where", "sign", "sqrt", "power", "wrap", "atan2"}


class System(Struct):
    """Sizes, numbers and kernels. The threads of one plan share it, and only read it."""

    states: int
    controls: int
    noises: int
    measurements: int
    kept: int
    may_have_kinks: bool
    kinks: int  # that `smooth` rounds off, by widths at the start of P
    jitter: Floats  # [control]; for contract 1, half the range of its randomised smoothing
    constant_cost: Floats  # the parts of the running and terminal costs that no plan changes
    substeps: int
    dt: float  # of a control step
    step_work: float  # rough nanoseconds for one integrator step of 16 lanes
    P: Floats
    T: Floats  # time terms, a row for each integrator step from step `origin` on
    sensor_T: Floats  # row n is for the measurement that ends step `origin` + n
    origin: int
    lower: Floats
    upper: Floats
    guess: Floats
    every: Integers
    forward: PathKernel
    backward: AdjointKernel
    forward_shared: SharedPathKernel  # the same two, with one plan in all lanes and no Y out
    backward_shared: SharedAdjointKernel
    backward_paper: PathKernel
    tangent: TangentKernel
    hessian: HessianKernel
    kink_distances: Callable[[Floats, Floats, LaneRows, LaneRows, LaneRows], None]
    advance: BlockKernel
    log_likelihood: LikelihoodKernel
    sensors: BlockKernel

    def __init__(self, model: Any, kernels: tuple[str, ...]) -> None:
        """Compile the named kernels of a `Model`. The tables are empty until they are loaded."""
        layout = model._layout
        super().__init__(
            states=len(model.states),
            controls=len(model.controls),
            noises=len(model.noises),
            measurements=len(model.observations),
            kept=layout.kept,
            kinks=layout.kinks,
            jitter=np.zeros(len(model.controls)),
            may_have_kinks=_may_have_kinks(model._module),
            **{name: getattr(model._module, name) for name in kernels},
            **{f"{k}_shared": getattr(model._module, k) for k in kernels if k in TWINNED},
        )
        stages = 4 if layout.integrator == "rk4" else 1
        self.step_work = 6.0 * (stages * (self.states + self.controls) + self.noises + self.kept)
        self._planning: tuple[str, ...] = tuple(name for name in kernels if name in TWINNED)
        self._kernels = model._module
        self.take_values(model)

    def load_curvature(self) -> bool:
        """Compile the second derivatives, if the module has them."""
        if hasattr(self._kernels, "hessian"):
            self._planning = (*TWINNED, "tangent", "hessian")
            self.tangent, self.hessian = self._kernels.tangent, self._kernels.hessian
        return hasattr(self._kernels, "hessian")

    def smooth(self, is_smoothed: bool) -> None:
        """Make the planner's kernels those with the kinks rounded off, or the exact ones again."""
        self.jitter[:], module = 0.0, self.model._module
        if self.kinks and is_smoothed != (self._kernels is not module):
            self._kernels = module.smoothed if is_smoothed else module
            self.kink_distances = module.smoothed.kinks
            for name in self._planning:
                for field in (name, f"{name}_shared") if name in TWINNED else (name,):
                    setattr(self, field, getattr(self._kernels, name))

    def take_values(self, model: Any) -> None:
        """Follow a change of parameters. The tables must then be loaded again."""
        self.model = model
        self.P, self.substeps, self.dt = model._constants.copy(), model.substeps, model.dt
        self.constant_cost = np.array(model._setup.constant_cost, np.float64)
        self.lower, self.upper, self.guess = model.lower, model.upper, model._guess
        self.every = model._every

    def load_steps(self, first: int, count: int) -> None:
        """Tabulate `count` of the model's own steps, from step `first`."""
        model, substeps = self.model, self.substeps
        fine = np.arange(first * substeps, (first + count) * substeps + 1)
        t = fine * model.horizon / (model.steps * substeps)
        self.origin = first
        self.load_times(t, np.full(len(t), self.dt / substeps))
        self.load_sensor_times(t[substeps::substeps], np.full(count, self.dt))

    def load_times(self, t: Floats, dt: Floats, inputs: Inputs = None) -> None:
        """Tabulate integrator steps that start at `t` and last `dt`, with a log's inputs."""
        self.T = self.model._time_table(t, dt, inputs)

    def load_sensor_times(self, t: Floats, dt: Floats, inputs: Inputs = None) -> None:
        """Tabulate measurements taken at `t`, each `dt` after the one before."""
        self.sensor_T = self.model._sensor_table(t, dt, inputs)


def tabulated(model: Any, kernels: tuple[str, ...]) -> System:
    """A system with the tables for the model's whole horizon."""
    system = System(model, kernels)
    system.load_steps(0, model.steps)
    return system


def _may_have_kinks(module: Any) -> bool:
    if getattr(module, "CONTRACT", None) == 1:
        return not _KINKED.isdisjoint(module.forward.function.__code__.co_names)
    return bool(module.LAYOUT.kinks)
