"""`filter_log`: estimate the state along a recorded log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsgd_runtime.errors import warn_of
from pfsgd_runtime.logs.quantiles import LEVELS
from pfsgd_runtime.logs.reading import read_log
from pfsgd_runtime.logs.replay import Replay
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native import Host
from pfsgd_runtime.results import Array, Result
from pfsgd_runtime.settings import checked_seed, thread_count

__all__ = ["FilterResult", "filter_log"]


@dataclass(frozen=True, eq=False)
class FilterResult(Result):
    """The belief after the measurement of each of a log's R rows."""

    log_likelihood: float  # of all the measurements, with every constant
    t: Array = field(repr=False)  # (R,)
    mean: Array = field(repr=False)  # (R, states)
    std: Array = field(repr=False)  # (R, states)
    quantiles: Array = field(repr=False)  # (R, levels, states)
    ess: Array = field(repr=False)  # (R,), the effective sample size
    levels: tuple[float, ...] = field(default=LEVELS, repr=False)


def filter_log(
    model: Model,
    data: Any,
    *,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    particles: int | None = None,
) -> FilterResult:
    """Filter a CSV file, a pandas frame, or a mapping from names to arrays.

    The log has a column for each observation and control, and optionally `t`. A row holds a
    measurement, with NaN for what is missing, and the control that was applied just before it.
    """
    model, seed = checked_model(model), checked_seed(seed)
    if particles is not None:
        model = model.with_settings({"solver.particles": particles})
    host, replay = Host(thread_count(threads), progress), None
    stores = [bytearray() for _ in range(5)]  # they grow in place, where arrays would be copied
    doubts: list[str] = []
    for rows in read_log(model, data):
        doubts += rows.warnings
        replay = replay or Replay(model, host, seed)  # so that a mistake shows before compiling
        for store, part in zip(stores, replay.take(rows), strict=True):
            store += part.tobytes()
    assert replay is not None
    if progress:
        progress(1.0)
    t, mean, std, quantiles, ess = (np.frombuffer(store) for store in stores)
    return FilterResult(
        model=model,
        warnings=warn_of([*doubts, *replay.step_check.warnings(), *replay.filter.warnings()]),
        log_likelihood=replay.filter.log_likelihood,
        t=t,
        mean=mean.reshape(len(t), -1),
        std=std.reshape(len(t), -1),
        quantiles=quantiles.reshape(len(t), len(LEVELS), -1),
        ess=ess,
    )
