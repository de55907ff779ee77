"""Let the running filter and the guided filter check each other on one log.

The guided filter's likelihood is unbiased, so it is hardly ever much too high. If it is well above
the running filter's, that has fallen behind. If it is well below, either tempering has biased the
running filter, or the guide has missed the likely paths. A second guide tells which.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.errors import ComputationError
from pfsgd_runtime.logs.likelihood import Estimate, GuidedLog
from pfsgd_runtime.logs.reading import Rows
from pfsgd_runtime.logs.replay import Replay
from pfsgd_runtime.native import Floats

_RUNS = 3  # at most, of either filter
_CLOSE = 1.0  # in log-likelihood: an error that is sound, and a difference that is agreement
_BEHIND = 5.0  # a loss of log-likelihood, beyond its errors, that chance does not explain
_ROUGH = 5.0  # unevenness above which runs of one guide can agree on what they all miss
_NARROW = 10.0  # standard deviations from the 5% to the 95% quantile: thrice a Gaussian's


class Verdict(NamedTuple):
    log_likelihood: Estimate
    lag: float  # the log-likelihood that the running filter lost by falling behind, or zero
    log: GuidedLog  # with the best guide
    guide_is_sound: bool


def check_filter(replay: Replay, held: list[Rows], width: Floats) -> Verdict:
    """`width` is that of the running filter's last belief, from its 5% to its 95% quantile."""
    running, rows = Estimate(replay.filter.log_likelihood, replay.error), _possible(replay, held)
    tried: list[tuple[Estimate, GuidedLog]] = []
    for run in range(_RUNS):
        log = GuidedLog(replay.model, rows, replay.host, replay.seed, run)
        found, spread = log.estimate(replay.filter.particles.count)
        shortfall = running.value - found.value
        agrees = shortfall < _CLOSE + 2 * math.hypot(running.error, found.error)
        agrees |= any(abs(found.value - other.value) < _CLOSE for other, _ in tried)
        # A Gaussian guide can lose a mode, which the running filter's last belief then still has.
        lost_a_mode = shortfall > 0 and (_NARROW * spread < width).any()
        if sound := agrees and not lost_a_mode and found.error < max(_CLOSE, replay.usual_error()):
            break
        tried.append((found, log))
    else:
        found, log = max(tried, key=lambda each: each[0].value)
    if sound and log.unevenness > _ROUGH:
        other = GuidedLog(replay.model, rows, replay.host, replay.seed, _RUNS)
        found = _with_second_guide(found, other.estimate(replay.filter.particles.count)[0])
    # A healthy filter of many sensors also loses a little at each reading.
    readings = sum(np.count_nonzero(~np.isnan(each.y)) for each in rows)
    margin = _BEHIND + math.sqrt(readings) + 4 * running.error + running.error**2 / 2
    gap = found.value - (running.value - replay.filter.outliers_part)
    if not sound and gap <= margin:
        found = _better(found, _repeated(running, replay, held) if replay.tempered else running)
    return Verdict(found, gap if gap > margin else 0.0, log, bool(sound))


def _possible(replay: Replay, held: list[Rows]) -> list[Rows]:
    """The rows, less the readings that the model holds impossible."""
    y = np.concatenate([rows.y for rows in held])
    for step, sensor in replay.filter.incidents.impossible or ():
        y[step - 1, sensor] = np.nan
    parts = np.split(y, np.cumsum([len(rows.y) for rows in held[:-1]], dtype=int))
    return [rows._replace(y=part) for rows, part in zip(held, parts, strict=True)]


def _with_second_guide(first: Estimate, second: Estimate) -> Estimate:
    """One that is plainly the worse guide says nothing of the first."""
    gap = second.value - first.value
    if not second.error < max(_CLOSE, 2 * first.error) or gap < -_BEHIND:
        return first
    value = float(np.logaddexp(first.value, second.value)) - math.log(2)
    return Estimate(value, math.hypot(first.error, second.error, 2 * gap) / 2)


def _better(guided: Estimate, running: Estimate) -> Estimate:
    """When neither is confirmed, the error covers the other if that is at all precise."""
    gap = running.value - guided.value
    if gap < -_CLOSE or (gap < _CLOSE and guided.error < running.error):
        return guided
    return Estimate(running.value, max(running.error, gap / 2 if guided.error < gap else 0.0))


def _repeated(first: Estimate, replay: Replay, held: list[Rows]) -> Estimate:
    """Tempering leaves a bias that does not average out, so the error is that of one run."""
    values = [first.value]
    for run in range(1, 1 + _RUNS):
        again = Replay(replay.model, replay.host, replay.seed, run)
        try:
            for rows in held:
                again.take(rows)
        except ComputationError:
            return Estimate(first.value, math.inf)
        values.append(again.filter.log_likelihood)
    return Estimate(float(np.mean(values)), max(float(np.std(values, ddof=1)), first.error))
