"""Adaptive tempering: a sharp measurement is taken in by stages.

This is an SMC sampler (Del Moral, Doucet and Jasra, 2006) from the prediction to the posterior.
Each stage raises the likelihood's power as far as keeps about half of the effective sample size,
resamples, and moves the particles by a Metropolis test. The prediction has no density, so a mixture
of Gaussians that is fitted to its particles stands for it.

A hidden noise level, such as k in dx = k dW, shows in the spread of other states and not in their
mean. One Gaussian would forget that, so the mixture has one for each thin slice of the level.
"""

import math

from pfsgd_runtime.filtering.particle_filter import ASSESS, WEIGHT, Bootstrap, resample, run
from pfsgd_runtime.filtering.probes import hidden_influence, is_crossed
from pfsgd_runtime.filtering.rejuvenation import Mover
from pfsgd_runtime.filtering.sample import PROBE, TEMPERING, Sample, copy_rows, value_of
from pfsgd_runtime.filtering.transform import DISCRETE, REAL, VARYING, arrange, find_bounds, locate
from pfsgd_runtime.native import LaneRows, as_floats, jit
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import seed_lanes

_MAX_STAGES, _MAX_SWEEPS = 200, 8
_LOW_ESS, _HIGH_ESS = 0.35, 0.55  # the share of the effective sample size that a stage leaves
_WIDEST = 0.9  # bandwidth
_MOVES = 1.5  # accepted for each particle in a stage
_STUCK = 0.01  # the share of the variance that a stage renews, below which it has failed
_REACH = 20.0  # standard deviations, beyond which a reading is an outlier and no bound matters
_FELT = 1e-6  # of a state's variance: a change in its noise that a million steps would barely show
_UNDERSTATED = 1.5  # for a squared shift, which stops at the middle of the outermost slice
_FEW_FAMILIES = 0.04  # for each particle; with fewer, noise levels move too


@jit
def is_too_sharp(sample: Sample) -> bool:
    """With many particles, even a small share of them is a good sample, and needs no approximation.

    Neighbours that fit equally well count as one: they are copies that no noise has yet parted.
    """
    count, fit, squares, family = sample.particles.count, as_floats(sample.fit), 0.0, 0.0
    enough, log_weights = 4 * math.sqrt(count), as_floats(sample.log_weights)
    if not enough <= sample.ess < count / 10:
        return sample.ess < count / 10
    for i in range(count):
        weight = math.exp(log_weights[i] + fit[i] - sample.top - sample.log_mass)
        kin, weight = family if fit[i] == fit[max(i - 1, 0)] else 0.0, weight if weight > 0 else 0.0
        squares, family = squares + weight * (weight + 2 * kin), kin + weight
    return 1 / squares < enough


@jit
def _follow_ancestors(mover: Mover, values: LaneRows) -> None:
    """Resample a number that goes with each particle."""
    sample, spare = mover.move.sample, mover.move.transform.distinct
    copy_rows(values, spare, sample.particles.blocks)
    for i in range(sample.particles.count):
        as_floats(values)[i] = as_floats(spare)[sample.ancestors[i]]


@jit
def _ess_at(bootstrap: Bootstrap, power: float) -> float:
    bootstrap.sample.power = power
    run(bootstrap, ASSESS)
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
def _fit_prior(mover: Mover) -> None:
    """Noise levels get rank 1, so that they can be held while the other states move."""
    move, transform, particles = mover.move, mover.move.transform, mover.move.sample.particles
    seed_lanes(mover.probe.stream, stream_key(move.sample.key, PROBE, 1))
    find_bounds(transform)
    uneven = False
    for j in range(move.prior.size):
        kind = transform.kinds[j]
        influence = 0.0 if kind == DISCRETE else hidden_influence(mover.probe, j)
        move.prior.influence[j] = influence if influence > _FELT else 0.0
        transform.ranks[j] = 0 if kind == DISCRETE else 1 if influence > _FELT else 2
        uneven |= influence > _FELT
        # The particles may lie on one side of zero by chance, and a sharp reading on the other.
        for side in range(2 if kind == VARYING else 0):
            bound = transform.bounds[j, side]
            near = abs(bound - particles.mean[j]) < _REACH * particles.std[j]
            if near and is_crossed(mover.probe, j, bound):
                transform.bounds[j, side] = math.inf if side else -math.inf
    arrange(transform)
    locate(transform, uneven)
    move.fit_mixture(move.prior, 1)


