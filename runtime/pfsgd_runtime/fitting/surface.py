"""Maximise a likelihood that can only be estimated, by fitting quadratics to it.

Each round estimates the log-likelihood at points spread about a standard error around the centre,
fits a quadratic to them and to earlier points nearby, and moves toward its top. The quadratic also
gives the standard errors, and the next round's spread. This is response-surface search (Box and
Wilson, JRSS B 1951), used on particle likelihoods as by Ionides and others (J. R. Soc. Interface
2017). It needs no slope of a path, which has infinite variance where a count nears zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pfsgd_runtime.native import Floats

WIDEST = 0.7  # the spread of a coordinate about which the data say nothing: a factor of 2
_SPREAD = 1.2  # of the points, in standard errors. Wider is less noisy, but less quadratic
_FIRST_REACH = 3.0  # of a step, in spreads. It grows while the quadratic proves right
_WIDENING, _NARROWING = 4.0, 100.0  # the most by which a round changes the variance of the points
_CUBIC = 0.05  # the expected size of what a quadratic leaves out, at one standard error
_TAILS = 4.0  # Student's degrees of freedom: a filter that loses its particles is far too low
_REPEATS = 6  # at the centre, to measure the noise
_QUIET = 0.6  # of one estimate. Its bias is half its variance, so that must be small too
_PRECISION = 0.1  # of the top, in standard errors; and twice this, of the curvature
_MOST_ROUNDS = 40


class Estimator(Protocol):
    def __call__(self, points: Floats) -> Floats:
        """An independent estimate of the log-likelihood at each row."""

    def sharpen(self, factor: float) -> bool:
        """Spend up to so many times as much on each estimate, if any more can be spent."""


class Summit(NamedTuple):
    z: Floats
    information: Floats
    status: str
    rounds: int
    noise: float  # of one estimate


class _Quadratic(NamedTuple):
    """In coordinates where the present spread is 1."""

    slope: Floats
    curvature: Floats
    slope_variance: float  # summed over the coordinates
    curvature_error: float


class _Step(NamedTuple):
    """The last move, which the next round judges as a trust-region method does."""

    start: Floats
    height: float  # at the start
    gain: float  # that the quadratic predicted
    length: float


def climb(
    estimate: Estimator,
    centre: Floats,
    information: Floats,
    random: np.random.Generator,
    report: Callable[[float], None],
) -> Summit:
    d = len(centre)
    floor = np.eye(d) / WIDEST**2
    metric, reach, last = information + floor, _FIRST_REACH, None
    points, values, noise = np.empty((0, d)), np.empty(0), math.inf
    for rounds in range(1, _MOST_ROUNDS + 1):
        repeats = estimate(np.tile(centre, (_REPEATS, 1)))
        height, noise = float(np.median(repeats)), noise_of(repeats)
        if last and last.length > _FIRST_REACH / 2 and height < last.height - 1 - 2 * min(noise, 1):
            centre, reach, last = last.start, last.length / 4, None
            continue
        if last and height - last.height > last.gain / 2:
            reach = max(reach, 3 * last.length)
        root = np.linalg.cholesky(metric)
        axes = np.linalg.inv(root)  # a row of unit noise times this has the metric's spread
        new = centre + _design(d, random) @ axes
        found, last = estimate(new), None
        points = np.concatenate([points, np.tile(centre, (_REPEATS, 1)), new])
        values = np.concatenate([values, repeats, found])
        if np.isfinite(found).mean() < 0.75:  # at an edge, or too far to tell
            if found.max() > height:
                centre = new[found.argmax()]
            elif height == -math.inf and not estimate.sharpen(_WIDENING):
                return Summit(centre, information, "not_finite", rounds, noise)
            metric = metric * _WIDENING if height > -math.inf else metric
            continue

        own_floor = axes @ floor @ axes.T
        fitted = _regress((points - centre) @ root, values, noise, np.eye(d) - own_floor)
        sizes, turns = np.linalg.eigh(fitted.curvature + own_floor)
        held, slope = np.clip(sizes, 1 / _WIDENING, None), turns.T @ fitted.slope
        step, gain = slope / held, float(slope**2 @ (0.5 / held))
        share = min(reach / max(float(np.linalg.norm(step)), 1e-300), 1.0)
        last = _Step(centre, height, gain * share * (2 - share), share * math.hypot(*step))
        centre = centre + share * (turns @ step) @ axes
        information = root @ fitted.curvature @ root.T
        metric = _at_least(root @ (turns * np.minimum(held, _NARROWING)) @ turns.T @ root.T, floor)
        report(1 - 0.7**rounds)

        is_near = gain < 1 + fitted.slope_variance
        if is_near and noise > _QUIET and estimate.sharpen(2 * (noise / _QUIET) ** 2):
            points, values, last = points[:0], values[:0], None  # they have another bias
        elif (
            gain < d * _PRECISION**2 + fitted.slope_variance
            and 1 / _WIDENING < sizes.min() <= sizes.max() < _WIDENING
            and fitted.slope_variance < d * _PRECISION**2
            and fitted.curvature_error < 2 * _PRECISION
        ):
            return Summit(centre, information, "converged", rounds, noise)
    return Summit(centre, information, "iteration_limit", _MOST_ROUNDS, noise)


def _design(d: int, random: np.random.Generator) -> Floats:
    """Opposite pairs, which part slope from curvature, spread alike in every direction."""
    draws = random.standard_normal((max(12, (d + 1) * (d + 2)), d))
    draws = _SPREAD * draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T
    return np.concatenate([draws, -draws])


def noise_of(repeats: Floats) -> float:
    """The spread of some estimates of one value. One that failed counts as very low."""
    finite = repeats[np.isfinite(repeats)]
    return float(finite.std(ddof=1)) if len(finite) == len(repeats) else 10 * _QUIET


def _at_least(metric: Floats, floor: Floats) -> Floats:
    """The same, widened in no direction beyond the floor's spread."""
    root = np.linalg.cholesky((metric + metric.T) / 2)
    axes = np.linalg.inv(root)
    sizes, turns = np.linalg.eigh(axes @ floor @ axes.T)
    return np.asarray(root @ (turns * np.maximum(sizes, 1)) @ turns.T @ root.T)


