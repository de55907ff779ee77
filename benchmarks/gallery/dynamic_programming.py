"""The least expected cost over all feedback laws, by Bellman's recursion on a grid of beliefs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates, spline_filter


@dataclass(frozen=True)
class Axis:
    """Nodes from `low` to `high`, closest together within `core` of zero.

    The splines mirror the value at both ends, so an end lies far out, or on a line of symmetry.
    """

    low: float
    high: float
    count: int
    core: float

    def nodes(self) -> Any:
        ends = np.arcsinh(np.array([self.low, self.high]) / self.core)
        return self.core * np.sinh(np.linspace(*ends, self.count))

    def place(self, value: Any) -> Any:
        low, high = np.arcsinh(np.array([self.low, self.high]) / self.core)
        return ((np.arcsinh(value / self.core) - low) / (high - low)).clip(0, 1) * (self.count - 1)


def normal_nodes(count: int) -> tuple[Any, Any]:
    """The trapezoid rule for a standard normal. Gauss's nodes would step over a narrow peak."""
    nodes = np.linspace(-5, 5, count)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def least_cost(
    axes: Sequence[Axis],
    controls: Any,
    steps: int,
    start: Sequence[float],
    outcomes: Callable[..., Any],
    cost: Callable[..., Any],
) -> float:
    """`outcomes(i, u, *belief)` yields each (probability, next belief) of step i.

    `cost(i, u, *belief)` is the step's expected cost, and with i = steps the terminal one.
    `controls` are evenly spaced, and a parabola through the best three refines the choice.
    """
    grid = np.meshgrid(*(axis.nodes() for axis in axes), indexing="ij")
    value = cost(steps, 0.0, *grid) + 0 * grid[0]
    for i in reversed(range(steps)):
        spline = spline_filter(value, mode="mirror")
        belief = grid if i else [np.array([part], float) for part in start]

        def to_go(u: Any, i: int = i, spline: Any = spline, belief: Any = belief) -> Any:
            total = cost(i, u, *belief) + 0 * belief[0]
            for chance, after in outcomes(i, u, *belief):
                places = np.broadcast_arrays(*map(Axis.place, axes, after))
                total += chance * map_coordinates(spline, places, prefilter=False, mode="mirror")
            return total

        values = np.array([to_go(u) for u in controls])
        best = values.argmin(axis=0).clip(1, len(controls) - 2)
        left, middle, right = (np.take_along_axis(values, best[None] + k, 0)[0] for k in (-1, 0, 1))
        shift = (left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-300)
        refined = controls[best] + shift.clip(-1, 1) * (controls[1] - controls[0])
        value = np.minimum(values.min(axis=0), to_go(refined))
    return float(value[0])
