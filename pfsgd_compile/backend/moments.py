"""What fitting needs of each distribution: an initial state's moments, and a sensor's score."""

import math
from collections.abc import Callable, Sequence

from pfsgd_compile.frontend.distributions import JOINT
from pfsgd_compile.graph import ZERO, Builder, Node, total

f = Builder()

# Beyond these turns a wrapped normal has no weight, for any spread that tells angles apart.
_TURNS = range(-4, 5)


def _choice(*arguments: Node) -> tuple[Node, Node]:
    values, weights = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]

    def mean(terms: Sequence[Node]) -> Node:
        return total(w * term for w, term in zip(weights, terms, strict=True)) / total(weights)

    return mean(values), mean([f.pow(value - mean(values), 2) for value in values])


def _lognormal(mu: Node, sigma: Node) -> tuple[Node, Node]:
    mean = f.exp(mu + sigma * sigma / 2)
    return mean, mean * mean * f.expm1(sigma * sigma)


# The mean and the variance, from the arguments.
MOMENTS: dict[str, Callable[..., tuple[Node, Node]]] = {
    "fixed": lambda value: (value, ZERO),
    "normal": lambda mean, std: (mean, std * std),
    "uniform": lambda low, high: ((low + high) / 2, f.pow(high - low, 2) / 12),
    "lognormal": _lognormal,
    "choice": _choice,
    JOINT: lambda mean, *row: (mean, row[-1]),
}


def _normal(miss: Node, std: Node) -> tuple[Node, Node]:
    return miss / (std * std), (f.pow(miss / std, 2) - 1) / std


def _wrapped_normal(y: Node, angle: Node, std: Node) -> tuple[Node, ...]:
    nearest = f.wrap(y - angle)
    misses = [nearest + math.tau * turns for turns in _TURNS]
    weights = [f.exp((nearest * nearest - miss * miss) / (2 * std * std)) for miss in misses]
    return tuple(
        total(w * _normal(miss, std)[k] for w, miss in zip(weights, misses, strict=True))
        / total(weights)
        for k in range(2)
    )


def _student_t(y: Node, df: Node, location: Node, scale: Node) -> tuple[Node, ...]:
    z = (y - location) / scale
    weight = (df + 1) / (df + z * z)
    by_df = f.digamma((df + 1) / 2) - f.digamma(df / 2) - f.log1p(z * z / df)
    return (by_df + (weight * z * z - 1) / df) / 2, weight * z / scale, (weight * z * z - 1) / scale


def _per(count: Node, rate: Node) -> Node:
    """count / rate, which is zero where nothing was counted."""
    return f.where(f.eq(count, 0), 0, count / rate)


def _negative_binomial(y: Node, mean: Node, size: Node) -> tuple[Node, ...]:
    by_size = f.digamma(y + size) - f.digamma(size) - f.log1p(mean / size)
    return _per(y, mean) - (y + size) / (mean + size), by_size + (mean - y) / (mean + size)


def _binomial(y: Node, n: Node, p: Node) -> tuple[Node, ...]:
    return f.digamma(n + 1) - f.digamma(n - y + 1) + f.log1p(-p), _per(y, p) - _per(n - y, 1 - p)


# The slope of the log density by each argument, from the reading and the arguments.
SCORES: dict[str, Callable[..., tuple[Node, ...]]] = {
    "normal": lambda y, mean, std: _normal(y - mean, std),
    "lognormal": lambda y, mu, sigma: _normal(f.log(y) - mu, sigma),
    "wrapped_normal": _wrapped_normal,
    "student_t": _student_t,
    "poisson": lambda y, rate: (_per(y, rate) - 1,),
    "negative_binomial": _negative_binomial,
    "binomial": _binomial,
    "bernoulli": lambda y, p: (_per(y, p) - _per(1 - y, 1 - p),),
    "gamma": lambda y, shape, rate: (f.log(rate * y) - f.digamma(shape), shape / rate - y),
    "laplace": lambda y, at, scale: (f.sign(y - at) / scale, (f.abs(y - at) / scale - 1) / scale),
}
