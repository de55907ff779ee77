"""Take in a sharp measurement by stages, with resampling and Metropolis moves between them."""

import math

from pfsgd_runtime.filtering.bootstrap import Bootstrap, resample
from pfsgd_runtime.filtering.chart import DISCRETE, arrange, discount_kin, locate
from pfsgd_runtime.filtering.clustering import unite
from pfsgd_runtime.filtering.noise_levels import (
    count_families,
    count_support,
    find_noise_levels,
    hold_noise_levels,
)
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
_FEW_FAMILIES = 0.04  # for each particle; with fewer, noise levels move too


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
def _fit_prior(renewal: Renewal) -> None:
    move, key = renewal.move, renewal.move.sample.key
    unite(move.prior)
    find_noise_levels(renewal, stream_key(key, PROBE, 2))
    uneven = False
    for j in range(move.prior.size):
        uneven |= move.prior.sway[j] > 0
        rank = 1 if move.prior.sway[j] else 2
        renewal.moving[j], move.scatter[j] = 0 if move.chart.kinds[j] == DISCRETE else rank, 0.0
    arrange(move.chart, renewal.moving)
    locate(move.chart)
    if uneven:
        discount_kin(move.chart)
    renewal.cluster(move.prior)
    open_false_walls(renewal, stream_key(key, PROBE, 1))


@jit
def _fit_proposal(renewal: Renewal) -> None:
    move = renewal.move
    _follow_ancestors(renewal, move.prior.labels)
    locate(move.chart)
    unite(move.proposal)
    if move.prior.sliced:  # or most moves would leave their slice, and be refused
        discount_kin(move.chart)
        copy_rows(move.prior.labels, move.proposal.labels, move.sample.particles.blocks)
        move.proposal.clusters = move.prior.clusters
    renewal.cluster(move.proposal)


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
    holding, families = False, math.inf
    move.power, move.bandwidth, move.inflation = 0.0, _WIDEST, 0.0
    _ess_at(bootstrap, 0.0)  # stage 0 only evens the weights, to fit the prior
    for stage in range(_MAX_STAGES):
        log_likelihood += sample.top + sample.log_mass
        move.power += sample.power
        bootstrap.run(bootstrap.weighing)
        resample(bootstrap, stream_key(sample.key, TEMPERING, 2 * stage))
        _follow_ancestors(renewal, sample.fit)
        if stage == 0:
            _fit_prior(renewal)
            holding = move.prior.sliced
        else:
            if holding:
                families = count_families(renewal)
                holding = families > _FEW_FAMILIES * sample.particles.count
                hold_noise_levels(renewal, holding)
            _fit_proposal(renewal)
            stuck = _mix(renewal, stream_key(sample.key, TEMPERING, 2 * stage + 1)) < _STUCK
        if stuck or stage == _MAX_STAGES - 1:
            stuck = _ess_at(bootstrap, 1 - move.power) < _LOW_ESS or stuck
        else:
            _choose_power(bootstrap, 1 - move.power)
        if sample.power == 1 - move.power:
            break
    sample.tempered_mass = log_likelihood
    if families < math.inf:  # the last stage's weights thin them as one more resampling would
        sample.ess = 1 / (1 / families + 1 / sample.ess - 1 / sample.particles.count)
    if move.prior.sliced:
        sample.ess = min(sample.ess, count_support(renewal))
    sample.ess = min(sample.ess, plain_ess) if stuck else sample.ess
