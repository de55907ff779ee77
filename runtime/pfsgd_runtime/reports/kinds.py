"""The fields that reports read from each kind of result.

A result draws and tabulates itself through this folder, which therefore cannot import its class.
`isinstance` tells the kinds apart by these fields.
"""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.model import Model

Array = NDArray[np.float64]


class Reportable(Protocol):
    @property
    def model(self) -> Model: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...


@runtime_checkable
class Planned(Reportable, Protocol):
    iterations: int
    t: Array
    controls: Array
    states: Array
    spreads: Array
    gains: Array | None
    reference: Array | None
    constraints: dict[str, Any]


@runtime_checkable
class Simulated(Reportable, Protocol):
    cost: float
    costs: Array
    numbers: NDArray[np.int64]
    runs: Sequence[Any]
    violations: dict[str, Array]
    t: Array
    controls: Array
    states: Array


@runtime_checkable
class Filtered(Reportable, Protocol):
    log_likelihood: float
    smoothed: bool
    t: Array
    mean: Array
    std: Array
    quantiles: Array
    levels: tuple[float, ...]
    ess: Array
