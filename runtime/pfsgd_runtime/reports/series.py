"""A result's time series, under the keys that JSON, CSV files and frames all use."""

from typing import NamedTuple

import numpy as np

from pfsgd_runtime.reports.kinds import Array, Filtered, Planned, Reportable, Simulated


class Series(NamedTuple):
    t: Array  # (rows,)
    names: tuple[str, ...]
    values: Array  # (rows, names)

    def columns(self) -> dict[str, Array]:
        return dict(zip(self.names, self.values.T, strict=True))


def series_of(result: Reportable) -> dict[str, Series]:
    """A control stands at the time when it starts, and a measurement at the time it is taken."""
    if isinstance(result, Planned):
        return _of_plan(result)
    if isinstance(result, Simulated):
        return _of_first_run(result)
    if isinstance(result, Filtered):
        return _of_filter(result)
    raise TypeError(f"{type(result).__name__} has no series")


def _of_plan(plan: Planned) -> dict[str, Series]:
    series = {
        "controls": Series(plan.t[:-1], plan.model.controls, plan.controls),
        "states": Series(plan.t, plan.model.states, plan.states),
        "spreads": Series(plan.t, plan.model.states, plan.spreads),
    }
    if plan.gains is not None and plan.reference is not None:
        names = tuple(f"{u} by {x}" for u in plan.model.controls for x in plan.model.states)
        series["reference"] = Series(plan.t[:-1], plan.model.states, plan.reference)
        series["gains"] = Series(plan.t[:-1], names, plan.gains.reshape(len(plan.gains), -1))
    return series


def _of_first_run(simulation: Simulated) -> dict[str, Series]:
    model, run = simulation.model, simulation.runs[0]
    series = {
        "states": Series(run.t, model.states, run.states),
        "estimates": Series(run.t, model.states, run.estimates),
        "spreads": Series(run.t, model.states, run.spreads),
        "controls": Series(run.t[:-1], model.controls, run.controls),
        "observations": Series(run.t[1:], model.observations, run.observations),
        "ess": Series(run.t[1:], ("ess",), run.ess[:, None]),
    }
    if shares := simulation.violations:  # of all the runs
        series["violations"] = Series(run.t[1:], tuple(shares), np.column_stack([*shares.values()]))
    return series


def _of_filter(result: Filtered) -> dict[str, Series]:
    states = result.model.states
    names = tuple(f"{name} {level:.0%}" for name in states for level in result.levels)
    quantiles = np.swapaxes(result.quantiles, 1, 2).reshape(len(result.t), len(names))
    return {
        "mean": Series(result.t, states, result.mean),
        "std": Series(result.t, states, result.std),
        "quantiles": Series(result.t, names, quantiles),
        "ess": Series(result.t, ("ess",), result.ess[:, None]),
    }
