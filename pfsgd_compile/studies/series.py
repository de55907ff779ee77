"""The stored runs of one point and of its references, under the names that formulas use."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_compile.studies.description import TOTALS, Formula, Metric
from pfsgd_compile.studies.pieces import Piece, Records, decided
from pfsgd_runtime.model import Model
from pfsgd_runtime.results import Array


class Series:
    """One piece's runs. Each series broadcasts to [run, time], and is NaN for a run that failed."""

    def __init__(self, own: Piece, records: Records) -> None:
        model = decided(own.loop.model, records)
        self._runs, self._steps, self._dt = own.runs, model.steps, model.dt
        self.t = np.linspace(0, model.horizon, model.steps + 1)
        self._values: dict[str, Any] = {"t": self.t[None], "dt": np.full((1, 1), model.dt)}
        self._finished: dict[str, Any] = {}  # for each series, the runs that have it
        self._controls: set[str] = set()

    def add(self, prefix: str, piece: Piece, records: Records) -> None:
        model = decided(piece.loop.model, records)
        rows = records.arrays["number"] - self._runs.start
        finished = np.isin(np.arange(len(self._runs)), rows)
        for name, field, column in _columns(model):
            values = np.full((len(self._runs), 1 if field in TOTALS else self._steps + 1), np.nan)
            if field in records.arrays:
                recorded = (
                    records.arrays[field] if column is None else records.arrays[field][..., column]
                )
                values[rows] = _on_every_time(field, recorded, model)
            self._values[prefix + name], self._finished[prefix + name] = values, finished
        self._controls.update(prefix + name for name in model.controls)
        self._values.update({prefix + name: value for name, value in _parameters(model)})
        given = model._values_at(self.t, self._dt)
        self._values.update({prefix + name: given[name][None] for name in model.inputs})

    def finished(self, formula: Formula) -> Any:
        """Which runs have all that the formula needs. A run that failed itself has nothing."""
        needed = [self._finished[n] for n in ("run.cost", *formula.inputs) if n in self._finished]
        return np.all(needed, axis=0)

    def evaluate(self, formula: Formula) -> Array:
        """[element, run, time]. A formula that uses a control has no value at the final time."""
        times = self._steps + self._controls.isdisjoint(formula.inputs)
        inputs = {name: self._values[name][:, :times] for name in formula.inputs}
        shape = (len(self._runs), times)
        return np.array(
            [np.broadcast_to(value, shape) for value in formula.evaluate(inputs)], float
        )

    def measure(self, metric: Metric) -> Array:
        """One number for each run."""
        values = self.evaluate(metric.formula)
        with np.errstate(all="ignore"):
            reduced: Mapping[str, Any] = {
                # About the first value, so that a constant such as the run's cost stays exact.
                "mean": lambda: values[0, :, 0] + (values[0] - values[0, :, :1]).mean(axis=1),
                "rms": lambda: np.sqrt((values**2).sum(axis=0).mean(axis=1)),
                "integral": lambda: values[0, :, : self._steps].sum(axis=1) * self._dt,
                "first": lambda: values[0, :, 0],
                "final": lambda: values[0, :, -1],
                "min": lambda: values[0].min(axis=1),
                "max": lambda: values[0].max(axis=1),
            }
            return np.where(self.finished(metric.formula), reduced[metric.reduction](), np.nan)


def _columns(model: Model) -> Iterator[tuple[str, str, int | None]]:
    """Each series' name, the field of `Run` that holds it, and its column there."""
    for prefix, field in (("", "states"), ("estimate.", "estimates"), ("spread.", "spreads")):
        yield from ((prefix + name, field, i) for i, name in enumerate(model.states))
    yield from ((name, "controls", i) for i, name in enumerate(model.controls))
    yield from ((f"run.{field}", field, None) for field in (*TOTALS, "ess"))


def _on_every_time(field: str, recorded: Array, model: Model) -> Array:
    if field == "controls":
        return np.pad(recorded, ((0, 0), (0, 1)), constant_values=np.nan)
    if field == "ess":  # before any measurement, every particle counts
        return np.pad(recorded, ((0, 0), (1, 0)), constant_values=model.solver.particles)
    return recorded[:, None] if field in TOTALS else recorded


def _parameters(model: Model) -> Iterator[tuple[str, Array]]:
    for name, values in model.parameters.items():
        for index, value in np.ndenumerate(values):
            element = f"{name}[{','.join(map(str, index))}]" if index else name
            yield element, np.full((1, 1), value)
