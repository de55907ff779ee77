"""The iterated auxiliary particle filter (Guarniero, Johansen and Lee, 2017), for a whole log.

Each step's noise is drawn from a `Guide`, which knows the later readings, and the weights correct
for that exactly. So the likelihood is unbiased whatever the guide, and with a good one it hardly
varies. The weights also hold psi(x), the guide's likelihood of the later readings, so resampling
keeps the particles that will matter:

    fit = log p(y | x') + log p(w) - log q(w | x) + log psi'(x') - log psi(x)

A pilot run of a few particles gives the trajectory for a better guide, and this is repeated.
"""

import math

import numpy as np

from pfsgd_runtime.distributions.initial import CHOICE, FIXED, LOGNORMAL, UNIFORM
from pfsgd_runtime.filtering.guide import Guide
from pfsgd_runtime.filtering.particle_filter import ASSESS, WEIGHT, Bootstrap, resample, run
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.filtering.sample import CHUNK, NOISE, RESAMPLING, Sample, blocks_of, into_rows
from pfsgd_runtime.maths.exponential import exp_of_negative
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.native import (
    APART,
    Floats,
    LaneRows,
    Lanes,
    Struct,
    is_finite,
    jit,
    lane_rows,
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
_EXACT = 1e-3  # a variance of the log weights, over the whole log, that no guide need better
_UNEVENNESS = 0.1  # its price in a guide's score, which is otherwise the pilot's log-likelihood
_NEWTON_STEPS = 30  # for the initial state, each of at most one standard deviation of its prior


class GuidedFilter(Struct):
    """`begin` draws the particles, and `take_pieces` then moves them along the log."""

    guide: Guide
    sample: Sample
    bootstrap: Bootstrap
    piece: int  # the next
    key: int
    log_likelihood: float  # once the last piece is taken
    unevenness: float  # the variance of the log weights, summed over the resamplings
    is_pilot: bool
    trajectory: Floats  # [2 * (integrator step) + (0 for the mean, 1 for the spread), state]
    offsets: LaneRows  # [worker, state], from the guide's centre

    def __init__(self, guide: Guide, count: int, is_pilot: bool = False) -> None:
        system, sample = guide.system, Sample(guide.system, guide.host, count, multinomial=False)
        sample.saved[:], sample.moved, sample.power = True, True, 1.0
        super().__init__(
            guide=guide,
            sample=sample,
            bootstrap=Bootstrap(sample),
            is_pilot=is_pilot,
            trajectory=np.zeros((2 * len(guide.centre) * is_pilot, system.states)),
            offsets=lane_rows(min(guide.host.threads, sample.chunks), system.states + APART),
        )
        self._prior = Prior(system.model)

    def begin(self, key: int) -> None:
        guide, sample, count = self.guide, self.sample, self.sample.particles.count
        with np.errstate(all="ignore"):
            x, log_ratio = _guided_start(
                self._prior, guide, count, np.random.default_rng(key % 2**64)
            )
        into_rows(sample.particles.x, x, x[-1])
        into_rows(sample.log_weights, log_ratio - math.log(count), -np.inf)
        self.key, self.piece, self.log_likelihood, self.unevenness = key, -1, 0.0, 0.0
        self.trajectory[:1] = x[0]

    def estimate(self, key: int) -> float:
        """The log of an unbiased estimate of the likelihood."""
        self.begin(key)
        take_pieces(self, self.guide.pieces, False)
        return self.log_likelihood


def train(guide: Guide, key: int) -> float:
    """Leave the guide at the best that the pilots found. Returns the unevenness of its weights."""
    pilot, tried, trajectory, failures = GuidedFilter(guide, PILOT, is_pilot=True), 0, None, 0
    best_score, best, unevenness = -math.inf, None, math.inf
    while True:
        score = pilot.estimate(stream_key(key, tried, 0)) - _UNEVENNESS * pilot.unevenness
        tried = tried + 1
        failures = 0 if score > best_score or score == best_score == -math.inf else failures + 1
        if score > best_score:
            best_score, best, unevenness = score, trajectory, pilot.unevenness
        if unevenness < _EXACT or failures == _PATIENCE or tried == _MOST_PILOTS:
            break
        trajectory = pilot.trajectory.reshape(-1, 2, guide.system.states).swapaxes(0, 1).copy()
        reached = max(pilot.piece * guide.system.substeps, 1)
        if pilot.log_likelihood == -math.inf:  # every particle was lost
            trajectory[:, reached:] = trajectory[:, reached - 1, None]
        guide.follow(trajectory)
    if best is not trajectory:
        guide.follow(best)
    return unevenness


def _from_normals(prior: Prior, z: Floats, chosen: Floats) -> Floats:
    """Initial states, [draw, state], from standard normals and the values of any choices."""
    first, second = prior.arguments.T
    x = np.where(prior.kinds == FIXED, first, first + second * z)
    if (uniform := prior.kinds == UNIFORM).any():
        from scipy.special import ndtr

        x = np.where(uniform, first + (second - first) * ndtr(z), x)
    x = np.where(prior.kinds == CHOICE, chosen, np.where(prior.kinds == LOGNORMAL, np.exp(x), x))
    for j in np.flatnonzero(prior.slopes.any(axis=1)):
        x[:, j] += (x - first) @ prior.slopes[j]
    return x


def _guided_start(
    prior: Prior, guide: Guide, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Initial states and their log weights: the same step, with the prior's normals as noise."""
    n, centre, eye = prior.states, guide.centre[0], np.eye(prior.states)
    V, slope = guide.futures[:n, :n], guide.futures[:n, n]
    chosen, z, root = np.tile(centre, (count, 1)), np.zeros(n), eye
    for j in np.flatnonzero(prior.kinds == CHOICE):
        values, before = prior.choices[prior.first_choice[j] : prior.first_choice[j + 1]].T
        chosen[:, j] = values[np.searchsorted(before, random.random(count), side="right") - 1]
    for _ in range(_NEWTON_STEPS):
        steps = np.maximum(np.linalg.norm(root, axis=1), 1e-4)
        x = _from_normals(prior, z + np.vstack([0 * z, eye * steps, -eye * steps]), centre)
        B = (x[1 : n + 1] - x[n + 1 :]).T / (2 * steps)
        if not np.isfinite(H := B.T @ V @ B).all():
            return np.full((count, n), np.nan), np.full(count, -np.inf)
        curvatures, axes = np.linalg.eigh(H)
        root = axes / np.sqrt(1 + np.maximum(curvatures, 0))
        miss = (
            x[0] - centre - guide.periods * np.nan_to_num(np.rint((x[0] - centre) / guide.periods))
        )
        change = -root @ (root.T @ (z + B.T @ (V @ miss + slope)))
        z += change / max(abs(change[np.isin(prior.kinds, (UNIFORM, LOGNORMAL))]).max(initial=0), 1)
        if (abs(change) < 1e-3 * steps).all():
            break
    noise = random.standard_normal((count, n))
    z = z + (noise - (chosen - centre) @ V @ B @ root) @ root.T
    log_ratio = (noise**2 - z**2).sum(axis=1) / 2 + np.linalg.slogdet(root)[1]
    return _from_normals(prior, z, chosen), log_ratio


@jit
def _offset(x: Lanes, centre: float, period: float) -> Lanes:
    unit = period / math.tau
    return unit * wrap((x - centre) / unit) if period else x - centre


@jit
def _find_offsets(guided: GuidedFilter, step: int, block: int, d: LaneRows) -> None:
    guide, x = guided.guide, guided.sample.particles.x
    for j in range(guide.system.states):
        d[j] = _offset(x[block, j], guide.centre[step, j], guide.periods[j])


@jit
def _log_psi(guided: GuidedFilter, piece: int, block: int, d: LaneRows) -> Lanes:
    """At the start of a piece. It is NaN for a particle that is no longer a number."""
    n, value = guided.guide.system.states, splat(0.0)
    V = guided.guide.futures[piece * (n + 1) :]
    _find_offsets(guided, piece * guided.guide.system.substeps, block, d)
    for i in range(n):
        row = V[i, n] + 0.5 * V[i, i] * d[i]
        for j in range(i):
            row += V[i, j] * d[j]
        value -= row * d[i]
    return value


@jit
def _note_moments(guided: GuidedFilter, step: int) -> None:
    """Taken about the last step's mean, which keeps a periodic state's on one turn."""
    sample, x = guided.sample, guided.sample.particles.x
    for j in range(sample.system.states):
        last = guided.trajectory[2 * max(step - 1, 0), j]
        mass, shift, squares = splat(0.0), splat(0.0), splat(0.0)
        for block in range(sample.particles.blocks):
            offset = _offset(x[block, j], last, sample.periods[j])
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
def _guide_noise(guided: GuidedFilter, step: int, block: int, d: LaneRows, dW: LaneRows) -> Lanes:
    """Turn one block's standard normals into the guide's dW. Returns their part of the fit."""
    system, log_ratio = guided.guide.system, splat(0.0)
    n, q, scale = system.states, system.noises, math.sqrt(guided.sample.dt / system.substeps)
    G, R = guided.guide.gains[step * q :], guided.guide.roots[step * q :]
    _find_offsets(guided, step, block, d)
    for k in range(q):
        w = splat(G[k, n])
        for j in range(n):
            w += G[k, j] * d[j]
        for a in range(k, q):
            w += R[k, a] * dW[a]
        log_ratio += 0.5 * (dW[k] - w) * (dW[k] + w)
        dW[k] = scale * w
    return log_ratio


@jit
def _move_chunk(guided: GuidedFilter, chunk: int, worker: int) -> None:
    sample = guided.sample
    system = guided.sample.system
    piece = guided.piece
    d = guided.offsets[worker:]
    (first, last), x, q = blocks_of(sample, chunk), sample.particles.x, system.noises
    stream, dW = sample.streams[worker * APART :], sample.dW[worker * (CHUNK + APART) :]
    ratios, log_roots = sample.particles.weights, 0.0  # they are free until the assessment
    for block in range(first, last):
        ratios[block] = -_log_psi(guided, piece, block, d) if piece >= 0 else splat(0.0)
        sample.fit[block] = 0.0
    if piece >= 0:
        seed_lanes(stream, stream_key(sample.key, NOISE, chunk))
        for step in range(piece * system.substeps, (piece + 1) * system.substeps):
            if guided.is_pilot:
                _note_moments(guided, step)
            fill_normals(stream, dW, (last - first) * q, 1.0)
            for block in range(first, last):
                ratios[block] += _guide_noise(guided, step, block, d, dW[block - first :])
            for k in range(q):
                log_roots += math.log(guided.guide.roots[step * q + k, k])
            system.advance(last - first, system.P, system.T[step:], sample.U, dW, x[first:])
        T, y = system.sensor_T[piece:], guided.guide.y[piece:]
        system.log_likelihood(last - first, system.P, T, sample.U, x[first:], y, sample.fit[first:])
    for block in range(first, last):
        sample.fit[block] += ratios[block] + log_roots + _log_psi(guided, piece + 1, block, d)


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
    sample = guided.sample
    guide = guided.guide
    system = guided.sample.system
    count = guided.sample.particles.count
    work = (
        sample.particles.blocks
        * system.substeps
        * (system.step_work + 4.0 * system.states * (system.noises + system.states))
    )
    while guided.piece < until:
        piece, sample.key = max(guided.piece, 0), stream_key(guided.key, guided.piece, 0)
        if guided.piece >= 0 and sample.ess < count / 2:
            guided.unevenness += math.log(count / sample.ess)
            resample(guided.bootstrap, stream_key(sample.key, RESAMPLING, 0))
        sample.dt = guide.dt[piece]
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
