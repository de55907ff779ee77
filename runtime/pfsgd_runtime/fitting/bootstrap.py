"""The bootstrap filter's estimate of a log's likelihood, and nothing else."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pfsgd_runtime.filtering.particle_filter import (
    MEASURE,
    PREDICT,
    WEIGHT,
    Bootstrap,
    resample,
    run,
    weight_evenly,
)
from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.filtering.sample import RESAMPLING, Sample
from pfsgd_runtime.logs.pieces import Pieces
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Host, Integers, LaneRows, Struct, jit
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.system import System


class PlainFilter(Struct):
    """One thread's filter, which serves for any values of the model's parameters."""

    sample: Sample
    bootstrap: Bootstrap
    prior: Prior
    draw_initial: Callable[[Prior, LaneRows, int, int], None]
    key: int
    done: int  # pieces of the log
    log_likelihood: float
    rows: Integers
    left: Integers
    dt: Floats
    y: Floats
    u: Floats

    def __init__(self, model: Model, count: int) -> None:
        system = System(model, ("advance", "log_likelihood"))
        sample = Sample(system, Host(1), count, multinomial=False)
        sample.saved[:], sample.power = True, 1.0  # nothing is ever undone, or tempered
        super().__init__(sample=sample, bootstrap=Bootstrap(sample), draw_initial=draw_initial)

    def estimate(self, model: Model, log: Sequence[tuple[Rows, Pieces]], seed: int) -> float:
        """The log of an unbiased estimate, or minus infinity if every particle is lost."""
        system = self.sample.system
        system.take_values(model)
        self.prior, self.key, self.done, self.log_likelihood = Prior(model), seed, 0, 0.0
        for rows, pieces in log:
            system.load_times(*pieces.step_times)
            system.load_sensor_times(*pieces.sensor_times)
            self.rows, self.left, self.dt = pieces.rows, pieces.left, pieces.dt
            self.y, self.u = rows.y, rows.u
            _take_pieces(self, len(pieces.rows), model.is_discrete)
            if self.log_likelihood == -math.inf:
                break
        return self.log_likelihood


@jit
def _take_pieces(plain: PlainFilter, pieces: int, is_discrete: bool) -> None:
    sample, bootstrap, system = plain.sample, plain.bootstrap, plain.sample.system
    if not plain.done:
        particles = sample.particles
        plain.draw_initial(plain.prior, particles.x, particles.blocks, stream_key(plain.key, 0, 0))
        weight_evenly(bootstrap)
    for piece in range(pieces):
        plain.done += 1
        row, key = plain.rows[piece], stream_key(plain.key, plain.done, 0)
        sample.row, sample.dt, sample.key = piece, plain.dt[piece], key
        for k in range(system.controls):
            sample.U[k] = plain.u[row, k]
        for k in range(system.measurements):
            sample.y[k] = np.nan if plain.left[piece] else plain.y[row, k]
        if sample.ess < sample.particles.count / 2:
            resample(bootstrap, stream_key(key, RESAMPLING, 0))
        run(bootstrap, MEASURE if is_discrete and sample.dt == 0 else PREDICT)
        if sample.top == -math.inf:
            plain.log_likelihood = -math.inf
            return
        plain.log_likelihood += sample.top + sample.log_mass
        run(bootstrap, WEIGHT)
