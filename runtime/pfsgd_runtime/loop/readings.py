"""Check what a user hands to `Controller.observe`, and lay it out for compiled code."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.distributions import sensor_family
from pfsgd_runtime.distributions.family import REALS
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, View
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import unknown


def _is_huge(number: Any) -> bool:
    """Infinite, or a whole number too large for a float. NaN is not."""
    try:
        return math.isinf(number)
    except OverflowError:
        return True


class _Slots:
    """Values by name: a scalar's, a vector's as a whole, or a part's such as `y[0]`."""

    def __init__(self, kind: str, names: tuple[str, ...]) -> None:
        self.kind, self.names, self.values = kind, names, np.zeros(len(names))
        self.places: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            for key in {name, name.partition("[")[0]}:
                self.places.setdefault(key, []).append(place)

    def fill(self, given: Any) -> None:
        """Overwrite the values that are given, from a mapping or in the order of the file."""
        if not hasattr(given, "items"):
            self._put(f"the {self.kind}", given, range(len(self.names)))
            return
        filled: set[int] = set()
        for name, value in given.items():
            if (places := self.places.get(name)) is None:
                raise unknown(self.kind, name, sorted(self.places))
            if not filled.isdisjoint(places):
                raise InputError(f"{name!r} is given both whole and in parts; give it once")
            filled.update(places)
            self._put(f"{self.kind} {name!r}", value, places)

    def _put(self, what: str, value: Any, places: Any) -> None:
        if value is None:
            parts: list[Any] = [None] * len(places)
        else:
            parts = [value] if isinstance(value, float) else list(np.array(value, object).flat)
        if len(parts) != len(places):
            expected = ", ".join(self.names[place] for place in places) or "none"
            raise InputError(f"{what} has {len(parts)} values; give {len(places)} ({expected})")
        for place, part in zip(places, parts, strict=True):
            is_number = isinstance(part, float | numbers.Real) and not _is_huge(part)
            if not is_number and part is not None:
                missing = ", or None if it is missing" * (self.kind == "observation")
                raise InputError(f"{what} is {part!r}; give a finite number{missing}")
            self.values[place] = math.nan if part is None else part


class Readings:
    """`views` are the applied control and the measurement of the last `take`."""

    def __init__(self, model: Model) -> None:
        self._applied = _Slots("control", model.controls)
        self._measured = _Slots("observation", model.observations)
        supports = enumerate(sensor_family(s.distribution).support for s in model._layout.sensors)
        self._limited = [(place, support) for place, support in supports if support is not REALS]
        self.views: Any = View(self._applied.values, Floats), View(self._measured.values, Floats)

    def take(
        self, measurement: Mapping[str, Any] | Any, control: Any, chosen: Array | None
    ) -> None:
        """A control that `control` leaves out was applied as `chosen`."""
        applied, measured = self._applied, self._measured
        measured.values[:] = math.nan
        measured.fill(measurement)
        for place, support in self._limited:
            if support.excludes(value := measured.values[place]):
                name = measured.names[place]
                raise InputError(f"observation {name!r} is {value}; {support.advice}")
        applied.values[:] = math.nan if chosen is None else chosen
        if control is not None:
            applied.fill(control)
            if (absent := np.isnan(applied.values)).any():
                name = applied.names[absent.argmax()]
                raise InputError(f"control {name!r} has no value; give the number that was applied")
