"""The families that a state can have at time zero: how each is drawn, its moments and limits."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.contract import Initial
from pfsgd_runtime.errors import InputError

FIXED, NORMAL, UNIFORM, LOGNORMAL, CHOICE = range(5)


class InitialFamily(NamedTuple):
    kind: int  # which of the ways to draw it
    moments: Callable[..., Sequence[float]]  # the mean, any covariances, and the variance
    is_valid: Callable[..., Any]
    need: str = "a spread that is not negative"


def _lognormal_moments(mu: float, sigma: float) -> tuple[float, float]:
    mean = np.exp(mu + sigma * sigma / 2)
    return mean, mean * mean * np.expm1(sigma * sigma)


def _choice_moments(values: Sequence[float], weights: Sequence[float]) -> tuple[float, float]:
    shares = np.divide(weights, max(weights))
    mean = np.average(values, weights=shares)
    return mean, np.average(np.subtract(values, mean) ** 2, weights=shares)


INITIAL = {
    "fixed": InitialFamily(FIXED, lambda value: (value, 0.0), lambda value: True),
    "normal": InitialFamily(NORMAL, lambda mean, std: (mean, std * std), lambda _, std: std >= 0),
    # A part's arguments are its mean and its row of the covariance, as far as the diagonal.
    "multivariate_normal": InitialFamily(NORMAL, lambda *row: row, lambda *row: row[-1] >= 0),
    "lognormal": InitialFamily(LOGNORMAL, _lognormal_moments, lambda _, sigma: sigma >= 0),
    "uniform": InitialFamily(
        UNIFORM,
        lambda low, high: ((low + high) / 2, np.square(high - low) / 12),
        lambda low, high: low <= high,
        "low below high",
    ),
    "choice": InitialFamily(
        CHOICE,
        _choice_moments,
        lambda _, weights: min(weights) >= 0 and sum(weights) > 0,
        "weights not negative, and not all zero",
    ),
}


def initial_family(name: str) -> InitialFamily:
    if name not in INITIAL:
        raise InputError(f"this pfsgd knows no initial distribution {name!r}; upgrade pfsgd")
    return INITIAL[name]


def moments_of(states: Sequence[Initial]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and the covariance of the states at time zero."""
    mean, covariance = np.zeros(len(states)), np.zeros((len(states), len(states)))
    for j, (name, arguments) in enumerate(states):
        with np.errstate(all="ignore"):
            mean[j], *row = initial_family(name).moments(*arguments)
        covariance[j, j + 1 - len(row) : j + 1] = covariance[j + 1 - len(row) : j + 1, j] = row
    return mean, covariance


def check_initial(names: Sequence[str], states: Sequence[Initial]) -> None:
    for name, (kind, arguments) in zip(names, states, strict=True):
        finite, family = np.isfinite(np.hstack(arguments)).all(), initial_family(kind)
        if not (finite and family.is_valid(*arguments)):
            shown = ", ".join(str(np.asarray(argument).tolist()) for argument in arguments)
            raise InputError(
                f"with these parameters, state {name!r} starts as {kind}({shown}); "
                f"it needs {family.need if finite else 'finite numbers'}"
            )
    joint = [j for j, (kind, _) in enumerate(states) if kind == "multivariate_normal"]
    if joint and not is_covariance(moments_of(states)[1][np.ix_(joint, joint)]):
        raise InputError(
            "with these parameters, the covariance of an initial multivariate_normal is not "
            "positive semi-definite; keep each correlation between -1 and 1"
        )


def is_covariance(matrix: Any, definite: bool = False) -> bool:
    """Whether a symmetric matrix is positive semi-definite, to rounding and in any units."""
    unit = np.sqrt(abs(np.diagonal(matrix)))
    unit[unit == 0] = 1e-100  # so that any covariance with a constant shows
    least = np.linalg.eigvalsh(matrix / unit / unit[:, None])[0]
    return bool(least > (1e-14 if definite else -1e-9))
