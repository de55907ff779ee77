"""`read_log` and `read_inputs`: any table, as rows in the model's own time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.distributions import sensor_family
from pfsgd_runtime.distributions.family import COUNTS, REALS
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.logs.chunks import Chunk, read_chunks
from pfsgd_runtime.logs.columns import Wanted
from pfsgd_runtime.logs.messages import log_lines, shown
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.inputs import lacking_inputs
from pfsgd_runtime.model.log_format import SECONDS
from pfsgd_runtime.native import Floats

MAX_GAP = 10**6  # of the model's steps, between two rows


class Rows(NamedTuple):
    """Some consecutive rows of a log. Each ends an interval, which began at the row before or 0."""

    t: Floats  # (R,), since the start, in the model's unit
    ends: Floats  # (R,), the same in steps: a whole number where the row is on the model's grid
    y: Floats  # (R, observations), NaN where missing
    u: Floats  # (R, controls), held over the interval
    inputs: Mapping[str, Floats]  # (R,) for each input that the log has, held over the interval
    sensor_inputs: Mapping[str, Floats]  # the same at the row's own time
    path: str  # empty for data in memory
    rows: Sequence[int]  # lines of the file, or places in the arrays from 1
    done: float  # the fraction of the log that has been read
    warnings: tuple[str, ...]  # none is given twice


def read_log(model: Model, data: Any) -> Iterator[Rows]:
    """Read a path, a frame or a mapping as a stream. It yields at least once, or raises."""
    names = (*model.observations, *model.controls, *model.inputs)
    needed = set(model.required_inputs) & set(lacking_inputs(model))
    optional = frozenset(model.inputs) - needed
    elsewhere = frozenset((*model._series, *model._layout.planning_inputs))
    wanted = Wanted(model.log, names, optional, True, bool(model.controls), elsewhere)
    sensors, controls = len(model.observations), len(model.controls)
    before: Chunk | None = None
    for chunk in read_chunks(model, wanted, data):
        _check_times(model, chunk, before)
        _check_readings(model, chunk)
        held = _held(model, chunk, before)
        given = {n: k for k, n in enumerate(model.inputs, controls) if n in chunk.columns.places}
        own = np.where(np.isnan(chunk.values[:, sensors:]), held, chunk.values[:, sensors:])
        yield Rows(
            chunk.t,
            chunk.ends,
            chunk.values[:, :sensors].copy(),
            held[:, :controls].copy(),
            {name: held[:, k].copy() for name, k in given.items()},
            {name: own[:, k].copy() for name, k in given.items()},
            chunk.path,
            chunk.rows,
            chunk.done,
            chunk.warnings + (() if before else tuple(_first_doubts(model, chunk))),
        )
        before = chunk


def read_inputs(model: Model, data: Any) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Each row's time, its inputs with NaN for those not given, and any warnings."""
    if not model.inputs:
        raise InputError("the problem has no inputs; declare them in its `inputs` section")
    wanted = Wanted(model.log, model.inputs, frozenset(model.inputs), is_log=False)
    chunks = list(read_chunks(model, wanted, data))
    t = np.concatenate([c.ends * model.horizon / model.steps for c in chunks])
    warnings = [text for chunk in chunks for text in chunk.warnings]
    return t, np.vstack([c.values for c in chunks]), (*warnings, *_near_misses(model, chunks[0]))


def _check_times(model: Model, chunk: Chunk, before: Chunk | None) -> None:
    notes = {"start": "or the time in the log at which t = 0", "unit": "its units in t = 1"}
    fix = f"to start at the first row, {log_lines(notes, start='first')}"
    chunk.refuse_time(chunk.ends < 0, f"the time {{}} is before the start at 0; {fix}")
    gaps = np.diff(chunk.ends, prepend=before.ends[-1] if before else 0.0)
    far = f"the time {{}} is over {MAX_GAP:,} steps of {model.dt:.6g} after the"
    if not before:
        chunk.refuse_time(gaps[:1] > MAX_GAP, f"{far} start; subtract the start, or {fix}")
    chunk.refuse_time(gaps > MAX_GAP, f"{far} one before; correct it, or check log.unit")
    if model.is_discrete:
        reason = f"the time {{}} is no whole number of steps of {model.dt:.6g}"
        fix = "a discrete-time model has no state between them. Check log.unit and log.start"
        chunk.refuse_time(chunk.ends != chunk.ends.round(), f"{reason}; {fix}")


