"""Take in a sharp measurement by stages, with resampling and Metropolis moves between them."""

import math

from pfsgd_runtime.filtering.bootstrap import Bootstrap, resample
from pfsgd_runtime.filtering.chart import DISCRETE, arrange, locate
from pfsgd_runtime.filtering.renewal import Renewal, open_false_walls
from pfsgd_runtime.filtering.sample import PROBE, TEMPERING, copy_rows
from pfsgd_runtime.native import LaneRows, as_floats, jit
from pfsgd_runtime.randomness.keys import stream_key

_MAX_STAGES = 200
_MAX_SWEEPS = 8
_LOW_ESS, _HIGH_ESS = 0.35, 0.55  # the share of the effective sample size that a stage leaves
_WIDEST = 0.9  # bandwidth
_MOVES = 1.5  # accepted for each particle in a stage
_STUCK = 0.01  # the share of the variance that a stage renews, below which it has failed


@jit
def _follow_ancestors(renewal: Renewal, values: LaneRows) -> None:
    """Resample a number that goes with each particle."""
    sample, spare = renewal.move.sample, renewal.move.chart.distinct
    copy_rows(values, spare, sample.particles.blocks)
    for i in range(sample.particles.count):
        as_floats(values)[i] = as_floats(spare)[sample.ancestors[i]]


@jit
def _ess_at(bootstrap: Bootstrap, power: float) -> float:
    bootstrap.sample.power = power
    bootstrap.run(bootstrap.assessing)
    return bootstrap.sample.ess / bootstrap.sample.particles.count


@jit
def _choose_power(bootstrap: Bootstrap, rest: float) -> None:
    """Assess as much of the `rest` of the likelihood as the particles can bear."""
    if _ess_at(bootstrap, rest) >= _LOW_ESS:
        return
    safe, unsafe, factor = 0.0, rest, 0.25
    for _ in range(30):
        power = math.sqrt(safe) * math.sqrt(unsafe) if safe else unsafe * factor
        share = _ess_at(bootstrap, power)
        if share < _LOW_ESS:
            unsafe, factor = power, max(factor * factor, 1e-20)
        elif share > _HIGH_ESS:
            safe = power
        else:
            return


@jit
def _mix(renewal: Renewal, key: int) -> float:
    """Sweep until the copies have parted. Returns about the share of their variance that is new."""
    move, moves, renewed = renewal.move, 0.0, 0.0
    for turn in range(_MAX_SWEEPS):
        renewal.sweep(move, stream_key(key, turn, 0))
        moves, renewed = moves + move.accepted, renewed + move.accepted * move.bandwidth**2
        move.bandwidth = min(max(move.bandwidth * min(0.4 + 2 * move.accepted, 1.5), 1e-3), _WIDEST)
        if moves >= _MOVES:
            break
    return renewed


@jit
def temper(renewal: Renewal) -> None:
    """Leave the last stage assessed, and the log-likelihood of the others in `tempered_mass`.

    If the moves get stuck, `ess` stays as low as it was.
    """
    bootstrap, move, sample = renewal.bootstrap, renewal.move, renewal.move.sample
    plain_ess, log_likelihood, stuck = sample.ess, 0.0, False
    for j in range(sample.system.states):
        renewal.moving[j], move.scatter[j] = move.chart.kinds[j] != DISCRETE, 0.0
    move.power, move.bandwidth, move.inflation = 0.0, _WIDEST, 0.0
    _ess_at(bootstrap, 0.0)  # stage 0 only evens the weights, to fit the prior
    for stage in range(_MAX_STAGES):
        log_likelihood += sample.top + sample.log_mass
        move.power += sample.power
        bootstrap.run(bootstrap.weighing)
        resample(bootstrap, stream_key(sample.key, TEMPERING, 2 * stage))
        _follow_ancestors(renewal, sample.fit)
        if stage == 0:
            arrange(move.chart, renewal.moving)
        else:
            _follow_ancestors(renewal, move.prior.labels)
        locate(move.chart)
        renewal.cluster(move.proposal if stage else move.prior)
        if stage == 0:
            open_false_walls(renewal, stream_key(sample.key, PROBE, 1))
        else:
            stuck = _mix(renewal, stream_key(sample.key, TEMPERING, 2 * stage + 1)) < _STUCK
        if stuck or stage == _MAX_STAGES - 1:
            stuck = _ess_at(bootstrap, 1 - move.power) < _LOW_ESS or stuck
        else:
            _choose_power(bootstrap, 1 - move.power)
        if sample.power == 1 - move.power:
            break
    sample.tempered_mass = log_likelihood
    sample.ess = min(sample.ess, plain_ess) if stuck else sample.ess
