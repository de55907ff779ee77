"""Where constraints lie in a figure, found by evaluating their kernel on a grid.

A relation is drawn if it depends on nothing but the figure's own variables and time.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES, Floats, LaneRows, Struct, jit, lane_rows
from pfsgd_runtime.reports.kinds import Array

_TIMES = 200  # at which a limit is placed
_GRID = 8 * LANES  # values along an axis
_PROBES = 4  # times at which a relation is tried, to see what it depends on


class Limit(NamedTuple):
    """The level of one variable at which a relation is just kept; NaN where there is none."""

    t: Array
    level: Array


class _Memory(Struct):
    relations: Callable[[Floats, Floats, LaneRows, LaneRows, LaneRows], None]
    P: Floats
    T: Floats
    U: LaneRows
    X: LaneRows
    out: LaneRows


@jit
def _evaluate(memory: _Memory, row: int) -> None:
    memory.relations(memory.P, memory.T[row:], memory.U, memory.X, memory.out)


class Constraints:
    """Around a trajectory: `states` at each time in `t`, and the `controls` that start there."""

    def __init__(self, model: Model, t: Array, states: Array, controls: Array) -> None:
        form = model._variant("constrained")
        with np.errstate(all="ignore"):
            self._relations = form._module.limits(model.parameters).relations
        rows = np.unique(np.linspace(0, len(t) - 1, _TIMES).round().astype(int))
        self._t, self._names = t[rows], (*model.states, *model.controls)
        self._states, self._controls = len(model.states), len(model.controls)
        self._points = np.hstack([states, np.vstack([controls, controls[-1:]])])[rows]
        self._memory = memory = _Memory(
            relations=form._module.relations,
            P=form._constants.copy(),
            T=form._time_table(self._t, np.full(len(rows), model.dt / model.substeps)),
            U=lane_rows(1, len(form.controls)),
            X=lane_rows(1, len(form.states)),
            out=lane_rows(2, max(len(self._relations), 1)),
        )
        decisions = form._guess[self._controls :, None]
        memory.U[0, self._controls :] = memory.X[0, len(form.states) - len(decisions) :] = decisions
        self._uses = self._dependencies()

    def _values(self, row: int, changed: dict[int, Array]) -> Array:
        """[relation, point], with some variables moved. There is a multiple of 16 points."""
        memory, blocks = self._memory, []
        points = np.tile(self._points[row][:, None], len(next(iter(changed.values()))))
        points[list(changed)] = list(changed.values())
        for block in np.split(points, points.shape[1] // LANES, axis=1):
            memory.X[0, : self._states] = block[: self._states]
            memory.U[0, : self._controls] = block[self._states :]
            _evaluate(memory, row)
            blocks.append(memory.out[0, : len(self._relations)].copy())
        return np.hstack(blocks)

    def _dependencies(self) -> list[set[int]]:
        uses: list[set[int]] = [set() for _ in self._relations]
        changes = np.geomspace(1e-3, 1e3, LANES) * (-1) ** np.arange(LANES)
        for row in np.linspace(0, len(self._t) - 1, _PROBES).astype(int):
            for j, value in enumerate(self._points[row]):
                found = self._values(row, {j: value + changes * (abs(value) + 1)})
                for k in np.flatnonzero((found != found[:, :1]).any(axis=1)):
                    uses[k].add(j)
        return uses

    def _of(self, names: Sequence[str], kinds: Sequence[str]) -> tuple[list[int], list[int]]:
        places = [self._names.index(name) for name in names]
        pairs = enumerate(zip(self._relations, self._uses, strict=True))
        return places, [k for k, (r, uses) in pairs if uses == {*places} and r.kind in kinds]

    def limits(self, name: str, low: float, high: float) -> Iterator[Limit]:
        """Those of one variable, between two values. A final one has a single time."""
        [j], relations = self._of([name], ("always", "final"))
        grid = np.linspace(low, high, _GRID)
        rows = range(len(self._t) if relations else 0)
        values = np.array([self._values(row, {j: grid}) for row in rows])
        for k in relations:
            times = slice(-1, None) if self._relations[k].kind == "final" else slice(None)
            for is_rising in True, False:
                level = _crossings(grid, values[times, k] if is_rising else -values[times, k])
                if not np.isnan(level).all():
                    yield Limit(self._t[times], level)

    def regions(self, names: Sequence[str], low: Array, high: Array) -> Iterator[Sequence[Array]]:
        """For each fixed inequality of just two states: x, y, and a value that is 0 at its edge."""
        places, relations = self._of(names, ("always",))
        x, y = np.meshgrid(*np.linspace(low, high, _GRID).T)
        changed = dict(zip(places, (x.ravel(), y.ravel()), strict=True))
        rows = np.linspace(0, len(self._t) - 1, _PROBES * bool(relations)).astype(int)
        values = np.array([self._values(row, changed) for row in rows])
        for k in relations:
            if not self._relations[k].is_equality and (values[:, k] == values[0, k]).all():
                yield x, y, values[0, k].reshape(x.shape)


def _crossings(grid: Array, values: Array) -> Array:
    """For each row of values on the grid, where they first rise through zero."""
    rises = (values[:, :-1] <= 0) & (values[:, 1:] > 0)
    rows, first = np.arange(len(values)), rises.argmax(axis=1)
    below, above = values[rows, first], values[rows, first + 1]
    with np.errstate(all="ignore"):
        level = grid[first] + (grid[1] - grid[0]) * below / (below - above)
    return np.where(rises.any(axis=1), level, np.nan)
