"""`filter_log`: estimate the state along a recorded log, and say how far to trust the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfsgd_runtime.errors import InputError, warn_of
from pfsgd_runtime.filtering.incidents import COLLAPSE, FOLLOWED, OUTLIER, UNSURE
from pfsgd_runtime.logs.checking import Verdict, check_filter
from pfsgd_runtime.logs.likelihood import size_of
from pfsgd_runtime.logs.quantiles import LEVELS
from pfsgd_runtime.logs.reading import Rows, read_log
from pfsgd_runtime.logs.replay import Replay
from pfsgd_runtime.logs.smoothing import smooth_log
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native import Host
from pfsgd_runtime.results import Array, Result
from pfsgd_runtime.settings import checked_seed, thread_count

__all__ = ["FilterResult", "filter_log"]

_MOST_HELD = 2**24  # numbers, to look ahead along a log unasked; a longer one is only streamed
_UNSURE = 2.0  # an error that is worth a warning, unless the log's length explains it
_FEW = 100.0  # effective particles, among which a light mode or a tail may be missing


@dataclass(frozen=True, eq=False)
class FilterResult(Result):
    """The belief at each of a log's R rows: after its measurement, or given all if `smoothed`."""

    log_likelihood: float  # of all the measurements, with every constant
    t: Array = field(repr=False)  # (R,)
    mean: Array = field(repr=False)  # (R, states)
    std: Array = field(repr=False)  # (R, states)
    quantiles: Array = field(repr=False)  # (R, levels, states)
    ess: Array = field(repr=False)  # (R,), the effective sample size
    levels: tuple[float, ...] = field(default=LEVELS, repr=False)
    log_likelihood_se: float = math.nan  # its Monte Carlo error
    smoothed: bool = False


def filter_log(
    model: Model,
    data: Any,
    *,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    particles: int | None = None,
    smooth: bool = False,
    inputs: Any = None,
) -> FilterResult:
    """Filter a table in a file, a pandas frame, or a mapping from names to arrays.

    The log has a column for each observation and control, and optionally `t`. A row holds a
    measurement, with NaN for what is missing, and the control that was applied just before it.
    With `smooth`, each row's estimate uses the whole log. `inputs` is a table of any that it lacks.
    """
    model, seed = checked_model(model), checked_seed(seed)
    if not isinstance(smooth, bool | np.bool_):
        raise InputError(f"smooth is {smooth!r}; give True or False")
    if particles is not None:
        model = model.with_settings({"solver.particles": particles})
    if inputs is not None:
        from pfsgd_runtime.logs.inputs import with_inputs

        model = with_inputs(model, inputs, until=0)
    replay, result, held = _filtered(
        model, data, Host(thread_count(threads), progress), seed, smooth
    )
    if held and (smooth or replay.is_strained()):
        result = _looking_ahead(result, replay, held, smooth)
    elif replay.tempered and replay.is_strained():
        text = (
            "this log is too long to check its log-likelihood by looking ahead, and its error may "
            "be larger than log_likelihood_se says. Filter a part of it to compare models."
        )
        result = replace(result, warnings=(*result.warnings, text))
    if progress:
        progress(1.0)
    return replace(result, warnings=warn_of(list(result.warnings)))


def _filtered(
    model: Model, data: Any, host: Host, seed: int, hold_all: bool
) -> tuple[Replay, FilterResult, list[Rows]]:
    """Also the rows, unless they are too many to keep."""
    stores = [bytearray() for _ in range(5)]  # they grow in place, where arrays would be copied
    replay, doubts, held = None, list[str](), list[Rows]()
    for rows in read_log(model, data):
        replay = replay or Replay(model, host, seed)  # so that a mistake shows before compiling
        for store, part in zip(stores, replay.take(rows), strict=True):
            store += part.tobytes()
        doubts += rows.warnings
        held.append(rows)
        if not hold_all and size_of(model, replay.steps, rows.ends[-1]) > _MOST_HELD:
            held.clear()
    assert replay is not None
    t, mean, std, quantiles, ess = (np.frombuffer(store) for store in stores)
    result = FilterResult(
        model=model,
        warnings=(*doubts, *replay.step_check.warnings(), *replay.filter.warnings()),
        log_likelihood=replay.filter.log_likelihood,
        log_likelihood_se=replay.error,
        t=t,
        mean=mean.reshape(len(t), -1),
        std=std.reshape(len(t), -1),
        quantiles=quantiles.reshape(len(t), len(LEVELS), -1),
        ess=ess,
    )
    return replay, result, held


def _looking_ahead(
    result: FilterResult, replay: Replay, held: list[Rows], smooth: bool
) -> FilterResult:
    verdict = check_filter(replay, held, np.ptp(result.quantiles[-1], axis=0))
    (value, error), doubts = verdict.log_likelihood, []
    if verdict.lag and not smooth:
        doubts.append(
            "the particles fell behind the readings: a filter that looks ahead finds a "
            f"log-likelihood {verdict.lag:.0f} higher, and that is the value given. The means and "
            "spreads are not to be trusted. The model probably fits the log badly: fit it, or "
            "give it more process noise. Smoothing does not fall behind."
        )
    if error > max(_UNSURE, replay.usual_error()) and not replay.filter.outliers_part:
        doubts.append(f"the log-likelihood is uncertain by {error:.2g}. Raise solver.particles.")
    warnings = (*result.warnings, *doubts)
    result = replace(result, log_likelihood=value, log_likelihood_se=error, warnings=warnings)
    return _smoothed(result, replay, verdict) if smooth else result


def _smoothed(result: FilterResult, replay: Replay, verdict: Verdict) -> FilterResult:
    count, constant = replay.filter.particles.count, replay.filter.constant > 0
    mean, std, quantiles, ess, founders = smooth_log(verdict.log, count)
    few = min(_FEW, count / 20)
    # A constant is the same at every row. Only the running filter can renew its values.
    renewed = constant.any() and founders < few and not verdict.lag
    for found, filtered in (mean, result.mean), (std, result.std), (quantiles, result.quantiles):
        found[..., constant] = (filtered if renewed else found)[-1][..., constant]
    # What befell the running filter's particles says nothing of these.
    moot = [FOLLOWED] + [OUTLIER] * bool(verdict.lag) + [COLLAPSE, UNSURE] * (not renewed)
    kept = [text for text in result.warnings if replay.filter.incidents.kinds.get(text) not in moot]
    rests_on = min(ess.min(), founders if result.model._layout.noiseless_states else count)
    if rests_on < few or not verdict.guide_is_sound:
        cause = f"they rest on {rests_on:.2g} effective particles of {count:,}"
        kept.append(
            "the smoothed spreads are probably too small: "
            f"{cause if rests_on < few else 'the smoother may have missed part of the belief'}. "
            "Raise solver.particles, and compare two seeds."
        )
    return replace(
        result,
        mean=mean,
        std=std,
        quantiles=quantiles,
        ess=ess,
        smoothed=True,
        warnings=tuple(kept),
    )
