"""Run the filter along a log's rows. A long gap is crossed in steps no longer than the model's."""

import functools
import math

import numpy as np

from pfsgd_runtime.accuracy import FilterCheck
from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.filtering.filter import Filter, start_filter, update_filter
from pfsgd_runtime.filtering.lineages import Lineages, follow_lineages
from pfsgd_runtime.logs.pieces import pieces_of
from pfsgd_runtime.logs.quantiles import LEVELS, Quantiles, find_quantiles
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Host, Integers, Struct, jit
from pfsgd_runtime.randomness.keys import FILTER, stream_key
from pfsgd_runtime.system import System

_NEGLIGIBLE = 0.1  # an error of the log-likelihood
_RARE, _MILD = 0.01, 0.5  # tempering in so few steps, where plain weights vary so little, is moot
_USUAL = 4.0  # its variance for each row, times the particles, up to which weights are well spread


class Replay(Struct):
    """A piece is one update of the filter, and the last piece of a row takes its measurement."""

    system: System
    host: Host
    filter: Filter
    quantiles: Quantiles
    lineages: Lineages
    seed: int
    run: int
    tempered: int  # steps, whose Gaussian fits may have biased the likelihood
    variance: float  # of the log-likelihood, where the lineages cannot be followed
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

    def __init__(self, model: Model, host: Host, seed: int, run: int = 0) -> None:
        system = System(model, ("advance", "log_likelihood", "sensors"))
        filter = Filter(system, host, model.solver.particles, model.solver.method == "paper")
        super().__init__(
            system=system,
            host=host,
            filter=filter,
            quantiles=Quantiles(host, filter.particles, filter.sample.periods),
            lineages=Lineages(filter.sample),
            seed=seed,
            run=run,
            unmeasured=np.full(system.measurements, np.nan),
        )
        self.model, self.step_check = model, FilterCheck(model)
        self._before: Rows | None = None
        filter.incidents.place, filter.incidents.impossible = self._place, []
        filter.incidents.start = lambda _: float(self._starts[filter.sample.row])

    @functools.cached_property
    def error(self) -> float:
        """The Monte Carlo error of the filter's log-likelihood, once all rows are taken."""
        return math.sqrt(self.variance + (0 if self.filter.plain else self.lineages.error() ** 2))

    def usual_error(self) -> float:
        """The most that it is on a log of this length, if the filter takes that with ease."""
        return math.sqrt(_USUAL * self.steps / self.filter.particles.count)

    def is_strained(self) -> bool:
        """Whether the log-likelihood may be biased, or has rested on few particles."""
        filter = self.filter
        approximate = self.tempered > _RARE * self.steps or (
            self.tempered and self.variance > _MILD
        )
        # Lineages do not show the error that the moves of a constant add.
        limit = _NEGLIGIBLE if filter.error.any() else max(_NEGLIGIBLE, self.usual_error())
        return bool(approximate or filter.outliers_part or self.error > limit)

    def _place(self, step: int) -> str:
        line = self._rows.rows[step - 1 - self.steps]
        return f"step {step}" + (f" (row {line})" if self._rows.path else "")

    def take(self, rows: Rows) -> tuple[Floats, ...]:
        """Filter these rows. Returns their t, mean, std, quantiles and ess."""
        count, states, before = len(rows.t), self.system.states, self._before
        self._rows, self.y, self.u, self.ess = rows, rows.y, rows.u, np.empty(count)
        self.mean, self.std = np.empty((count, states)), np.empty((count, states))
        self.levels = np.empty((count, len(LEVELS), states))
        read = before.done if before else 0.0
        for pieces in pieces_of(self.model, rows, before):
            self.rows, self.left, self._starts, self.dt = pieces[:4]
            self.done = read + (rows.done - read) * pieces.done
            self.system.load_times(*pieces.step_times)
            self.system.load_sensor_times(*pieces.sensor_times)
            _filter_pieces(self, len(self.dt), not (before or pieces.done[0]))
            if self.filter.failed:
                raise ComputationError(self.filter.failure())
            row, given = pieces.rows, pieces.step_times[2]
            inputs = {name: values[:: self.model.substeps] for name, values in given.items()}
            means = np.where(self.left[:, None] == 0, self.mean[row], np.nan)
            self.step_check.add(pieces.start, self.dt, self.u[row], means, self.std[row], inputs)
        self.steps, self._before = self.steps + count, rows
        return rows.t, self.mean, self.std, self.levels, self.ess


@jit
def _record(replay: Replay, row: int) -> None:
    particles, states = replay.filter.particles, replay.system.states
    for j in range(states):
        replay.mean[row, j], replay.std[row, j] = particles.mean[j], particles.std[j]
    replay.ess[row] = replay.filter.ess
    find_quantiles(replay.quantiles, states, replay.levels[row:])


@jit
def _filter_pieces(replay: Replay, pieces: int, is_first: bool) -> None:
    filter, run_key = replay.filter, stream_key(replay.seed, replay.run, FILTER)
    if is_first:
        start_filter(filter, stream_key(run_key, 0, 0))
    for piece in range(pieces):
        row, left = replay.rows[piece], replay.left[piece]
        step, y = replay.steps + row + 1, replay.unmeasured if left else replay.y[row:]
        replay.host.done, key = replay.done[piece], stream_key(run_key, step, left)
        update_filter(filter, piece, step, replay.dt[piece], replay.u[row:], y, key)
        if filter.failed:
            return
        if filter.plain or filter.tempered:
            replay.tempered += filter.tempered
            replay.variance += 1 / filter.sample.plain_ess - 1 / filter.particles.count
        elif filter.sample.resampled:
            follow_lineages(replay.lineages)
        if not left:
            _record(replay, row)