def _regress(u: Floats, values: Floats, noise: float, expected: Floats) -> _Quadratic:
    """Weighted and robust least squares. The curvature leans a little to the `expected` one."""
    u, values = u[np.isfinite(values)], values[np.isfinite(values)]
    d, (i, j) = u.shape[1], np.triu_indices(u.shape[1])
    design = np.column_stack([np.ones(len(u)), u, -u[:, i] * u[:, j] / np.where(i == j, 2, 1)])
    prior = np.concatenate([np.zeros(d + 1), np.ones(len(i))])
    mean = np.concatenate([np.zeros(d + 1), expected[i, j]])
    variances = noise**2 + (_CUBIC * (1 + (u * u).sum(axis=1) ** 1.5) / math.sqrt(d)) ** 2
    weights, scale = 1 / variances, 1.0
    is_near = (u * u).sum(axis=1) < 2 * d * _SPREAD**2
    for _ in range(10):
        normal = design.T * weights @ design + np.diag(prior / scale)
        solution = np.linalg.solve(normal, design.T * weights @ values + prior / scale * mean)
        misses = (values - design @ solution) ** 2 / variances
        scale = max(float(np.median(misses[is_near] if is_near.any() else misses)) / 0.455, 1.0)
        weights = (_TAILS + 1) / (_TAILS + misses / scale) / (variances * scale)
    errors, curvature = np.diag(np.linalg.inv(normal)), np.zeros((d, d))
    curvature[i, j] = curvature[j, i] = solution[d + 1 :]
    worst = math.sqrt(errors[d + 1 :].max())
    return _Quadratic(solution[1 : d + 1], curvature, errors[1 : d + 1].sum(), worst)
