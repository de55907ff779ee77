"""Random numbers for compiled code, in streams named by keys."""

from pfsgd_runtime.randomness.keys import (
    EVALUATION,
    FILTER,
    PLANNER,
    PLANT_NOISE,
    PLANT_START,
    SENSOR_NOISE,
    stream_key,
    uniform_at,
)
from pfsgd_runtime.randomness.streams import (
    STREAM_ROWS,
    fill_antithetic,
    fill_normals,
    seed_lane,
    seed_lanes,
    uniforms,
)

__all__ = [
    "EVALUATION",
    "FILTER",
    "PLANNER",
    "PLANT_NOISE",
    "PLANT_START",
    "SENSOR_NOISE",
    "STREAM_ROWS",
    "fill_antithetic",
    "fill_normals",
    "seed_lane",
    "seed_lanes",
    "stream_key",
    "uniform_at",
    "uniforms",
]
