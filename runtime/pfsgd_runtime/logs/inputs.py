"""Give a model its inputs from a table, and say where a series falls short."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.errors import InputError, warn_of
from pfsgd_runtime.logs.reading import read_inputs
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.inputs import AnyModel, with_forecast
from pfsgd_runtime.model.series import MARGIN, Array, Series

_EVEN = 0.1  # rows are evenly spaced to this share of a gap, which allows for months and for jitter


def with_inputs(model: AnyModel, inputs: Any, until: float | None = None) -> AnyModel:
    """The model with a table's series, which must last `until` that time, or else the horizon.

    The table is a path, a frame or a mapping. In a mapping, one number is a constant.
    """
    if inputs is None:
        return model
    if isinstance(inputs, Mapping):
        constants = {name: value for name, value in inputs.items() if _is_number(value)}
        model = with_forecast(model, 0, constants)
        inputs = {name: value for name, value in inputs.items() if name not in constants}
        if not inputs:
            return model
    t, table, notes = read_inputs(model, inputs)
    series, warnings = {}, list(notes)
    for name, values in zip(model.inputs, table.T, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.diff(t[rows], append=np.inf) > 0]  # of two at one time, the later stands
        if len(rows):
            series[name] = Series(t[rows], values[rows])
            warnings += _gaps(model, name, t[rows], model.horizon if until is None else until)
    warn_of(warnings)
    return model._with_series(series)


def _gaps(model: Model, name: str, t: Array, end: float) -> Iterator[str]:
    """Samples that stop early have been cut short. A few uneven rows may be a list of changes."""
    if t[0] > MARGIN * model.dt:
        late = f"the series of the input {name!r} starts at t = {t[0]:.6g}"
        fix = "add a row at t = 0, or set log.start"
        if name in model._undefaulted:
            raise InputError(f"{late}; {fix}")
        yield f"{late}, so its default is used until then; {fix}"
    gaps = np.diff(t)
    reach = t[-1] + (gaps[-1] if len(gaps) else model.dt)
    if reach >= end - MARGIN * model.dt:
        return
    short = f"the series of the input {name!r} has its last row at t = {t[-1]:.6g}"
    short += f", short of the end at t = {end:.6g}"
    spacing = np.median(gaps) if len(gaps) > 1 else model.dt
    if len(gaps) and np.mean(abs(gaps - spacing) <= _EVEN * spacing) > 0.5:
        fix = "add rows, or shorten time.horizon; a last row at the end holds the value until then"
        raise InputError(f"{short}; {fix}")
    yield f"{short}, so that value is held; add a row at the end to say so"


def _is_number(value: Any) -> bool:
    return np.isscalar(value) and not isinstance(value, str)
