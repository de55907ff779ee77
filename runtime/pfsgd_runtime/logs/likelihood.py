"""The likelihood of a whole log, and its Monte Carlo error, from the guided particle filter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.filtering.guide import Guide, guide_size
from pfsgd_runtime.filtering.guided import EXACT, PILOT, GuidedFilter, train
from pfsgd_runtime.logs.pieces import pieces_of
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Host, Integers
from pfsgd_runtime.randomness.keys import EVALUATION, stream_key
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System

_PILOTS, PATHS, _RUNS = range(3)  # what a key is used for
_RUNS_AT_ONCE = 8  # their spread gives the error to about a quarter
_EFFORTS = (0.25, 1, 4)  # the particles of each such run, as a share of those asked for
_SURPLUS = 10  # pilots' worth of particles for each unit of unevenness, beyond which none help
_HEAVY_TAILS = 1.5  # so few runs understate the error by up to this
_CLOSE_ENOUGH = 0.25  # an error that no comparison of models would notice
_HOPELESS = 10.0  # an error that more particles would hardly mend


class Estimate(NamedTuple):
    value: float
    error: float


def size_of(model: Model, rows: int, end: float) -> int:
    """At most about so many numbers are held to guide so many rows, up to step `end`."""
    return guide_size(len(model.states), len(model.noises), rows + math.ceil(end), model.substeps)


class GuidedLog:
    """A log in memory, and a guide that was trained on it. `ends` are the pieces that end rows."""

    def __init__(
        self,
        model: Model,
        rows: Sequence[Rows],
        host: Host,
        seed: int,
        run: int = 0,
        like: "GuidedLog | None" = None,
    ) -> None:
        """With `like`, of the same rows and nearby parameters, follow its trajectory untrained."""
        size = size_of(model, sum(len(each.t) for each in rows), rows[-1].ends[-1])
        check_memory(size, "looking ahead along this log", "use a part of it")
        system = System(model, ("advance", "log_likelihood", "sensors"))
        parts = [
            (
                model._time_table(*pieces.step_times),
                model._sensor_table(*pieces.sensor_times),
                pieces.dt,
                each.u[pieces.rows],
                np.where(pieces.left[:, None] == 0, each.y[pieces.rows], np.nan),
                pieces.left,
            )
            for before, each in zip([None, *rows], rows, strict=False)
            for pieces in pieces_of(model, each, before)
        ]
        system.T, system.sensor_T, dt, u, y, left = map(np.concatenate, zip(*parts, strict=True))
        self.ends: Integers = np.flatnonzero(left == 0)
        self.guide, self.key = Guide(system, host, dt, u, y), stream_key(seed, run, EVALUATION)
        if like is None:
            self.unevenness = train(self.guide, stream_key(self.key, _PILOTS, 0))
        else:
            self.guide.follow(like.guide.course)
            self.unevenness = like.unevenness

    def run_once(self, particles: int) -> float:
        """The log of an unbiased estimate; minus infinity if every particle is lost."""
        return GuidedFilter(self.guide, particles).estimate(stream_key(self.key, _RUNS, 0))

    def estimate(self, particles: int) -> tuple[Estimate, Floats]:
        """Pool independent runs, with more particles while that is worth it.

        Also the spread of each state at the end.
        """
        for turn, effort in enumerate(_EFFORTS):
            needed = PILOT * (1 + _SURPLUS * self.unevenness) * 4**turn
            guided = GuidedFilter(self.guide, int(min(max(effort * particles, PILOT / 4), needed)))
            runs = 2 if self.unevenness < EXACT else _RUNS_AT_ONCE
            keys = [stream_key(self.key, _RUNS + turn, k) for k in range(runs)]
            found = pooled(np.array(list(map(guided.estimate, keys))))
            if not _CLOSE_ENOUGH * 2**turn < found.error < _HOPELESS:
                break
        return found, guided.sample.particles.std


def pooled(runs: Floats) -> Estimate:
    """The log of the mean of unbiased likelihoods, from their logs.

    The error is that of a mean of lognormals, which allows for the large ones not yet drawn.
    """
    if not np.isfinite(runs).all():
        return Estimate(float(np.logaddexp.reduce(runs)) - math.log(len(runs)), math.inf)
    variance, count = runs.var(ddof=1), len(runs)
    error = variance + math.log((1 + (count - 1) * math.exp(-variance)) / count)
    return Estimate(
        float(np.logaddexp.reduce(runs)) - math.log(count),
        _HEAVY_TAILS * math.sqrt(max(error, 0.0)),
    )


def log_likelihood(
    model: Model, rows: Sequence[Rows], particles: int, seed: int, threads: int = 1
) -> float:
    """The log of an unbiased estimate of the likelihood; minus infinity if all particles die."""
    return GuidedLog(model, rows, Host(threads), seed).run_once(particles)
