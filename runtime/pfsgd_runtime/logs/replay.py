"""Run the filter along a log's rows. A long gap is crossed in steps no longer than the model's."""

import numpy as np

from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.filtering.filter import Filter, start_filter, update_filter
from pfsgd_runtime.logs.quantiles import LEVELS, Quantiles, find_quantiles
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Host, Integers, Struct, jit
from pfsgd_runtime.randomness.keys import FILTER, stream_key
from pfsgd_runtime.system import System

_TABLE_ROWS = 2**14  # integrator steps tabulated at once
_ON_GRID = 1e-6  # of a step: a time so near the model's own is taken to be it


class Replay(Struct):
    """A piece is one update of the filter, and the last piece of a row takes its measurement."""

    system: System
    host: Host
    filter: Filter
    quantiles: Quantiles
    seed: int
    steps: int  # the rows before this chunk

    # For each row of the chunk.
    y: Floats
    u: Floats
    mean: Floats
    std: Floats
    levels: Floats
    ess: Floats

    # For each piece in the system's tables.
    rows: Integers
    left: Integers  # pieces of the same row still to come
    dt: Floats
    done: Floats
    unmeasured: Floats

    def __init__(self, model: Model, host: Host, seed: int) -> None:
        system = System(model, ("advance", "log_likelihood", "sensors"))
        filter = Filter(system, host, model.solver.particles, model.solver.method == "paper")
        super().__init__(
            system=system,
            host=host,
            filter=filter,
            quantiles=Quantiles(host, filter.particles, system.is_angle),
            seed=seed,
            unmeasured=np.full(system.measurements, np.nan),
        )
        self.model, self._reached, self._read = model, 0.0, 0.0
        filter.incidents.place = self._place
        filter.incidents.start = lambda _: float(self._starts[filter.sample.row])

    def _place(self, step: int) -> str:
        line = self._chunk.rows[step - 1 - self.steps]
        return f"step {step}" + (f" (row {line})" if self._chunk.path else "")

    def take(self, chunk: Rows) -> tuple[Floats, ...]:
        """Filter these rows. Returns their t, mean, std, quantiles and ess."""
        count, states = len(chunk.rows), self.system.states
        self._chunk, self.y, self.u, self.ess = chunk, chunk.y, chunk.u, np.empty(count)
        self.mean, self.std = np.empty((count, states)), np.empty((count, states))
        self.levels = np.empty((count, len(LEVELS), states))
        self._cross(chunk.ends)
        self.steps, self._reached, self._read = self.steps + count, chunk.ends[-1], chunk.done
        return chunk.t, self.mean, self.std, self.levels, self.ess

    def _cross(self, ends: Floats) -> None:
        begins = np.append(self._reached, ends[:-1])
        pieces = np.maximum(np.ceil(ends - begins - _ON_GRID), 1).astype(np.int64)
        totals, size = pieces.cumsum(), max(_TABLE_ROWS // self.model.substeps, 1)
        for first in range(0, totals[-1], size):
            piece = np.arange(first, min(first + size, totals[-1]))
            self.rows = rows = np.searchsorted(totals, piece, side="right")
            self.left, gaps = totals[rows] - 1 - piece, ends[rows] - begins[rows]
            lengths = gaps / pieces[rows]
            self._tabulate(begins[rows] + (pieces[rows] - 1 - self.left) * lengths, lengths, gaps)
            self.done = self._read + (self._chunk.done - self._read) * piece / totals[-1]
            _filter_pieces(self, len(piece), self.steps + first == 0)
            if self.filter.failed:
                raise ComputationError(self.filter.failure())

    def _tabulate(self, begins: Floats, lengths: Floats, gaps: Floats) -> None:
        """On the model's own grid this rounds as `load_steps` does, so it repeats a simulation."""
        model, substeps = self.model, self.model.substeps
        fine = begins[:, None] * substeps + lengths[:, None] * np.arange(substeps + 1)
        t = fine * model.horizon / (model.steps * substeps)
        self._starts, self.dt = t[:, 0], lengths * model.dt
        held = {name: v[self.rows].repeat(substeps) for name, v in self._chunk.inputs.items()}
        own = {name: values[self.rows] for name, values in self._chunk.sensor_inputs.items()}
        self.system.load_times(t[:, :-1].ravel(), (self.dt / substeps).repeat(substeps), held)
        self.system.load_sensor_times(t[:, -1], gaps * model.dt, own)


@jit
def _record(replay: Replay, row: int) -> None:
    particles, states = replay.filter.particles, replay.system.states
    for j in range(states):
        replay.mean[row, j], replay.std[row, j] = particles.mean[j], particles.std[j]
    replay.ess[row] = replay.filter.ess
    find_quantiles(replay.quantiles, states, replay.levels[row:])


@jit
def _filter_pieces(replay: Replay, pieces: int, is_first: bool) -> None:
    filter, run_key = replay.filter, stream_key(replay.seed, 0, FILTER)
    if is_first:
        start_filter(filter, stream_key(run_key, 0, 0))
    for piece in range(pieces):
        row, left = replay.rows[piece], replay.left[piece]
        step, y = replay.steps + row + 1, replay.unmeasured if left else replay.y[row:]
        replay.host.done, key = replay.done[piece], stream_key(run_key, step, left)
        update_filter(filter, piece, step, replay.dt[piece], replay.u[row:], y, key)
        if filter.failed:
            return
        if not left:
            _record(replay, row)
