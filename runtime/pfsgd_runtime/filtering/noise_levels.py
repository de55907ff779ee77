"""Find the hidden states that set how noisy the others are, such as k in dx = k*dW.

A reading tells of such a state through the spread that it gives the rest, and not through their
mean. One Gaussian forgets that, so tempering fits one to each thin slice of the state.
"""

import math

from pfsgd_runtime.contract import SENSOR_ARGUMENTS, SENSOR_DISTRIBUTIONS
from pfsgd_runtime.filtering.chart import DISCRETE
from pfsgd_runtime.filtering.renewal import Renewal, pick_twins
from pfsgd_runtime.filtering.sample import copy_rows, trial_of, value_of
from pfsgd_runtime.maths.exponential import exp
from pfsgd_runtime.native import LANES, as_floats, clip, is_finite, jit, pulse, splat, total, where
from pfsgd_runtime.randomness.streams import fill_normals, seed_lanes

_FELT = 1e-6  # of a state's variance: a change in its noise that a million steps would barely show
_ROUNDING = 1e-14
_SEEN = 0.5  # the share of a state's variance that a reading explains through its mean
_HIDDEN = 0.1  # above this share, a rare reading alone can shift the state far, and soundly
_UNDERSTATED = 1.5  # for a squared shift, which stops at the middle of the outermost slice

_STUDENT_T, _POISSON = (SENSOR_DISTRIBUTIONS.index(name) for name in ("student_t", "poisson"))


@jit
def _sway(renewal: Renewal, j: int) -> float:
    """How much another value of state j changes the noise in other states, over their variance."""
    sample, system, twins = renewal.move.sample, renewal.move.sample.system, renewal.twins
    pick_twins(renewal)
    for lane in range(LANES):
        as_floats(twins[1:])[j, lane] = as_floats(twins)[j, LANES - 1 - lane]
    # Blocks 0 and 1 get the same noise, and their copies 2 and 3 get none.
    copy_rows(twins, twins[2:], 2 * system.states)
    T = system.T[sample.row * system.substeps :]
    system.advance(4, system.P, T, sample.U, renewal.dW, twins)
    sway = 0.0
    for i in range(system.states):
        change = (twins[0, i] - twins[2, i]) - (twins[1, i] - twins[3, i])
        real = is_finite(change) & (abs(change) > _ROUNDING * (abs(twins[0, i]) + abs(twins[1, i])))
        if i != j and sample.particles.std[i] > 0:
            change = where(real, change / sample.particles.std[i], 0.0)
            sway += total(change * change) * system.substeps / LANES
    return sway


@jit
def _share_seen(renewal: Renewal, j: int) -> float:
    """The squared correlation of state j with each reading that is due, summed."""
    sample, system = renewal.move.sample, renewal.move.sample.system
    particles, sums, T = sample.particles, renewal.sensor_sums, system.sensor_T[sample.row :]
    for k in range(4 * system.measurements):
        sums[k] = 0.0
    for block in range(particles.blocks):
        system.sensors(1, system.P, T, sample.U, particles.x[block:], renewal.arguments)
        z = (particles.x[block, j] - particles.mean[j]) / particles.std[j]
        z = clip(z, -3.0, 3.0)  # or one particle of a heavy tail makes a correlation
        for k in range(system.measurements):
            kind = system.sensor_kinds[k]
            arguments = renewal.arguments[SENSOR_ARGUMENTS * k + (kind == _STUDENT_T) :]
            miss = arguments[0] - sample.y[k]
            sums[k, 0] += miss
            sums[k, 1] += miss * miss
            sums[k, 2] += miss * z
            sums[k, 3] += arguments[0] if kind == _POISSON else arguments[1] * arguments[1]
        pulse(sample.host, 40.0 * system.measurements)
    share, count = 0.0, particles.blocks * LANES
    for k in range(system.measurements):
        variance = total(sums[k, 1] + sums[k, 3]) / count - (total(sums[k, 0]) / count) ** 2
        if variance > 0:  # not so for a missing reading
            share += (total(sums[k, 2]) / count) ** 2 / variance
    return share


@jit
def find_noise_levels(renewal: Renewal, key: int) -> None:
    """Set the prior's `sway`, for particles that were just resampled."""
    prior, sample, dW = renewal.move.prior, renewal.move.sample, renewal.dW
    noises, spread = sample.system.noises, math.sqrt(sample.dt / sample.system.substeps)
    seed_lanes(renewal.move.stream, key)
    fill_normals(renewal.move.stream, dW, noises, spread)
    for n in range(noises):
        dW[1, n], dW[2, n], dW[3, n] = dW[0, n], splat(0.0), splat(0.0)
    for j in range(prior.size):
        sway = 0.0 if prior.chart.kinds[j] == DISCRETE else _sway(renewal, j)
        renewal.seen[j] = _share_seen(renewal, j) if sway > _FELT else 0.0
        # Slices would roughen the density of a state that the reading pins down anyway.
        prior.sway[j] = sway if sway > _FELT and renewal.seen[j] < _SEEN else 0.0
        pulse(sample.host, 4.0 * sample.system.step_work)


@jit
def count_families(renewal: Renewal) -> float:
    """The effective number of values of the noise levels, which copies share while held."""
    prior, particles = renewal.move.prior, renewal.move.sample.particles
    squares, run = 1.0, 1
    for i in range(1, particles.count):
        same = True
        for j in range(prior.size):
            if prior.sway[j]:
                same &= value_of(particles.x, i, j) == value_of(particles.x, i - 1, j)
        run = run + 1 if same else 1
        squares += 2 * run - 1
    return particles.count**2 / squares


@jit
def hold_noise_levels(renewal: Renewal, holding: bool) -> None:
    """Moves within slices ripple the belief and trim its tails, so they are a last resort."""
    chart = renewal.move.chart
    chart.held = 0
    for j in range(chart.sample.system.states):
        chart.held += renewal.moving[j] <= holding


@jit
def count_support(renewal: Renewal) -> float:
    """The effective number of predicted particles at the noise levels that the trial weights give.

    Weights that shift a Gaussian by d standard deviations leave a share exp(-d^2).
    """
    prior, chart, sample = renewal.move.prior, renewal.move.chart, renewal.move.sample
    squares = 0.0
    for a in range(prior.size):
        if prior.sway[chart.order[a]] and renewal.seen[chart.order[a]] < _HIDDEN:
            shift = splat(0.0)
            for block in range(sample.particles.blocks):
                weight = exp(trial_of(sample, block) - sample.top - sample.log_mass)
                shift += where(weight > 0, weight * (chart.w[block, a] - prior.whole_mean[a]), 0.0)
            squares = max(squares, (total(shift) / prior.whole_spread[a]) ** 2)
    return max(sample.particles.count * math.exp(-_UNDERSTATED * squares), 1.0)
