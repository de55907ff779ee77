"""A study as it was read: models, formulas and figures, with no file syntax left."""

import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pfsgd_runtime.model import Model
from pfsgd_runtime.model.inputs import series_as_data

REDUCTIONS = ("mean", "rms", "integral", "first", "final", "min", "max")
TOTALS = ("cost", "iterations", "path_steps")  # of a run; a formula calls them `run.cost` and so on


@dataclass(frozen=True)
class Loop:
    """A closed loop with every setting fixed."""

    model: Model
    feedback: str
    plant: Mapping[str, Any]
    identity: str  # a digest of the problem and its settings, which comments and layout leave alone

    @functools.cached_property
    def inputs_digest(self) -> str:
        return hashlib.sha256(json.dumps(series_as_data(self.model)).encode()).hexdigest()


@dataclass(frozen=True)
class Replay:
    """Another filter, run on the measurements and controls of a point's own runs."""

    particles: int


@dataclass(frozen=True)
class Formula:
    """An expression of named series, each of which broadcasts to [run, time]."""

    shape: tuple[int, ...]
    elements: tuple[str, ...]  # what to call each in a figure
    inputs: tuple[str, ...]
    evaluate: Callable[[Mapping[str, Any]], list[Any]]  # one result for each element


@dataclass(frozen=True)
class Metric:
    """One number for each run: a formula, reduced over time."""

    reduction: str
    formula: Formula


@dataclass(frozen=True)
class Point:
    """One place on the grid."""

    coordinates: Mapping[str, Any]  # its value on each axis
    derived: Mapping[str, Any]  # the settings that are expressions of those
    loop: Loop
    references: Mapping[str, Loop | Replay]
    metrics: Mapping[str, Metric]
    curves: Mapping[str, Mapping[str, Formula]]  # by figure, then by label

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.coordinates, **self.derived}


@dataclass(frozen=True)
class Trend:
    """A figure of metrics against a setting or another metric."""

    name: str
    title: str
    x: str
    along: str  # the axis of the grid that each line follows
    metrics: tuple[str, ...]
    slope: float | None = None  # of a guide line


@dataclass(frozen=True)
class Trace:
    """A figure of one run at the last point: its curves against time, or in the plane."""

    name: str
    title: str
    kind: Literal["series", "plane"]


@dataclass(frozen=True)
class Study:
    name: str
    description: str
    runs: int
    seed: int
    points: tuple[Point, ...]
    figures: tuple[Trend | Trace, ...]


def shown(value: Any) -> str:
    """A setting's value, as it would be typed."""
    if value is None:
        return "default"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def label(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in settings.items())
