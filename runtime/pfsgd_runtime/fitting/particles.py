"""Finish a fit on the particle likelihood, where the Kalman filter is only an approximation."""

import contextlib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.fitting.bootstrap import PlainFilter
from pfsgd_runtime.fitting.likelihood import KalmanLikelihood
from pfsgd_runtime.fitting.surface import WIDEST, Summit, climb, noise_of
from pfsgd_runtime.fitting.uncertainty import Uncertainty, uncertainty
from pfsgd_runtime.logs.likelihood import GuidedLog
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, Host

_FIRST_PARTICLES, _MOST_PARTICLES = 1000, 64_000
_GUIDED_SAVING = 4  # a guided particle costs about so many plain ones
_MOST_WORK = 2e7  # steps of particles in one estimate, of which a fit takes some hundreds
_REPEATS = 8
# An estimate that is noisier than this is too low by an amount that varies with the parameters.
_BIASED, _USELESS = 1.5, 3.0
_PLAIN = 9.0  # of a coordinate's curvature: above it, the bound is three standard errors away
_FLAT = 0.2 / WIDEST**2  # a curvature that the points cannot tell from none


class Outcome(NamedTuple):
    z: Floats
    spread: Uncertainty
    log_likelihood: float
    error: float  # of the log-likelihood
    status: str
    method: str
    iterations: int


class ParticleLikelihood:
    """By the bootstrap filter, or by the guided one once that has proved too noisy.

    Each estimate has its own seed and one thread, so the thread count changes no result.
    """

    def __init__(
        self, likelihood: KalmanLikelihood, random: np.random.Generator, threads: int
    ) -> None:
        self.free, self._logs, self._pieces = likelihood.free, likelihood.logs, likelihood.pieces
        self.spreads = likelihood.linear.spreads
        self._random, self._threads = random, threads
        self.count = max(_FIRST_PARTICLES, self.free.model.solver.particles)
        self.most = max(self.count, min(_MOST_PARTICLES, int(_MOST_WORK / likelihood.steps)))
        self._idle: list[PlainFilter] = []
        self._is_guided = False
        self._guides: list[GuidedLog] = []  # one for each log, trained at `_aim`
        self._aim = self.free.start

    def __call__(self, points: Floats) -> Floats:
        seeds = self._random.integers(2**62, size=(len(points), len(self._logs))).tolist()
        if self._is_guided:
            self._train(points.mean(axis=0))
        pool = ThreadPoolExecutor(self._threads)
        try:
            first = self._estimate(points[0], seeds[0])  # here Ctrl-C can stop the compiler
            return np.array([first, *pool.map(self._estimate, points[1:], seeds[1:])])
        finally:
            pool.shutdown(cancel_futures=True)

    def _train(self, z: Floats) -> None:
        if self._guides and np.allclose(z, self._aim, rtol=1e-12):
            return
        seed = int(self._random.integers(2**62))
        with contextlib.suppress(InputError):  # values that the model refuses, or too long a log
            model = self.free.model_at(z)
            self._guides, self._aim = (
                [GuidedLog(model, log, Host(1), seed) for log in self._logs],
                z,
            )

    def sharpen(self, factor: float) -> bool:
        if not self._is_guided:
            self._is_guided, self.count = True, self.count // _GUIDED_SAVING
            return True
        before, self.count = self.count, min(self.most, math.ceil(self.count * min(factor, 8)))
        return self.count > before

    def repeats(self, z: Floats) -> Floats:
        return self(np.tile(z, (_REPEATS, 1)))

    def _estimate(self, z: Floats, seeds: Sequence[int]) -> float:
        try:
            model = self.free.model_at(z)
        except InputError:
            return -math.inf
        if self._guides:
            return sum(
                GuidedLog(model, log, Host(1), seed, like=guide).run_once(self.count)
                for log, seed, guide in zip(self._logs, seeds, self._guides, strict=True)
            )
        plain = self._a_filter(model)
        pairs = zip(self._pieces, seeds, strict=True)
        value = sum(plain.estimate(model, log, seed) for log, seed in pairs)
        self._idle.append(plain)
        return value

    def _a_filter(self, model: Model) -> PlainFilter:
        with contextlib.suppress(IndexError):
            if (plain := self._idle.pop()).sample.particles.count == self.count:
                return plain
        return PlainFilter(model, self.count)


