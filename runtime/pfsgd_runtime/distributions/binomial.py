"""binomial(n, p): the successes in n trials. bernoulli(p) has one trial.

A state is seldom a whole number, so n is rounded to the nearest one.
"""

import math

import numpy as np

from pfsgd_runtime.distributions.family import (
    COUNTS,
    Comparison,
    SensorFamily,
    Support,
    comparing,
    guarded,
    is_rate,
    plain,
    surprise_of,
    times_log,
)
from pfsgd_runtime.distributions.gamma import standard_gamma
from pfsgd_runtime.maths.exponential import log, log1p
from pfsgd_runtime.maths.floats import (
    nearest_multiple,
)
from pfsgd_runtime.maths.special import lgamma
from pfsgd_runtime.native import Floats, jit
from pfsgd_runtime.native.tracing import Value, lanewise
from pfsgd_runtime.randomness.keys import stream_key, uniform_at

_FEW_TRIALS = 16  # are drawn one by one


def _plain(y: float, n: float, p: float) -> float:
    if n < 0 or not 0 <= p <= 1:
        return math.nan
    failures = round(n) - y
    if y < 0 or failures < 0 or (y > 0 and p == 0) or (failures > 0 and p == 1):
        return -math.inf
    ways = math.lgamma(round(n) + 1) - math.lgamma(y + 1) - math.lgamma(failures + 1)
    return ways + (y * math.log(p) if y else 0.0) + (failures * math.log1p(-p) if failures else 0.0)


def _is_probability(p: Value) -> Value:
    return (p >= 0) & (p <= 1)


@lanewise(plain(_plain))
def binomial_logpdf(y: Value, n: Value, p: Value) -> Value:
    trials, _ = nearest_multiple(n, 1.0)
    failures = trials - y
    ways = lgamma(trials + 1) - lgamma(y + 1) - lgamma(failures + 1)
    density = ways + times_log(y, p) + failures.equals(0).select(0, failures * log1p(-p))
    possible = (y >= 0) & (failures >= 0)
    return guarded(y, is_rate(n) & _is_probability(p), possible.select(density, -math.inf))


@lanewise(plain(lambda y, p: _plain(y, 1, p)))
def bernoulli_logpdf(y: Value, p: Value) -> Value:
    density = y.equals(1).select(log(p), y.equals(0).select(log1p(-p), -math.inf))
    return guarded(y, _is_probability(p), density)


@jit
def _draw(n: float, p: float, _: float, key: int, out: Floats) -> None:
    """Count uniforms below p. Their median, a beta draw, settles half (Devroye, 1986)."""
    out[0] = math.nan
    if not (0 <= n < math.inf and 0 <= p <= 1):
        return
    trials, successes, turn = np.rint(n), 0.0, 0
    while trials > _FEW_TRIALS:
        rank, turn = np.rint(trials / 2), turn + 1
        below = standard_gamma(rank, stream_key(key, turn, 0))
        median = below / (below + standard_gamma(trials + 1 - rank, stream_key(key, turn, 1)))
        if median < p:
            trials, successes, p = trials - rank, successes + rank, (p - median) / (1 - median)
        else:
            trials, p = rank - 1, p / median
    for trial in range(int(trials)):
        successes += uniform_at(key, trial) < p
    out[0] = successes


@jit
def _draw_one(p: float, _: float, __: float, key: int, out: Floats) -> None:
    out[0] = 1.0 * (uniform_at(key, 0) < p) if 0 <= p <= 1 else math.nan


def _compare(y: Value, n: Value, p: Value) -> Comparison:
    trials, _ = nearest_multiple(n, 1.0)
    mean, failures = trials * p, trials - y
    half_deviance = times_log(y, y / mean) + times_log(failures, failures / (trials - mean))
    surprise = (failures >= 0).select(surprise_of(half_deviance), math.inf)
    return Comparison(y - n * p, n * p * (1 - p), surprise)


def _compare_one(y: Value, p: Value) -> Comparison:
    return _compare(y, p.like(1), p)


_OUTCOMES = Support("give 0 or 1", lambda y: (y == 0) | (y == 1))
BINOMIAL = SensorFamily(binomial_logpdf, _draw, comparing(_compare), COUNTS)
BERNOULLI = SensorFamily(bernoulli_logpdf, _draw_one, comparing(_compare_one), _OUTCOMES)
