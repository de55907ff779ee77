"""Give a model its inputs as a forecast, and save and restore them."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from pfsgd_runtime.errors import InputError, warn_of
from pfsgd_runtime.model.model import Model
from pfsgd_runtime.model.series import Array, Series
from pfsgd_runtime.settings import unknown

AnyModel = TypeVar("AnyModel", bound=Model)


def with_forecast(model: AnyModel, step: int, inputs: Any) -> AnyModel:
    """The model with one value for each step from this one. Inputs left out keep their series."""
    if not isinstance(inputs, Mapping) and not hasattr(inputs, "items"):
        example = f"{{{(*model.inputs, 'name')[0]!r}: values}}"
        raise InputError(f"inputs is a {type(inputs).__name__}; give a mapping, as in {example}")
    series = {}
    for name, values in _columns(model, inputs):
        t = (step + np.arange(len(values))) * model.horizon / model.steps
        t[0] = 0.0  # the past is never read, but a new controller starts by tabulating it
        series[name] = Series(t, values)
    return model._with_series(series)


def is_revision(old: Model, new: Model, step: int, count: int) -> bool:
    """Whether the inputs differ in these steps. A forecast that only rolls on is no news."""
    t = np.arange(step, step + count, dtype=np.float64) * new.dt
    return any(
        name not in old._series
        or not np.array_equal(old._series[name].at(t, new.dt), series.at(t, new.dt))
        for name, series in new._series.items()
    )


def lacking_inputs(model: Model) -> list[str]:
    """The inputs that have neither a series nor a default."""
    return [name for name in model._undefaulted if name not in model._series]


def logged_inputs(model: Model, t: Array) -> dict[str, Array]:
    """Each series as a log with rows at these grid times must hold it, to be read back the same."""
    layout, dt, columns = model._layout, np.full(len(t), model.dt), {}
    for name, series in model._series.items():
        read = series.at(t, dt)
        held = read if model.is_discrete else series.over(t, dt)
        if model.log.controls == "before":
            held = np.append(held[0], held[:-1])
        if name not in layout.dynamics_inputs:
            columns[name] = read if name in layout.sensor_inputs else held
        elif name not in layout.sensor_inputs or np.array_equal(read, held, equal_nan=True):
            columns[name] = held
        else:
            why = "a row cannot hold both its value over the step and the one that sensors read"
            warn_of([f"the log leaves out the input {name!r}, as {why}; filter it with --inputs"])
    return {name: columns[name] for name in model.inputs if name in columns}


def series_as_data(model: Model) -> dict[str, list[list[float]]]:
    """For JSON. `with_saved_series` undoes it."""
    return {name: [part.tolist() for part in series] for name, series in model._series.items()}


def with_saved_series(model: AnyModel, data: Mapping[str, Any]) -> AnyModel:
    for name in data.keys() - model.inputs:
        raise unknown("input", name, model.inputs)
    return model._with_series({name: Series(*np.array(v, np.float64)) for name, v in data.items()})


def _columns(model: Model, inputs: Any) -> Iterator[tuple[str, Array]]:
    """Each element's values. A vector takes one value, or a row for each step."""
    for name, given in inputs.items():
        elements = [each for each in model.inputs if name in (each, each.partition("[")[0])]
        if not elements:
            raise unknown("input", name, dict.fromkeys(e.partition("[")[0] for e in model.inputs))
        values = _numbers(name, given)
        if elements == [name]:
            values = values[..., None] if values.ndim < 2 else values
        elif not values.ndim or values.size == len(elements):
            values = np.broadcast_to(values.reshape(1, -1), (1, len(elements)))
        values = np.atleast_2d(values)
        if values[0].size != len(elements):
            wanted = "one number" if elements == [name] else f"{len(elements)} numbers"
            raise InputError(
                f"the input {name!r} has shape {np.shape(given)}; "
                f"give {wanted}, or that for each step from now"
            )
        yield from zip(elements, values.reshape(len(values), -1).T.copy(), strict=True)


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the input {name!r} is not made of numbers; give numbers") from None
    if not values.size or not np.isfinite(values).all():
        fault = "has a value that is missing or not finite" if values.size else "is empty"
        fix = "give finite numbers, or leave it out to keep what was last given"
        raise InputError(f"the input {name!r} {fault}; {fix}")
    return values
