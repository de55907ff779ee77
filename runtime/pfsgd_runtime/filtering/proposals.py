"""Draws from a `Guide`, each with the log of the model's density over the guide's.

The guide's gains serve all particles alike. Where they differ much in their drift or in the size
of their noise, each can have gains of its own instead, at the cost of a step for each noise.
"""

import math

import numpy as np

from pfsgd_runtime.distributions.initial import CHOICE, FIXED, LOGNORMAL, UNIFORM
from pfsgd_runtime.filtering.guide import Guide
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.filtering.sample import copy_rows
from pfsgd_runtime.maths.exponential import log
from pfsgd_runtime.maths.trigonometric import wrap
from pfsgd_runtime.native import (
    APART,
    Floats,
    LaneRows,
    Lanes,
    Struct,
    jit,
    lane_rows,
    maximum,
    splat,
    sqrt,
)

_NEWTON_STEPS = 30  # for the initial state, each of at most one standard deviation of its prior
# Where the start is not normal, this share is drawn unguided, which bounds the weights.
_DEFENCE = 0.1


class Proposal(Struct):
    """A guide, and scratch memory for each worker."""

    guide: Guide
    U: LaneRows
    dt: float  # of an integrator step
    offsets: LaneRows  # [worker, state]
    slopes: LaneRows
    points: LaneRows  # [worker * (noises + APART) + (0 for no noise, then each noise), state]
    dW: LaneRows  # the same, by noise
    factors: LaneRows  # the same: the mean's row, and then the rows of H's Cholesky factor

    def __init__(self, guide: Guide, U: LaneRows, workers: int) -> None:
        n, q = guide.system.states, guide.system.noises
        rows = (workers - 1) * (q + APART) + q + 1
        super().__init__(
            guide=guide,
            U=U,
            points=lane_rows(rows, n),
            **{name: lane_rows(workers, n + APART) for name in ("offsets", "slopes")},
            **{name: lane_rows(rows, q) for name in ("dW", "factors")},
        )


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


