"""`Sensors`: a model's sensors as compiled code uses them, each through its family's routines.

The routines are called by address, so only the families that a model has are ever compiled.
"""

import math

import numpy as np

from pfsgd_runtime.contract import SENSOR_ARGUMENTS
from pfsgd_runtime.distributions import sensor_family
from pfsgd_runtime.distributions.family import Compare, Draw
from pfsgd_runtime.native import Floats, Integers, LaneRows, Struct, as_floats, jit, lane_rows
from pfsgd_runtime.native.addresses import addresses_of, routine_at
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.system import System

# The `sensors` kernel reads a conditional sensor's reading from the place of its last argument.
_READING = SENSOR_ARGUMENTS - 1

_draw_at, _compare_at = routine_at(Draw), routine_at(Compare)


class Sensors(Struct):
    """For `draw_readings` if `drawing`, and otherwise for `compare_readings`."""

    system: System
    routines: Integers
    conditional: Integers
    arguments: LaneRows
    compared: LaneRows  # [sensor, field of a `Comparison`]
    drawn: Floats

    def __init__(self, system: System, drawing: bool = False) -> None:
        families = [sensor_family(sensor.distribution) for sensor in system.model._layout.sensors]
        routines = [family.draw if drawing else family.compare for family in families]
        super().__init__(
            system=system,
            routines=addresses_of(routines, Draw if drawing else Compare),
            conditional=np.array([family.conditional for family in families], np.int64),
            arguments=lane_rows(SENSOR_ARGUMENTS * len(families)),
            compared=lane_rows(len(families), 3),
            drawn=np.zeros(1),
        )


@jit
def _find_arguments(sensors: Sensors, T: Floats, U: LaneRows, x: LaneRows, y: Floats) -> None:
    system = sensors.system
    for k in range(system.measurements):
        sensors.arguments[SENSOR_ARGUMENTS * k + _READING] = y[k]
    system.sensors(1, system.P, T, U, x, sensors.arguments)


@jit
def compare_readings(sensors: Sensors, T: Floats, U: LaneRows, x: LaneRows, y: Floats) -> None:
    """Fill `compared` for one block of states. The rows of a missing reading mean nothing."""
    _find_arguments(sensors, T, U, x, y)
    for k in range(sensors.system.measurements):
        arguments = sensors.arguments[SENSOR_ARGUMENTS * k :]
        _compare_at(sensors.routines[k])(y[k], arguments, sensors.compared[k:])


@jit
def draw_readings(
    sensors: Sensors, T: Floats, U: LaneRows, x: LaneRows, step: int, key: int, y: Floats
) -> bool:
    """Draw what lane 0 reads at the end of `step`, and NaN where idle. Was each draw a number?"""
    system, is_sound = sensors.system, True
    for k in range(system.measurements):
        y[k] = math.nan
    for k in range(system.measurements):
        if k == 0 or sensors.conditional[k]:
            _find_arguments(sensors, T, U, x, y)
        if (step + 1) % system.every[k] == 0:
            given = as_floats(sensors.arguments)[SENSOR_ARGUMENTS * k :]
            draw = _draw_at(sensors.routines[k])
            draw(given[0, 0], given[1, 0], given[2, 0], stream_key(key, step, k), sensors.drawn)
            y[k] = sensors.drawn[0]
            is_sound &= math.isfinite(y[k])
    return is_sound
