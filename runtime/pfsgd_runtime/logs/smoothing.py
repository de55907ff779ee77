"""Smoothing: the belief at each row, given the whole log.

The guided filter's particles at a row already allow for the later readings, as far as its Gaussian
guide can tell. The weight of each one's descendants corrects the rest (Kitagawa, 1996). That needs
no transition density, so a state may have no noise of its own. Far back from the end few particles
have descendants, and the correction then stops at the longest lag that leaves enough.

One run notes the resamplings, and a second with the same random numbers meets the same particles
again, so no paths are stored.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.filtering.guided import GuidedFilter, take_pieces
from pfsgd_runtime.filtering.particle_filter import ASSESS, WEIGHT, Bootstrap, run
from pfsgd_runtime.filtering.sample import Sample, by_particle, into_rows
from pfsgd_runtime.logs.likelihood import PATHS, GuidedLog
from pfsgd_runtime.logs.quantiles import LEVELS, Quantiles, find_quantiles
from pfsgd_runtime.native import Floats, Integers, Struct, jit
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.settings import check_memory

_ENOUGH = 0.05  # of the particles: the effective sample size that a lag must leave
_SHORTEST_LAG = 4  # resamplings; a shorter one would leave out what later readings say


class Smoothed(NamedTuple):
    mean: Floats
    std: Floats
    quantiles: Floats
    ess: Floats
    founders: float  # the effective number of initial particles with descendants at the end


class _Stretch(NamedTuple):
    """The pieces between two resamplings."""

    until: int
    ancestors: Integers  # in the stretch before
    weights: Floats  # at its end

    def passed_back(self, weights: Floats) -> Floats:
        """From weights of this stretch's particles, those of their ancestors."""
        return np.asarray(np.bincount(self.ancestors, weights, len(weights)), np.float64)


class Recorder(Struct):
    """Summarises the guided filter's particles, under other weights."""

    guided: GuidedFilter
    bootstrap: Bootstrap
    quantiles: Quantiles
    take_pieces: Callable[[GuidedFilter, int, bool], None]
    ends: Integers
    mean: Floats
    std: Floats
    levels: Floats

    def __init__(self, guided: GuidedFilter, ends: Integers) -> None:
        own, states = guided.sample, guided.sample.system.states
        sample = Sample(own.system, own.host, own.particles.count, multinomial=False)
        sample.particles.x = own.particles.x
        super().__init__(
            guided=guided,
            bootstrap=Bootstrap(sample),
            quantiles=Quantiles(own.host, sample.particles, sample.periods),
            take_pieces=take_pieces,
            ends=ends,
            mean=np.empty((len(ends), states)),
            std=np.empty((len(ends), states)),
            levels=np.empty((len(ends), len(LEVELS), states)),
        )


def smooth_log(log: GuidedLog, count: int) -> Smoothed:
    guided, key = GuidedFilter(log.guide, count), stream_key(log.key, PATHS, 0)
    stretches = _note_resamplings(guided, key)
    recorder, ess, first = Recorder(guided, log.ends), np.empty(len(log.ends)), 0
    guided.begin(key)
    for stretch, weights in zip(stretches, _weights_of_descendants(stretches), strict=True):
        last = int(np.searchsorted(log.ends, stretch.until))
        with np.errstate(divide="ignore"):
            into_rows(recorder.bootstrap.sample.log_weights, np.log(weights), -np.inf)
        _record(recorder, first, last)
        ess[first:last], first = _effective(weights), last
    founders = _effective(_passed_back(stretches, len(stretches) - 1, 0))
    return Smoothed(recorder.mean, recorder.std, recorder.levels, ess, founders)


def _note_resamplings(guided: GuidedFilter, key: int) -> list[_Stretch]:
    sample, count, stretches = guided.sample, guided.sample.particles.count, list[_Stretch]()
    guided.begin(key)
    while guided.piece < guided.guide.pieces:
        take_pieces(guided, guided.guide.pieces, True)
        if guided.log_likelihood == -np.inf:
            raise ComputationError(
                "the smoother lost every particle; check the readings that the filter warns of, "
                "or raise solver.particles"
            )
        check_memory(3 * count * len(stretches), "smoothing this log", "use fewer particles")
        weights = by_particle(sample.particles.weights, count)
        stretches.append(_Stretch(guided.piece, sample.ancestors[:count].copy(), weights))
    return stretches


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _passed_back(stretches: list[_Stretch], origin: int, target: int) -> Floats:
    weights = stretches[origin].weights
    for stretch in stretches[origin:target:-1]:
        weights = stretch.passed_back(weights)
    return weights


def _weights_of_descendants(stretches: list[_Stretch]) -> list[Floats]:
    """For each stretch, at the end of a later one. The lag is halved when it leaves too few."""
    origin, found = len(stretches) - 1, [stretches[-1].weights]
    for place in reversed(range(origin)):
        weights = stretches[place + 1].passed_back(found[-1])
        if _effective(weights) < _ENOUGH * len(weights) and origin - place >= 2 * _SHORTEST_LAG:
            origin = (origin + place) // 2
            weights = _passed_back(stretches, origin, place)
        found.append(weights)
    return found[::-1]


@jit
def _record(recorder: Recorder, first: int, last: int) -> None:
    particles, states = recorder.bootstrap.sample.particles, recorder.guided.sample.system.states
    for row in range(first, last):
        recorder.take_pieces(recorder.guided, recorder.ends[row] + 1, False)
        run(recorder.bootstrap, ASSESS)
        run(recorder.bootstrap, WEIGHT)
        for j in range(states):
            recorder.mean[row, j], recorder.std[row, j] = particles.mean[j], particles.std[j]
        find_quantiles(recorder.quantiles, states, recorder.levels[row:])