@jit
def _hold_noise_levels(mover: Mover) -> float:
    """Returns their effective number of values. Moves blur the slices, so they wait till few."""
    move, particles = mover.move, mover.move.sample.particles
    squares, copies = 1.0, 1
    for i in range(1, particles.count):
        same = True
        for j in range(move.prior.size):
            if move.prior.influence[j]:
                same &= value_of(particles.x, i, j) == value_of(particles.x, i - 1, j)
        copies = copies + 1 if same else 1
        squares += 2 * copies - 1
    families, move.transform.held = particles.count**2 / squares, 0
    for j in range(move.prior.size):
        move.transform.held += move.transform.ranks[j] <= (
            families > _FEW_FAMILIES * particles.count
        )
    return families


@jit
def _mix(mover: Mover, key: int) -> float:
    """Sweep until the copies have parted. Returns about the share of their variance that is new."""
    move, moves, renewed = mover.move, 0.0, 0.0
    _follow_ancestors(mover, move.prior.labels)
    locate(move.transform, move.prior.sliced)
    # A proposal has the prior's slices, or most moves would leave theirs and be refused.
    copy_rows(move.prior.labels, move.proposal.labels, move.sample.particles.blocks)
    move.fit_mixture(move.proposal, move.prior.clusters if move.prior.sliced else 1)
    for turn in range(_MAX_SWEEPS):
        mover.sweep(move, stream_key(key, turn, 0))
        moves, renewed = moves + move.accepted, renewed + move.accepted * move.bandwidth**2
        move.bandwidth = min(max(move.bandwidth * min(0.4 + 2 * move.accepted, 1.5), 1e-3), _WIDEST)
        if moves >= _MOVES:
            break
    return renewed


@jit
def _count_support(mover: Mover) -> float:
    """The effective number of predicted particles at the constant noise levels that remain.

    Weights that shift a Gaussian by d standard deviations leave a share exp(-d^2).
    """
    prior = mover.move.prior
    proposal = mover.move.proposal
    transform = mover.move.transform
    squares = 0.0
    count = transform.sample.particles.count
    for a in range(prior.size if prior.sliced else 0):
        if prior.influence[transform.order[a]] and transform.kinds[transform.order[a]] >= REAL:
            shift = 0.0
            for c in range(proposal.clusters):
                if proposal.members[c]:
                    shift += (
                        proposal.members[c] / count * (proposal.mean[c, a] - prior.whole_mean[a])
                    )
            squares = max(squares, (shift / prior.whole_spread[a]) ** 2)
    return max(count * math.exp(-_UNDERSTATED * squares), 1.0)


@jit
def temper(mover: Mover) -> None:
    """Leave the last stage assessed, with the log-likelihood of the others in `tempered_mass`.

    If the moves get stuck, `ess` stays as low as it was.
    """
    bootstrap, move, sample = mover.bootstrap, mover.move, mover.move.sample
    stuck, families = False, math.inf
    move.power, move.bandwidth, move.inflation, move.proposal.clusters = 0.0, _WIDEST, 0.0, 0
    _ess_at(bootstrap, 0.0)  # stage 0 only evens the weights, to fit the prior
    for stage in range(_MAX_STAGES):
        sample.tempered_mass += sample.top + sample.log_mass
        move.power += sample.power
        run(bootstrap, WEIGHT)
        resample(bootstrap, stream_key(sample.key, TEMPERING, 2 * stage))
        _follow_ancestors(mover, sample.fit)
        if stage == 0:
            _fit_prior(mover)
        else:
            if move.prior.sliced and families > _FEW_FAMILIES * sample.particles.count:
                families = _hold_noise_levels(mover)
            stuck = _mix(mover, stream_key(sample.key, TEMPERING, 2 * stage + 1)) < _STUCK
        if stuck or stage == _MAX_STAGES - 1:
            stuck = _ess_at(bootstrap, 1 - move.power) < _LOW_ESS or stuck
        else:
            _choose_power(bootstrap, 1 - move.power)
        if sample.power == 1 - move.power:
            break
    if families < math.inf:  # the last stage's weights thin them as one more resampling would
        sample.ess = 1 / (1 / families + 1 / sample.ess - 1 / sample.particles.count)
    sample.ess = min(sample.ess, sample.plain_ess if stuck else _count_support(mover))
