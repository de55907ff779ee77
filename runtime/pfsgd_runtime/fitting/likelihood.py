"""The Kalman likelihood of some logs, as a function of the free parameters' coordinates."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.filtering.kalman import Kalman, Linearisation, filter_pieces, seeds_for
from pfsgd_runtime.fitting.free import FreeParameters
from pfsgd_runtime.logs.pieces import Pieces, pieces_of
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, lane_rows
from pfsgd_runtime.settings import MAX_STEPS

Log = Sequence[Rows]


class Point(NamedTuple):
    """The log-likelihood at `z`. Where the model cannot be evaluated it is minus infinity."""

    z: Floats
    value: float
    gradient: Floats
    information: Floats  # Fisher's, which needs first derivatives alone


class Predictions(NamedTuple):
    """Each reading of one log, as predicted from those before it. NaN where one is missing."""

    t: Floats  # (R,)
    readings: Floats  # (R, observations), like the rest
    predicted: Floats
    low: Floats  # two standard deviations below
    high: Floats
    residuals: Floats  # in standard deviations


class Innovations(NamedTuple):
    """Each reading of one log, less its prediction from the readings before. NaN where missing."""

    t: Floats  # (R,)
    readings: Floats  # (R, observations)
    residuals: Floats
    spreads: Floats  # the standard deviation that the model gives each residual

    def predictions(self, logarithmic: Sequence[bool]) -> Predictions:
        """For a sensor that is `logarithmic`, the residual is that of the reading's logarithm."""
        with np.errstate(all="ignore"):
            centre = np.where(logarithmic, np.log(self.readings), self.readings) - self.residuals
            lines = (centre + side * self.spreads for side in (0, -2, 2))
            predicted, low, high = (np.where(logarithmic, np.exp(line), line) for line in lines)
            scaled = self.residuals / self.spreads
        return Predictions(self.t, self.readings, predicted, low, high, scaled)


def _side_by_side(lanes: Sequence[Floats]) -> Floats:
    return np.concatenate(lanes, axis=-1) if lanes[1:] else lanes[0]


class KalmanLikelihood:
    def __init__(self, free: FreeParameters, linear: Linearisation, logs: Sequence[Log]) -> None:
        self.free, self.linear, self.logs, model = free, linear, logs, free.model
        sizes = {
            "states": len(model.states),
            "controls": len(model.controls),
            "substeps": model.substeps,
            "is_discrete": model.is_discrete,
        }
        self._filters = [Kalman(linear, sizes, seeds) for seeds in seeds_for(len(free.names))]
        self.pieces = [
            [
                (rows, pieces)
                for before, rows in zip([None, *log], log, strict=False)
                for pieces in pieces_of(model, rows, before)
            ]
            for log in logs
        ]
        self.checks = False  # whether values that the model would refuse count as impossible
        self._innovations: tuple[Floats, list[Innovations]] | None = None
        self.steps = sum(len(p.rows) for log in self.pieces for _, p in log) * model.substeps

    def __call__(self, z: Floats) -> Point:
        count, slopes = len(z), self.free.slopes(z)
        value, gradient, information = 0.0, np.zeros(count), np.zeros((count, count))
        failed = Point(z, -math.inf, gradient, information)
        if self.checks and not self.free.allows(z):
            return failed
        model = self.free.unchecked_model_at(z)
        with np.errstate(all="ignore"):
            for log in self.pieces:
                for _ in self._follow(model, log):
                    scores = _side_by_side([f.scores for f in self._filters])
                    scores = scores.reshape(-1, scores.shape[-1])[:, :count]
                    information += scores.T @ scores
                value += self._filters[0].total.value[0]
                gradient += np.concatenate([f.total.tangent[0] for f in self._filters])[:count]
            point = Point(z, value, gradient * slopes, information * np.outer(slopes, slopes))
        return point if all(np.isfinite(part).all() for part in point[1:]) else failed

    def refined(self) -> "KalmanLikelihood | None":
        """The likelihood with integrator steps half as long, if the model has such steps."""
        model = self.free.model
        if model.is_discrete or 2 * model.steps * model.substeps > MAX_STEPS:
            return None
        finer = model.with_settings({"time.substeps": 2 * model.substeps})
        return KalmanLikelihood(self.free.with_model(finer), self.linear, self.logs)

    def innovations(self, z: Floats) -> list[Innovations]:
        """The last answer is kept, since the checks and the result all ask at the top."""
        if self._innovations is None or self._innovations[0] is not z:
            self._innovations = z, self._innovations_of(self.free.unchecked_model_at(z))
        return self._innovations[1]

    def _innovations_of(self, model: Model) -> list[Innovations]:
        found, kalman = [], self._filters[0]
        for log, cut in zip(self.logs, self.pieces, strict=True):
            parts = [
                (kalman.residuals[:complete], kalman.variances[:complete])
                for pieces in self._follow(model, cut)
                for complete in [np.count_nonzero(pieces.left == 0)]
            ]
            residuals, variances = map(np.concatenate, zip(*parts, strict=True))
            t, y = (np.concatenate([rows[k] for rows in log]) for k in (0, 2))
            with np.errstate(all="ignore"):
                found.append(Innovations(t, y, residuals, np.sqrt(variances)))
        return found

    def _follow(self, model: Model, log: Sequence[tuple[Rows, Pieces]]) -> Iterator[Pieces]:
        """Take the filters through a log, and pause after each stretch for its outputs."""
        module = self.linear.module
        with np.errstate(all="ignore"):
            constants = np.array([*module.constants(model.parameters), 0.0], float)
        for number, (rows, pieces) in enumerate(log):
            on_steps = model._table(module.time_terms, *pieces.step_times)
            on_rows = model._table(module.sensor_terms, *pieces.sensor_times, over_steps=False)
            shape = pieces.rows[-1] - pieces.rows[0] + 1, len(model.observations)
            for kalman in self._filters:
                kalman.P, kalman.T, kalman.sensor_T = constants, on_steps, on_rows
                if kalman.rows is not pieces.rows or kalman.y is not rows.y:
                    kalman.rows, kalman.left, kalman.dt = pieces.rows, pieces.left, pieces.dt
                    kalman.y, kalman.u = rows.y, rows.u
                kalman.residuals, kalman.variances = np.full((2, *shape), np.nan)
                kalman.scores = lane_rows(shape[0], 2 * shape[1])
                filter_pieces(kalman, len(pieces.rows), number == 0)
            yield pieces
