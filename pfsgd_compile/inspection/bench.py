"""Call a model's kernels from Python. In every array the last axis is the 16 lanes."""

from collections.abc import Iterable

import numpy as np

from pfsgd_compile.inspection.differences import Array
from pfsgd_runtime.contract import SENSOR_ARGUMENTS
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, LaneRows, Struct, jit, lane_rows
from pfsgd_runtime.native.kernels import SIGNATURES
from pfsgd_runtime.system import System

_FORWARD, _BACKWARD, _RESUME, _PAPER, _ADVANCE, _LIKELIHOOD, _SENSORS = range(7)


class _Memory(Struct):
    U: LaneRows
    dW: LaneRows
    X: LaneRows
    kept: LaneRows
    G: LaneRows
    J: LaneRows
    Y: LaneRows
    y: Floats
    out: LaneRows


@jit
def _call(job: int, count: int, system: System, m: _Memory) -> None:
    P, T = system.P, system.T
    if job == _FORWARD:
        system.forward(count, P, T, m.U, m.dW, m.X, m.kept, m.J)
    elif job <= _RESUME:
        system.backward(count, P, T, m.U, m.dW, m.X, m.kept, m.G, m.Y, job == _RESUME)
    elif job == _PAPER:
        system.backward_paper(count, P, T, m.U, m.dW, m.X, m.kept, m.G)
    elif job == _ADVANCE:
        system.advance(count, P, T, m.U, m.dW, m.X)
    elif job == _LIKELIHOOD:
        system.log_likelihood(count, P, system.sensor_T, m.U, m.X, m.y, m.out)
    else:
        system.sensors(count, P, system.sensor_T, m.U, m.X, m.out)


class Bench:
    """The kernels, over `steps` integrator steps from the time last given to `start_at`."""

    def __init__(self, model: Model, steps: int, kernels: Iterable[str] = SIGNATURES) -> None:
        self.model, self.steps, self.dt = model, steps, model.dt / model.substeps
        self._system = system = System(model, tuple(kernels))
        self._memory = _Memory(
            U=lane_rows(steps + 1, system.controls),
            dW=lane_rows(steps, system.noises),
            X=lane_rows(steps + 1, system.states),
            kept=lane_rows(steps, system.kept),
            G=lane_rows(steps, system.controls),
            J=lane_rows(2),
            Y=lane_rows(system.states),
            y=np.zeros(system.measurements),
            out=lane_rows(1, max(1, SENSOR_ARGUMENTS * system.measurements)),
        )
        self.start_at(0.0)

    def start_at(self, t: float, dt: float | None = None) -> None:
        step = np.full(self.steps + 1, self.dt if dt is None else dt)
        self._system.load_times(t + step * np.arange(self.steps + 1), step)
        self._system.load_sensor_times(np.array([t]), np.array([self.model.dt]))

    def forward(self, x: Array, u: Array, dW: Array | float) -> tuple[Array, Array]:
        """The states, and the running and terminal costs."""
        memory = self._load(x, u, dW)
        _call(_FORWARD, self.steps, self._system, memory)
        return memory.X.copy(), memory.J.copy()

    def backward(self, adjoint: Array | None = None) -> tuple[Array, Array]:
        """After `forward`: the gradient and the first adjoint, from the last one or from h_x."""
        memory = self._memory
        memory.Y[:] = 0.0 if adjoint is None else adjoint
        _call(_BACKWARD if adjoint is None else _RESUME, self.steps, self._system, memory)
        return memory.G.copy(), memory.Y.copy()

    def pull_back(self, x: Array, u: Array, dW: Array | float, adjoint: Array) -> Array:
        """The derivatives of the running cost plus adjoint^T X_N, by x and then by the first u."""
        self.forward(x, u, dW)
        by_control, by_state = self.backward(adjoint)
        return np.concatenate([by_state, by_control[0]])

    def backward_paper(self) -> Array:
        _call(_PAPER, self.steps, self._system, self._memory)
        return self._memory.G.copy()

    def advance(self, x: Array, u: Array, dW: Array) -> Array:
        _call(_ADVANCE, 1, self._system, self._load(x, u, dW))
        return self._memory.X[0].copy()

    def sensors(self, x: Array, u: Array, y: Array) -> Array:
        """[measurement, argument, lane], given the readings where a sensor depends on others."""
        self._memory.out[0, SENSOR_ARGUMENTS - 1 :: SENSOR_ARGUMENTS] = y[:, None]
        _call(_SENSORS, 1, self._system, self._load(x, u, 0.0))
        return self._memory.out[0].reshape(len(self._memory.y), SENSOR_ARGUMENTS, -1).copy()

    def log_likelihood(self, x: Array, u: Array, y: Array) -> Array:
        self._memory.y[:] = y
        _call(_LIKELIHOOD, 1, self._system, self._load(x, u, 0.0))
        return self._memory.out[0, 0].copy()

    def _load(self, x: Array, u: Array, dW: Array | float) -> _Memory:
        memory = self._memory
        memory.X[0], memory.U[: max(self.steps, 1)], memory.dW[:] = x, u, dW
        return memory
