"""`System`: a model as compiled code sees it."""

from typing import Any

import numpy as np

from pfsgd_runtime.contract import SENSOR_DISTRIBUTIONS
from pfsgd_runtime.model.model import Inputs
from pfsgd_runtime.native import Floats, Integers, Struct
from pfsgd_runtime.native.kernels import (
    TWINNED,
    AdjointKernel,
    BlockKernel,
    LikelihoodKernel,
    PathKernel,
    SharedAdjointKernel,
    SharedPathKernel,
)

_KINKED = {"abs", "minimum", "maximum", "where", "sign", "sqrt", "power", "wrap", "atan2"}


class System(Struct):
    """Sizes, numbers and kernels. Compiled code only reads it, so threads can share one."""

    states: int
    controls: int
    noises: int
    measurements: int
    kept: int
    may_have_kinks: bool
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
    is_angle: Integers
    sensor_kinds: Integers  # indices into SENSOR_DISTRIBUTIONS
    every: Integers
    forward: PathKernel
    backward: AdjointKernel
    forward_shared: SharedPathKernel  # the same two, with one plan in all lanes and no Y out
    backward_shared: SharedAdjointKernel
    backward_paper: PathKernel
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
            may_have_kinks=not _KINKED.isdisjoint(model._module.forward.function.__code__.co_names),
            is_angle=_integers([name in layout.angles for name in model.states]),
            sensor_kinds=_integers([SENSOR_DISTRIBUTIONS.index(s[1]) for s in layout.sensors]),
            **{name: getattr(model._module, name) for name in kernels},
            **{f"{k}_shared": getattr(model._module, k) for k in kernels if k in TWINNED},
        )
        stages = 4 if layout.integrator == "rk4" else 1
        self.step_work = 6.0 * (stages * (self.states + self.controls) + self.noises + self.kept)
        self.take_values(model)

    def take_values(self, model: Any) -> None:
        """Follow a change of parameters. The tables must then be loaded again."""
        self.model = model
        self.P, self.substeps, self.dt = model._constants, model.substeps, model.dt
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
        self.T = self.model.time_table(t, dt, inputs)

    def load_sensor_times(self, t: Floats, dt: Floats, inputs: Inputs = None) -> None:
        """Tabulate measurements taken at `t`, each `dt` after the one before."""
        self.sensor_T = self.model.sensor_table(t, dt, inputs)


def tabulated(model: Any, kernels: tuple[str, ...]) -> System:
    """A system with the tables for the model's whole horizon."""
    system = System(model, kernels)
    system.load_steps(0, model.steps)
    return system


def _integers(values: list[Any]) -> Integers:
    return np.array(values, np.int64)
