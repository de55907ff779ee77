"""The distributions of initial states and of measurements, and what their arguments must be."""

from collections.abc import Sequence
from typing import NamedTuple


class Distribution(NamedTuple):
    arguments: tuple[str, ...]
    positive: tuple[str, ...] = ()


_NORMAL = Distribution(("mean", "std"), ("std",))
INITIAL = {
    "normal": _NORMAL,
    "uniform": Distribution(("low", "high")),
    "lognormal": Distribution(("mu", "sigma"), ("sigma",)),
    "choice": Distribution(("[values]", "[weights]")),
}
SENSORS = {
    "normal": _NORMAL,
    "wrapped_normal": Distribution(("angle", "std"), ("std",)),
    "student_t": Distribution(("df", "location", "scale"), ("df", "scale")),
    "poisson": Distribution(("rate",)),
}
DISTRIBUTIONS = INITIAL | SENSORS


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
    if name == "poisson" and known and known[0] < 0:
        return Fault(0, f"the rate of `poisson` is {known[0]:g}", "a rate cannot be negative")
    distribution = DISTRIBUTIONS[name]
    for position, (label, value) in enumerate(zip(distribution.arguments, values, strict=True)):
        if label in distribution.positive and value is not None and value <= 0:
            message = f"the {label} of `{name}` must be positive, but it is {value:g}"
            return Fault(position, message, "use a number above zero, however small")
    return None
