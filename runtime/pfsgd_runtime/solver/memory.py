"""What a planner carries from one plan to the next, as named arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.solver.planner import Planner

_OF_PLANNER = (
    *("is_warm", "is_revised", "paths", "yardstick", "searched_at", "searched_std", "checked_at"),
    *("steepest", "flattest", "converged", "failed", "has_kinks", "at_stake"),
)
_OF_DESCENT = ("plan", "scales", "moves", "changes", "pairs", "stretch", "is_hard", "iterations")
_OF_CURVATURE = ("in_use", "damping", "convex_for")


def _places(planner: Planner) -> list[tuple[Any, tuple[str, ...]]]:
    descent = planner.descent
    return [(planner, _OF_PLANNER), (descent, _OF_DESCENT), (descent.curvature, _OF_CURVATURE)]


def memory_of(planner: Planner) -> dict[str, Any]:
    values = {name: getattr(owner, name) for owner, names in _places(planner) for name in names}
    return {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in values.items()}


def recall(planner: Planner, memory: Mapping[str, Any]) -> None:
    """Take back a memory. The planner can do without any entry but the plan."""
    for owner, names in _places(planner):
        for name in filter(memory.__contains__, names):
            if isinstance(own := getattr(owner, name), np.ndarray):
                own[...] = memory[name]
            else:
                setattr(owner, name, memory[name])
    curvature, planner.batch.blur = planner.descent.curvature, 0.0
    planner.descent.pairs = max(planner.descent.pairs, 0)
    planner.paths = min(max(planner.paths, 1), planner.most_paths) if planner.is_warm else 0
    curvature.in_use &= curvature.affordable
    if curvature.in_use and not curvature.allocated:
        curvature.allocate()
