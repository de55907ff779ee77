"""The families of distributions: what their arguments must be, and a Gaussian like each sensor.

This table is the compiler's one declaration of a family. The runtime's is in its `distributions`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pfsgd_compile.graph import Node, apply
from pfsgd_compile.operations import declare_density

JOINT = "multivariate_normal"

# Keeps the spread of a count, and its derivative, finite where the count is certain.
_LEAST_COUNT_VARIANCE = 1e-6


class Gaussian(NamedTuple):
    """A normal reading with the same Fisher information about its location as a sensor's.

    Kalman filters and feedback plans use it in the sensor's place.
    """

    location: Node
    spread: Node
    wraps: bool = False  # residuals are angles, to be taken between -pi and pi
    logarithmic: bool = False  # it describes the logarithm of the reading
    exact: bool = False  # it is the sensor's own distribution


class Family(NamedTuple):
    arguments: tuple[str, ...]
    positive: tuple[str, ...] = ()
    not_negative: tuple[str, ...] = ()
    probability: tuple[str, ...] = ()
    initial: bool = False  # an initial state can have it
    gaussian: Callable[..., Gaussian] | None = None  # from its arguments; a sensor can have it


def _count(mean: Node, variance: Node) -> Gaussian:
    return Gaussian(mean, apply("sqrt", apply("max", variance, _LEAST_COUNT_VARIANCE)))


def _student_t(df: Node, location: Node, scale: Node) -> Gaussian:
    return Gaussian(location, scale * apply("sqrt", (df + 3) / (df + 1)))


DISTRIBUTIONS = {
    "normal": Family(
        ("mean", "std"),
        positive=("std",),
        initial=True,
        gaussian=lambda mean, std: Gaussian(mean, std, exact=True),
    ),
    "uniform": Family(("low", "high"), initial=True),
    "lognormal": Family(
        ("mu", "sigma"),
        positive=("sigma",),
        initial=True,
        gaussian=lambda mu, sigma: Gaussian(mu, sigma, logarithmic=True),
    ),
    # Each part's arguments are its mean and its row of the covariance, as far as the diagonal.
    JOINT: Family(
        ("mean", "covariance"),
        initial=True,
        gaussian=lambda mean, *row: Gaussian(mean, apply("sqrt", row[-1])),
    ),
    "choice": Family(("[values]", "[weights]"), initial=True),
    "wrapped_normal": Family(
        ("angle", "std"),
        positive=("std",),
        gaussian=lambda angle, std: Gaussian(angle, std, wraps=True),
    ),
    "student_t": Family(("df", "location", "scale"), positive=("df", "scale"), gaussian=_student_t),
    "poisson": Family(("rate",), not_negative=("rate",), gaussian=lambda rate: _count(rate, rate)),
    "negative_binomial": Family(
        ("mean", "size"),
        positive=("size",),
        not_negative=("mean",),
        gaussian=lambda mean, size: _count(mean, mean + mean * mean / size),
    ),
    "binomial": Family(
        ("n", "p"),
        not_negative=("n",),
        probability=("p",),
        gaussian=lambda n, p: _count(n * p, n * p * (1 - p)),
    ),
    "bernoulli": Family(("p",), probability=("p",), gaussian=lambda p: _count(p, p * (1 - p))),
    "gamma": Family(
        ("shape", "rate"),
        positive=("shape", "rate"),
        gaussian=lambda shape, rate: Gaussian(shape / rate, apply("sqrt", shape) / rate),
    ),
    "laplace": Family(("location", "scale"), positive=("scale",), gaussian=Gaussian),
}
INITIAL = {name: family for name, family in DISTRIBUTIONS.items() if family.initial}
SENSORS = {name: family for name, family in DISTRIBUTIONS.items() if family.gaussian}
for _name, _family in SENSORS.items():
    if _name != JOINT:  # its parts are read as normals
        declare_density(_name, len(_family.arguments))


def stand_in(name: str, arguments: Sequence[Node]) -> Gaussian:
    """The Gaussian that stands for a sensor of this family, with these arguments."""
    gaussian = DISTRIBUTIONS[name].gaussian
    if gaussian is None:
        raise ValueError(f"{name} is not a sensor's distribution")
    return gaussian(*arguments)


def covariances(parts: Sequence[Any]) -> dict[tuple[int, int], Node]:
    """Of a problem's observations or states: each covariance (i, j), for j < i, that is given."""
    rows = [(i, part.arguments[1:-1]) for i, part in enumerate(parts) if part.distribution == JOINT]
    return {(i, j): entry for i, row in rows for j, entry in enumerate(row, i - len(row))}


class Fault(NamedTuple):
    argument: int
    message: str
    fix: str


def is_certain(name: str, values: Sequence[float | None]) -> bool:
    """Whether the distribution has shrunk to one point."""
    if name == "uniform":
        return values[0] == values[1]
    return name in ("normal", "lognormal") and values[1] == 0


def fault_in(name: str, values: Sequence[float | None]) -> Fault | None:
    """What is wrong with one element's arguments. Those that vary during a run are None."""
    known = [value for value in values if value is not None]
    if name == "choice":
        weights = known[len(known) // 2 :]
        if min(weights) < 0 or sum(weights) <= 0:
            return Fault(
                1, "the weights of `choice` are negative or all zero", "make them positive"
            )
        return None
    if name == "uniform" and not known[0] < known[1]:
        message = f"`uniform` needs low below high, but they are {known[0]:g} and {known[1]:g}"
        return Fault(0, message, "write uniform(low, high)")
    family = DISTRIBUTIONS[name]
    for position, (label, value) in enumerate(zip(family.arguments, values, strict=True)):
        if value is None:
            continue
        if label in family.positive and value <= 0:
            message = f"the {label} of `{name}` must be positive, but it is {value:g}"
            return Fault(position, message, "use a number above zero, however small")
        if label in family.not_negative and value < 0:
            message = f"the {label} of `{name}` is {value:g}"
            return Fault(position, message, f"a {label} cannot be negative")
        if label in family.probability and not 0 <= value <= 1:
            message = f"the {label} of `{name}` is {value:g}"
            return Fault(position, message, "a probability lies between 0 and 1")
    return None
