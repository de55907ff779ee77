"""Problems whose size is a knob."""

from typing import Any

import numpy as np

DRIFT_STD, SENSOR_STD = 0.5, 1.0


def local_level() -> dict[str, Any]:
    """A random walk seen through noise, which Kalman's filter solves exactly."""
    return {
        "time": {"horizon": 100, "steps": 100},
        "states": {"x": "normal(0, 1)"},
        "noises": ["W"],
        "dynamics": {"dx": f"{DRIFT_STD}*dW"},
        "observations": {"y": f"normal(x, {SENSOR_STD})"},
    }


def local_level_readings(count: int) -> Any:
    rng = np.random.default_rng(0)
    return rng.normal(np.cumsum(rng.normal(0, DRIFT_STD, count)), SENSOR_STD)


def oscillators(count: int) -> dict[str, Any]:
    """A chain of coupled pendulums, pushed at one end."""
    dynamics = {}
    for i in range(count):
        left, right = f"q{max(i - 1, 0)}", f"q{min(i + 1, count - 1)}"
        force = f"{left} - 2*q{i} + {right} - sin(q{i}) - 0.5*v{i}" + " + u" * (i == 0)
        dynamics |= {f"dq{i}": f"v{i}*dt", f"dv{i}": f"({force})*dt + 0.05*dW[{i}]"}
    return {
        "time": {"horizon": 2.5, "steps": 50},
        "states": {name[1:]: float(name[1] == "q") for name in dynamics},
        "controls": {"u": None},
        "noises": {"W": count},
        "dynamics": dynamics,
        "cost": {"running": " + ".join(["u^2", *(f"q{i}^2" for i in range(count))])},
    }


def nested(levels: int) -> dict[str, Any]:
    """Definitions that each use the last twice, so that substituting them doubles the size."""
    deeper = {f"g{k + 1}": f"sin(g{k}) + 0.1*g{k}" for k in range(levels)}
    return {
        "time": {"horizon": 1, "steps": 50},
        "states": {"x": 1},
        "controls": {"u": None},
        "noises": ["W"],
        "definitions": {"g0": "x + u", **deeper},
        "dynamics": {"dx": f"g{levels}*dt + 0.1*dW"},
        "cost": {"running": "x^2 + u^2"},
    }
