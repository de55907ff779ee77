"""`Plant`: the simulated system and its sensors.

Its noise depends on the seed, the run and the step alone, so runs of different solvers are paired.
"""

import math

import numpy as np

from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.filtering.sensors import Sensors, draw_readings
from pfsgd_runtime.model.domain import describe_point, explain_path, find_fault
from pfsgd_runtime.native import Floats, LaneRows, Struct, as_floats, jit, lane_rows
from pfsgd_runtime.paths import Paths
from pfsgd_runtime.randomness import (
    PLANT_NOISE,
    PLANT_START,
    SENSOR_NOISE,
    STREAM_ROWS,
    fill_normals,
    seed_lanes,
    stream_key,
)
from pfsgd_runtime.system import System

PLANT_KERNELS = ("forward", "sensors")


class Plant(Struct):
    """It lives in lane 0 of the kernels."""

    system: System
    prior: Prior
    paths: Paths
    stream: LaneRows
    sensors: Sensors
    noise_key: int
    sensor_key: int
    state: Floats
    cost: float

    def __init__(self, system: System) -> None:
        super().__init__(
            system=system,
            prior=Prior(system.model),
            paths=Paths(system, 1),
            stream=lane_rows(STREAM_ROWS),
            sensors=Sensors(system, drawing=True),
            state=np.zeros(system.states),
        )

    def why_it_failed(self, step: int, measured: Floats) -> str:
        """After `move` or `measure` has returned false at this step."""
        system, model = self.system, self.system.model
        t = system.dt * (step + np.arange(system.substeps + 1) / system.substeps)
        x, u = self.paths.X[..., 0], self.paths.U[..., 0]
        if not (math.isfinite(self.cost) and np.isfinite(x).all()):
            return "in the plant, " + explain_path(model, t.tolist(), x, u, step + 1 == model.steps)
        name = model.observations[
            np.argmax(~np.isfinite(measured) & ((step + 1) % system.every == 0))
        ]
        end = t[-1], x[-1], u[-1]
        return f"sensor {name!r} of the plant has no value: " + (
            find_fault(model, ["observations"], *end)
            or f"its spread or rate is not positive at {describe_point(model, *end)}."
            "\nTo mend it, guard that argument with max(..., 1e-12)."
        )


@jit
def start_plant(plant: Plant, seed: int, run: int) -> None:
    plant.noise_key = stream_key(seed, run, PLANT_NOISE)
    plant.sensor_key, plant.cost = stream_key(seed, run, SENSOR_NOISE), 0.0
    draw_initial(plant.prior, plant.paths.X, 1, stream_key(seed, run, PLANT_START))
    for j in range(plant.system.states):
        plant.state[j] = as_floats(plant.paths.X)[j, 0]


@jit
def move(plant: Plant, step: int, control: Floats, is_last: bool) -> bool:
    """Apply the control over one step and pay for it. Is all still finite?"""
    system, paths, substeps = plant.system, plant.paths, plant.system.substeps
    for row in range(substeps):  # the plant may saturate sooner than the model knows
        for j in range(system.controls):
            paths.U[row, j] = min(max(control[j], system.lower[j]), system.upper[j])
    for j in range(system.states):
        paths.X[0, j] = plant.state[j]
    seed_lanes(plant.stream, stream_key(plant.noise_key, step, 0))
    fill_normals(plant.stream, paths.dW, substeps * system.noises, math.sqrt(system.dt / substeps))
    T, costs = system.T[step * substeps :], as_floats(paths.J)
    system.forward(substeps, system.P, T, paths.U, paths.dW, paths.X, paths.kept, paths.J)
    plant.cost += costs[0, 0] + (costs[1, 0] if is_last else 0.0)
    is_sound = math.isfinite(plant.cost)
    for j in range(system.states):
        plant.state[j] = as_floats(paths.X[substeps:])[j, 0]
        is_sound &= math.isfinite(plant.state[j])
    return is_sound


@jit
def measure(plant: Plant, step: int, measured: Floats) -> bool:
    """Read the sensors at the end of the step; NaN for one that is idle. Were the others sound?"""
    X, T = plant.paths.X[plant.system.substeps :], plant.system.sensor_T[step:]
    return draw_readings(plant.sensors, T, plant.paths.U, X, step, plant.sensor_key, measured)
