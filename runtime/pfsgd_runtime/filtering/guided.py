"""The iterated auxiliary particle filter (Guarniero, Johansen and Lee, 2017), for a whole log.

Each step's noise is drawn from a `Guide`, which knows the later readings, and the weights correct
for that exactly. So the likelihood is unbiased whatever the guide, and with a good one it hardly
varies. The weights also hold psi(x), the guide's likelihood of the later readings, so resampling
keeps the particles that will matter:

    fit = log p(y | x') + log p(w) - log q(w | x) + log psi'(x') - log psi(x)

A pilot run of a few particles gives the trajectory for a better guide, and this is repeated.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.filtering.guide import Course, Guide
from pfsgd_runtime.filtering.particle_filter import ASSESS, WEIGHT, Bootstrap, resample, run
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.filtering.proposals import (
    Proposal,
    guided_start,
    log_psi,
    offset_from,
    own_noise,
    shared_noise,
)
from pfsgd_runtime.filtering.sample import CHUNK, NOISE, RESAMPLING, Sample, blocks_of, into_rows
from pfsgd_runtime.maths.exponential import exp_of_negative
from pfsgd_runtime.native import (
    APART,
    Floats,
    Struct,
    is_finite,
    jit,
    shared_out,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import fill_normals, seed_lanes

PILOT = 512  # particles, in one chunk
_MOST_PILOTS = 12
_PATIENCE = 2  # pilots in a row that may fail to improve on the best
EXACT = 1e-6  # the unevenness of a guide that is exact but for rounding
_GOOD = 0.2  # a variance of the log weights over the whole log, or a gain in score, that is moot
_UNEVENNESS = 0.1  # its price in a guide's score, which is otherwise the pilot's log-likelihood
# A guide with lighter tails than the truth gives weights with heavy ones. So where it is rough
# anyway, it is made flatter, which adds about so much unevenness for each row.
_CAUTIOUS, _PRICE_OF_CAUTION = 0.85, 0.05
_LARGEST = 1e10  # of the terms of a fit: with a guide that has diverged, they cancel to rounding
_POOR, _POOR_PER_ROW = 5.0, 0.25  # unevenness beyond both is worth the cost of own gains


class GuidedFilter(Struct):
    """`begin` draws the particles, and `take_pieces` then moves them along the log."""

    guide: Guide
    proposal: Proposal
    sample: Sample
    bootstrap: Bootstrap
    piece: int  # the next
    key: int
    log_likelihood: float  # once the last piece is taken
    unevenness: float  # the variance of the log weights, summed over the resamplings
    is_pilot: bool
    trajectory: Floats  # [2 * (integrator step) + (0 for the mean, 1 for the spread), state]

    def __init__(self, guide: Guide, count: int, is_pilot: bool = False) -> None:
        system, sample = guide.system, Sample(guide.system, guide.host, count, multinomial=False)
        sample.saved[:], sample.moved, sample.power = True, True, 1.0
        super().__init__(
            guide=guide,
            sample=sample,
            bootstrap=Bootstrap(sample),
            is_pilot=is_pilot,
            trajectory=np.zeros((2 * len(guide.centre) * is_pilot, system.states)),
            proposal=Proposal(guide, sample.U, min(guide.host.threads, sample.chunks)),
        )
        self._prior = Prior(system.model)

    def begin(self, key: int) -> None:
        guide, sample, count = self.guide, self.sample, self.sample.particles.count
        random = np.random.default_rng(key % 2**64)
        with np.errstate(all="ignore"):
            x, log_ratio = guided_start(self._prior, guide, count, random)
        into_rows(sample.particles.x, x, x[-1])
        into_rows(sample.log_weights, log_ratio - math.log(count), -np.inf)
        self.key, self.piece, self.log_likelihood, self.unevenness = key, -1, 0.0, 0.0
        self.trajectory[:1] = x[0]

    def estimate(self, key: int) -> float:
        """The log of an unbiased estimate of the likelihood."""
        self.begin(key)
        take_pieces(self, self.guide.pieces, False)
        return self.log_likelihood


class _Trial(NamedTuple):
    score: float
    unevenness: float
    course: Course


def train(guide: Guide, key: int) -> float:
    """Leave the guide at the best that the pilots found. Returns the unevenness of its weights."""
    pilot, best = GuidedFilter(guide, PILOT, is_pilot=True), _Trial(-math.inf, math.inf, Course())
    rows = int(np.count_nonzero(~np.isnan(guide.y).all(axis=1)))
    best = _iterate(pilot, best, Course(), rows, stream_key(key, 0, 0))
    if best.unevenness > max(_POOR, _POOR_PER_ROW * rows) and guide.system.noises:
        course = best.course._replace(own_gains=True)
        best = _iterate(pilot, best, course, rows, stream_key(key, 1, 0))
    if guide.course is not best.course:
        guide.follow(best.course)
    return best.unevenness


def _iterate(pilot: GuidedFilter, best: _Trial, course: Course, rows: int, key: int) -> _Trial:
    """Each pilot follows the trajectory of the one before."""
    system, failures, record = pilot.guide.system, 0, -math.inf
    for turn in range(_MOST_PILOTS):
        pilot.guide.follow(course)
        score = pilot.estimate(stream_key(key, turn, 0)) - _UNEVENNESS * pilot.unevenness
        if score > -math.inf and (score > best.score or pilot.unevenness < EXACT):
            best = _Trial(score, pilot.unevenness, course)
        is_guided = course.trajectory is not None
        failures = 0 if score > record + _GOOD or record == -math.inf else failures + 1
        if failures == _PATIENCE or (is_guided and best.unevenness < _GOOD):
            break
        record = max(record, score)
        trajectory = pilot.trajectory.reshape(-1, 2, system.states).swapaxes(0, 1).copy()
        if score == -math.inf:  # every particle was lost on the way
            reached = max(pilot.piece * system.substeps, 1)
            trajectory[:, reached:] = trajectory[:, reached - 1, None]
        is_rough = is_guided and pilot.unevenness > _PRICE_OF_CAUTION * rows
        course = Course(trajectory, course.own_gains, _CAUTIOUS if is_rough else 1.0)
    return best


@jit
def _note_moments(guided: GuidedFilter, step: int) -> None:
    """Taken about the last step's mean, which keeps a periodic state's on one turn."""
    sample, x = guided.sample, guided.sample.particles.x
    for j in range(sample.system.states):
        last = guided.trajectory[2 * max(step - 1, 0), j]
        mass, shift, squares = splat(0.0), splat(0.0), splat(0.0)
        for block in range(sample.particles.blocks):
            offset = offset_from(x[block, j], last, sample.periods[j])
            weight = where(is_finite(offset), exp_of_negative(sample.log_weights[block]), 0.0)
            offset = where(weight > 0, offset, 0.0)
            mass = mass + weight
            shift = shift + weight * offset
            squares = squares + weight * offset * offset
        mean = total(shift) / total(mass)
        guided.trajectory[2 * step, j] = last + mean
        guided.trajectory[2 * step + 1, j] = math.sqrt(
            max(total(squares) / total(mass) - mean * mean, 0.0)
        )


@jit
def _move_chunk(guided: GuidedFilter, chunk: int, worker: int) -> None:
    """Before the first piece there is no move, and the fit is only psi."""
    sample, proposal, piece = guided.sample, guided.proposal, guided.piece
    system, x, (first, last) = sample.system, sample.particles.x, blocks_of(sample, chunk)
    stream, dW = sample.streams[worker * APART :], sample.dW[worker * (CHUNK + APART) :]
    ratios = sample.particles.weights  # they are free until the assessment
    for block in range(first, last):
        ratios[block] = -log_psi(proposal, piece, x[block:], worker) if piece >= 0 else splat(0.0)
        sample.fit[block] = 0.0
    if piece >= 0:
        seed_lanes(stream, stream_key(sample.key, NOISE, chunk))
        for step in range(piece * system.substeps, (piece + 1) * system.substeps):
            if guided.is_pilot:
                _note_moments(guided, step)
            fill_normals(stream, dW, (last - first) * system.noises, 1.0)
            for block in range(first, last):
                if guided.guide.own_gains:
                    ratios[block] += own_noise(
                        proposal, step, x[block:], dW[block - first :], worker
                    )
                else:
                    ratios[block] += shared_noise(
                        proposal, step, x[block:], dW[block - first :], worker
                    )
            system.advance(last - first, system.P, system.T[step:], sample.U, dW, x[first:])
        T, y = system.sensor_T[piece:], guided.guide.y[piece:]
        system.log_likelihood(last - first, system.P, T, sample.U, x[first:], y, sample.fit[first:])
    for block in range(first, last):
        psi = log_psi(proposal, piece + 1, x[block:], worker)
        sound = abs(ratios[block]) + abs(psi) < _LARGEST
        sample.fit[block] = where(sound, sample.fit[block] + ratios[block] + psi, -math.inf)


@jit
def _move_chunks(guided: GuidedFilter, first: int, last: int, worker: int) -> None:
    for chunk in range(first, last):
        _move_chunk(guided, chunk, worker)


_do_all = shared_out(_move_chunks)


@jit
def take_pieces(guided: GuidedFilter, until: int, stop_to_resample: bool) -> None:
    """Go on to the start of piece `until`, or until every particle is lost.

    With `stop_to_resample`, stop after a piece that leaves the particles due for resampling.
    """
    sample, guide, system = guided.sample, guided.guide, guided.sample.system
    count, steps = sample.particles.count, system.substeps * (1 + guide.own_gains * system.noises)
    work = sample.particles.blocks * steps * (system.step_work + 4.0 * system.states**2)
    while guided.piece < until:
        piece, sample.key = max(guided.piece, 0), stream_key(guided.key, guided.piece, 0)
        if guided.piece >= 0 and sample.ess < count / 2:
            guided.unevenness += math.log(count / sample.ess)
            resample(guided.bootstrap, stream_key(sample.key, RESAMPLING, 0))
        guided.proposal.dt = guide.dt[piece] / system.substeps
        for k in range(system.controls):
            sample.U[k] = guide.u[piece, k]
        _do_all(sample.host, guided, sample.chunks, work)
        run(guided.bootstrap, ASSESS)
        if sample.top == -math.inf:
            guided.log_likelihood = -math.inf
            return
        guided.log_likelihood += sample.top + sample.log_mass
        run(guided.bootstrap, WEIGHT)
        guided.piece += 1
        if stop_to_resample and sample.ess < count / 2:
            return
    if until == guide.pieces:
        guided.unevenness += math.log(count / sample.ess)
        if guided.is_pilot:
            _note_moments(guided, until * system.substeps)