def _pooled(repeats: Floats) -> tuple[float, float]:
    """The log of the mean likelihood, which is unbiased where the logs are not, and its error."""
    if (top := repeats.max()) == -math.inf:
        return -math.inf, math.inf
    ratios = np.exp(repeats - top)
    error = max(ratios.std(ddof=1) / ratios.mean(), noise_of(repeats)) / math.sqrt(len(ratios))
    return float(top + math.log(ratios.mean())), float(error)


def finish(
    estimate: ParticleLikelihood,
    guide: tuple[Outcome, Floats] | None,
    random: np.random.Generator,
    report: Callable[[float], None],
) -> Outcome | None:
    """`guide` is the extended Kalman filter's fit and information. None if no start is possible."""
    free = estimate.free
    centre, information = free.start, np.zeros((len(free.start),) * 2)
    if guide:
        # What that filter drove toward a bound may only be a noise that it cannot see.
        is_sound = np.diag(guide[1]) > _FLAT
        guess = np.where(is_sound, guide[0].z, free.start)
        if _particles_fall_behind(estimate, guide[0]):
            return _approximate(guide[0], estimate.count)
        if np.median(estimate.repeats(guess)) >= np.median(estimate.repeats(centre)):
            centre, information = guess, guide[1] * np.outer(is_sound, is_sound)
    summit = climb(estimate, centre, information, random, report)
    if summit.status == "not_finite":
        return None
    z, (value, error) = _on_bounds(estimate, summit)
    spread = uncertainty(free, z, summit.information, summit.information, _FLAT)
    if summit.noise > _BIASED:
        spread.warnings.append(
            f"with {estimate.count:,} particles the log-likelihood still varies by "
            f"{summit.noise:.2g} from run to run, which can bias the fit toward larger noises; "
            "raise solver.particles"
        )
    return Outcome(z, spread, value, error, summit.status, "particles", summit.rounds)


def _particles_fall_behind(estimate: ParticleLikelihood, guide: Outcome) -> bool:
    """On a long log of sharp readings, no affordable number of particles keeps up."""
    while noise_of(repeats := estimate.repeats(guide.z)) > _USELESS:
        if repeats.max() > guide.log_likelihood:  # then that filter is no better
            break
        if not estimate.sharpen(math.inf):
            return bool(repeats.max() > -math.inf)
    return False


def _approximate(guide: Outcome, count: int) -> Outcome:
    guide.spread.warnings.append(
        f"{count:,} particles are too few to follow this log, so the fit is that of the extended "
        "Kalman filter, which is right only if the model is nearly linear across the state's "
        "spread; check the residuals, or raise solver.particles"
    )
    return guide._replace(method="extended kalman")


def _on_bounds(estimate: ParticleLikelihood, summit: Summit) -> tuple[Floats, tuple[float, float]]:
    """Put on its bound each coordinate that has come to a plain, and fits as well there."""
    free, z = estimate.free, summit.z
    here, is_plain = _pooled(estimate.repeats(z)), np.diag(summit.information) < _PLAIN
    for k in np.flatnonzero((free.has_low | free.has_high) & is_plain).tolist():
        bound = free.on_nearer_bound(k, z, estimate.spreads)
        away = z - 3 * np.sign(bound[k]) * (np.arange(len(z)) == k)
        there, inside = (_pooled(estimate.repeats(place)) for place in (bound, away))
        margin = 2 * math.hypot(here[1], there[1])
        if there[0] > here[0] - margin and inside[0] < here[0] - margin:
            z, here = bound, there
    return z, here