def _check_readings(model: Model, chunk: Chunk) -> None:
    y = chunk.values[:, : len(model.observations)]
    supports = [sensor_family(sensor.distribution).support for sensor in model._layout.sensors]
    counts = np.array([support.contains is COUNTS.contains for support in supports], bool)
    fix = "give a whole number, 0 or more, or list it in log.missing if it marks a missing value"
    chunk.refuse(counts & (y < 0), 0, f"the count {{}} is negative; {fix}")
    chunk.refuse(counts & (abs(y - y.round()) > 1e-6), 0, f"the count {{}} is not whole; {fix}")
    for support in dict.fromkeys(
        each
        for each, is_count in zip(supports, counts, strict=True)
        if not is_count and each is not REALS
    ):
        wrong = np.array([each is support for each in supports]) & support.excludes(y)
        chunk.refuse(wrong, 0, f"the sensor cannot read {{}}; {support.advice}")


def _held(model: Model, chunk: Chunk, before: Chunk | None) -> Floats:
    """The controls and inputs over the interval that each row ends."""
    first, names = len(model.observations), chunk.columns.wanted.names
    values = chunk.values[:, first:]
    previous = before.values[-1, first:] if before else values[0]
    gaps = np.diff(chunk.ends, prepend=before.ends[-1] if before else 0.0)
    # Of several rows at one time, the first may speak for all.
    for row in np.flatnonzero((gaps == 0) & np.isnan(values).any(axis=1)):
        np.copyto(values[row], values[row - 1] if row else previous, where=np.isnan(values[row]))
    is_after = model.log.controls == "after"
    held = np.vstack([previous, values[:-1]]) if is_after else values.copy()
    # A row at the start with no reading only marks the start.
    is_idle = (chunk.ends == 0) & np.isnan(chunk.values[:, :first]).all(axis=1)
    is_read = np.array([name in chunk.columns.places for name in names[first:]], bool)
    held[is_idle[:, None] & np.isnan(held) & is_read] = 0.0
    absent = np.isnan(held) & is_read
    if absent.any():
        is_input = np.argwhere(absent)[0, 1] >= len(model.controls)
        reason = f"the {'input' if is_input else 'control'} is missing; give the value that held "
        reason += "from each row on" if is_after else "just before each row"
        if is_after:  # the fault lies in the row before
            if before:
                before.refuse(absent[0] & (before.ends[:, None] == before.ends[-1]), first, reason)
            absent = np.isnan(values) & is_read
        chunk.refuse(absent, first, reason)
    return held


def _first_doubts(model: Model, chunk: Chunk) -> Iterator[str]:
    yield from _near_misses(model, chunk)
    layout, has_series = model.log, any(len(each.t) > 1 for each in model._series.values())
    if has_series and (
        layout.start == "first" or (layout.start is None and layout.unit in SECONDS)
    ):
        yield (
            "the log and the table of inputs each start at their own first row; "
            "to align them by their times, give log.start a value"
        )
    has_held = len(chunk.columns.places) > len(model.observations)
    if model.log.controls == "after" and has_held and chunk.ends[0] > 0:
        yield (
            f"{chunk.path or 'the log'} has no controls or inputs before its first row, at "
            f"t = {chunk.t[0]:.6g}, so that row's are used from t = 0. "
            f"To start at the first row, {log_lines(start='first')}"
        )


def _near_misses(model: Model, chunk: Chunk) -> Iterator[str]:
    columns = chunk.columns
    for name in model.inputs:
        if (
            name not in (*columns.places, *model._series)
            and (place := columns.near(name)) is not None
        ):
            yield (
                f"{chunk.path or 'the table'} has no column for the input {name!r}; "
                f"if {shown(columns.name(place))} is it, "
                f"{log_lines(columns={name: columns.key(place)})}"
            )
