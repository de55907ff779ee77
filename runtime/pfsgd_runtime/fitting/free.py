"""The free parameters, as one vector of coordinates that have no bounds and no units.

A coordinate is the logarithm of the distance to a bound, or the logit between two. With no bound
it is asinh(value / size): even near zero, and a logarithm far from it. So a step of 1 is always a
sizeable change and never an absurd one.
"""

import copy
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats
from pfsgd_runtime.settings import unknown

_SHORT_OF_ZERO = 1e-3  # of a value that is already too small to matter
_INSIDE = 1e-2  # a start on a bound moves in by this share of the range, or of the bound's size


class Element(NamedTuple):
    """One number to be fitted."""

    name: str  # such as `A[0,1]`
    parameter: str
    place: tuple[int, ...]
    key: str  # what was freed: the parameter, or this element alone
    low: float
    high: float


class FreeParameters:
    def __init__(self, model: Model, free: Any) -> None:
        self.model = model
        found = {e.name: e for key, b in _asked(model, free) for e in _elements(model, key, b)}
        self.elements = list(found.values())
        self.names = list(found)
        self.low, self.high = (np.array([e[k] for e in self.elements], float) for k in (4, 5))
        start = np.array(
            [np.asarray(model.parameters[e.parameter])[e.place] for e in self.elements]
        )
        for element, value in zip(self.elements, start, strict=True):
            if not element.low <= value <= element.high or element.low == element.high:
                raise InputError(
                    f"{element.name!r} starts at {value:g}, and its bounds for fitting are "
                    f"{element.low:g} and {element.high:g}; start it between two different bounds"
                )
        self.has_low, self.has_high = np.isfinite(self.low), np.isfinite(self.high)
        self._size = np.where(start == 0, 1.0, np.abs(start))
        self._lowest = self.low.copy()
        self._both = self.has_low & self.has_high
        inset = _INSIDE * np.where(self._both, self.high - self.low, self._size)
        self.start = self.coordinates(
            start + inset * (start == self.low) - inset * (start == self.high)
        )

    def _by_kind(self, both: Floats, low: Floats, high: Floats, neither: Floats) -> Floats:
        one = np.where(self.has_low, low, np.where(self.has_high, high, neither))
        return np.where(self._both, both, one)

    def coordinates(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            above, below = np.log(values - self.low), -np.log(self.high - values)
            return self._by_kind(above + below, above, below, np.arcsinh(values / self._size))

    def values(self, z: Floats) -> Floats:
        """A coordinate of minus or plus infinity is on that bound."""
        with np.errstate(all="ignore"):
            up, down, width = np.exp(z), np.exp(-z), self.high - self.low
            both = np.where(z < 0, self.low + width / (1 + down), self.high - width / (1 + up))
            values = self._by_kind(both, self.low + up, self.high - down, self._size * np.sinh(z))
        return np.where(z == -np.inf, self._lowest, values)

    def slopes(self, z: Floats) -> Floats:
        """Of each value by its coordinate."""
        with np.errstate(all="ignore"):
            up, down = np.exp(z), np.exp(-z)
            both = (self.high - self.low) / (2 + up + down)
            return self._by_kind(both, up, down, self._size * np.cosh(z))

    def on_nearer_bound(self, k: int, z: Floats, spreads: Collection[int]) -> Floats:
        """z with coordinate k on a bound. A sensor's spread stops just short of zero."""
        is_k = np.arange(len(z)) == k
        if self.has_high[k] and (not self.has_low[k] or z[k] > 0):
            return np.where(is_k, np.inf, z)
        if k in spreads and self.low[k] == 0:
            self._lowest[k] = _SHORT_OF_ZERO * self.values(z)[k]
        return np.where(is_k, -np.inf, z)

    def with_model(self, model: Model) -> "FreeParameters":
        other = copy.copy(self)
        other.model = model
        return other

    def model_at(self, z: Floats) -> Model:
        """Raises InputError if the model does not allow these values."""
        return self.model.with_settings(self.parameters_at(z))

    def allows(self, z: Floats) -> bool:
        try:
            self.model_at(z)
        except InputError:
            return False
        return True

    def unchecked_model_at(self, z: Floats) -> Model:
        """Good only for its parameters and tables. On a short log the checks outlast the filter."""
        model, given = copy.copy(self.model), self.model._settings
        values = {key: np.array(value)[()] for key, value in given.items() if "." not in key}
        with np.errstate(all="ignore"):
            model.parameters = model._module.parameters(values | self.parameters_at(z))
        return model

    def parameters_at(self, z: Floats) -> dict[str, Any]:
        names = dict.fromkeys(element.parameter for element in self.elements)
        values = {name: np.array(self.model.parameters[name], float) for name in names}
        for element, value in zip(self.elements, self.values(z), strict=True):
            values[element.parameter][element.place] = value
        return {name: value[()] for name, value in values.items()}

    def by_name(self, numbers: Floats) -> dict[str, Any]:
        """A number for each element, as a float or an array for each name that was freed."""
        found: dict[str, Any] = {}
        for element, number in zip(self.elements, numbers.tolist(), strict=True):
            if element.key == element.name:
                found[element.key] = number
            else:
                shape = np.shape(self.model.parameters[element.parameter])
                found.setdefault(element.key, np.zeros(shape))[element.place] = number
        return found


def _asked(model: Model, free: Any) -> list[tuple[str, Any]]:
    """Each name, and its bounds if they were given with it."""
    if free is None:
        free = list(model.free)
    elif isinstance(free, str):
        free = [name for name in re.split(r",(?![^\[]*\])", free) if name.strip()]
    if not isinstance(free, Iterable):
        raise InputError(f"free is {free!r}; give the names of parameters, as in ['a', 'b']")
    pairs = free.items() if isinstance(free, Mapping) else ((name, None) for name in free)
    asked = [("".join(str(name).split()), bounds) for name, bounds in pairs]
    if not asked:
        raise InputError(
            "no parameter is free; list some in the file's `fit` section, or name them with "
            "--free a,b (free= in Python)"
        )
    return asked


def _elements(model: Model, key: str, bounds: Any) -> list[Element]:
    parameter = key.partition("[")[0]
    if parameter in model.states:
        raise InputError(
            f"{parameter!r} is a state; to fit its initial value, make that a parameter and free it"
        )
    if parameter not in model.parameters:
        raise unknown("parameter", parameter, model.parameters)
    shape = np.shape(model.parameters[parameter])
    low, high = _bounds(model, parameter, bounds, shape)
    names = {
        parameter + f"[{','.join(map(str, place))}]" * bool(place): place
        for place in itertools.product(*map(range, shape))
    }
    if key != parameter and key not in names:
        raise InputError(f"{parameter!r} has no element {key!r}; its last is {[*names][-1]!r}")
    return [
        Element(name, parameter, place, key, low[place], high[place])
        for name, place in names.items()
        if key in (parameter, name)
    ]


def _bounds(model: Model, name: str, given: Any, shape: tuple[int, ...]) -> list[Floats]:
    """Those given, or else those of the file's `fit` section."""
    if given is None:
        given = {"min": own.min, "max": own.max} if (own := model.free.get(name)) else {}
    try:
        if set(given.keys()) <= {"min", "max"}:
            sides = (("min", -math.inf), ("max", math.inf))
            limits = (none if given.get(key) is None else given[key] for key, none in sides)
            return [np.broadcast_to(np.asarray(limit, float), shape) for limit in limits]
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(f"the bounds of {name!r} are {given!r}; write them as {{'min': 0, 'max': 1}}")