def guided_start(
    prior: Prior, guide: Guide, count: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Initial states and their log weights: the same step, with the prior's normals as noise."""
    n, centre, eye = prior.states, guide.centre[0], np.eye(prior.states)
    if not prior.is_random:
        return np.tile(prior.arguments[:, 0], (count, 1)), np.zeros(count)
    V, slope = guide.futures[:n, :n], guide.futures[:n, n]
    chosen, z, root = np.tile(centre, (count, 1)), np.zeros(n), eye
    for j in np.flatnonzero(prior.kinds == CHOICE):
        values, before = prior.choices[prior.first_choice[j] : prior.first_choice[j + 1]].T
        chosen[:, j] = values[np.searchsorted(before, random.random(count), side="right") - 1]
    curved = (prior.kinds == UNIFORM) | (prior.kinds == LOGNORMAL)
    for _ in range(_NEWTON_STEPS if curved.any() else 1):
        steps = np.maximum(np.linalg.norm(root, axis=1), 1e-4)
        x = _from_normals(prior, z + np.vstack([0 * z, eye * steps, -eye * steps]), centre)
        B = (x[1 : n + 1] - x[n + 1 :]).T / (2 * steps)
        if not np.isfinite(H := B.T @ V @ B).all():
            return np.full((count, n), np.nan), np.full(count, -np.inf)
        curvatures, axes = np.linalg.eigh(H)
        root = axes / np.sqrt(1 + np.maximum(curvatures, 0))
        miss = x[0] - centre
        miss -= guide.periods * np.nan_to_num(np.rint(miss / guide.periods))
        change = -root @ (root.T @ (z + B.T @ (V @ miss + slope)))
        z += change / max(abs(change[curved]).max(initial=0), 1)
        if (abs(change) < 1e-3 * steps).all():
            break
    mean, noise = z - (chosen - centre) @ V @ B @ root @ root.T, random.standard_normal((count, n))
    z, defence = mean + noise @ root.T, _DEFENCE * curved.any()
    if defence:
        from_prior = random.random(count) < defence
        z[from_prior] = noise[from_prior]
        noise[from_prior] = np.linalg.solve(root, (z - mean)[from_prior].T).T
    log_ratio = (noise**2 - z**2).sum(axis=1) / 2 + np.linalg.slogdet(root)[1]
    log_ratio = -np.logaddexp(np.log1p(-defence) - log_ratio, np.log(defence))
    return _from_normals(prior, z, chosen), log_ratio


@jit
def offset_from(x: Lanes, centre: float, period: float) -> Lanes:
    unit = period / math.tau
    return unit * wrap((x - centre) / unit) if period else x - centre


@jit
def _find_offsets(guide: Guide, step: int, x: LaneRows, d: LaneRows) -> None:
    for j in range(guide.system.states):
        d[j] = offset_from(x[j], guide.centre[step, j], guide.periods[j])


@jit
def log_psi(proposal: Proposal, piece: int, x: LaneRows, worker: int) -> Lanes:
    """Of one block at the start of a piece. It is NaN for a particle that is no longer a number."""
    guide, d, value = proposal.guide, proposal.offsets[worker:], splat(0.0)
    n = guide.system.states
    V = guide.futures[piece * (n + 1) :]
    _find_offsets(guide, piece * guide.system.substeps, x, d)
    for i in range(n):
        row = V[i, n] + 0.5 * V[i, i] * d[i]
        for j in range(i):
            row += V[i, j] * d[j]
        value -= row * d[i]
    return value


@jit
def shared_noise(proposal: Proposal, step: int, x: LaneRows, dW: LaneRows, worker: int) -> Lanes:
    """Turn one block's standard normals into its dW, by the guide's gains."""
    guide = proposal.guide
    d = proposal.offsets[worker:]
    log_ratio = splat(proposal.guide.log_roots[step])
    n, q, scale = guide.system.states, guide.system.noises, math.sqrt(proposal.dt)
    G, R = guide.gains[step * q :], guide.roots[step * q :]
    _find_offsets(guide, step, x, d)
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
def _factorise(proposal: Proposal, step: int, x: LaneRows, worker: int) -> None:
    """With each particle's own mean and B, find L L' = H, and L^-1 times the slope by w."""
    guide = proposal.guide
    system = proposal.guide.system
    place = worker * (proposal.guide.system.noises + APART)
    n, q, d, VB = system.states, system.noises, proposal.offsets[worker:], proposal.slopes[worker:]
    points, dW, mean = proposal.points[place:], proposal.dW[place:], proposal.factors[place:]
    V, B, L = guide.targets[step * (n + 1) :], points[1:], mean[1:]
    for k in range(q + 1):
        copy_rows(x, points[k:], n)
    for k in range(q):
        dW[k + 1, k] = math.sqrt(proposal.dt)
    system.advance(q + 1, system.P, system.T[step:], proposal.U, dW, points)
    _find_offsets(guide, step + 1, points, d)
    for k in range(q):
        slope = splat(0.0)
        for j in range(n):
            B[k, j] = offset_from(B[k, j] - points[j], 0.0, guide.periods[j])
        for i in range(n):
            VB[i] = 0.0
            for j in range(n):
                VB[i] += V[i, j] * B[k, j]
            slope += VB[i] * d[i] + V[i, n] * B[k, i]
        for a in range(k + 1):
            rest = splat(0.0)
            for i in range(n):
                rest += VB[i] * B[a, i]
            for b in range(a):
                rest -= L[k, b] * L[a, b]
            L[k, a] = rest / L[a, a] if a < k else sqrt(1 + maximum(rest, 0.0))
        for a in range(k):
            slope -= L[k, a] * mean[a]
        mean[k] = slope / L[k, k]


@jit
def own_noise(proposal: Proposal, step: int, x: LaneRows, dW: LaneRows, worker: int) -> Lanes:
    """The same, by each particle's own gains."""
    _factorise(proposal, step, x, worker)
    q, log_ratio = proposal.guide.system.noises, splat(0.0)
    w = proposal.factors[worker * (q + APART) :]  # each takes the place of its mean
    for k in range(q - 1, -1, -1):
        rest = dW[k] - w[k]
        for a in range(k + 1, q):
            rest -= w[a + 1, k] * w[a]
        w[k] = rest / w[k + 1, k]
        log_ratio += 0.5 * (dW[k] - w[k]) * (dW[k] + w[k]) - log(w[k + 1, k])
        dW[k] = math.sqrt(proposal.dt) * w[k]
    return log_ratio
