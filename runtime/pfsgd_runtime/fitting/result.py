"""What `fit` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsgd_runtime.fitting.likelihood import Predictions
from pfsgd_runtime.model import Model


@dataclass(frozen=True, eq=False)
class Fit:
    """The parameters of greatest likelihood. `model` has them, and `warnings` each doubt."""

    estimates: Mapping[str, Any]  # by name: a float, or an array of the parameter's shape
    standard_errors: Mapping[str, Any]  # infinite if the data do not decide, and NaN on a bound
    log_likelihood: float
    log_likelihood_se: float  # its Monte Carlo error, which only particles have
    status: str
    method: str  # kalman, direct, particles or extended kalman
    iterations: int
    warnings: tuple[str, ...]
    model: Model = field(repr=False)
    predictions: Sequence[Predictions] = field(repr=False)  # one for each log

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def rows(self) -> Iterator[tuple[str, float, float]]:
        """The name, estimate and standard error of each element."""
        for name, values in self.estimates.items():
            errors = np.asarray(self.standard_errors[name])
            for place, value in np.ndenumerate(values):
                index = f"[{','.join(map(str, place))}]" if place else ""
                yield name + index, float(value), float(errors[place])

    def plot(self) -> Any:
        """A Matplotlib figure of the predictions over the data."""
        from pfsgd_runtime.fitting.figures import predictions_figure

        return predictions_figure(self.model, self.predictions)
