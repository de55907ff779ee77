"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993): predict, weight and resample.

    predict     x_i <- step(x_i, u, dW_i),  fit_i <- log p(y | x_i)
    assess      the sum and the effective sample size of the trial weights w_i exp(power fit_i)
    weight      accept those weights, and find the mean and spread that they give
    resample    replace the particles by copies of equal weight

Each is one pass over the chunks, on threads where that pays. `measure` finds the fits again.
"""

import math
from collections.abc import Callable

import numpy as np

from pfsgd_runtime.filtering.resampling import accumulate, resample_chunk
from pfsgd_runtime.filtering.sample import (
    BEST,
    CHUNK,
    LOST,
    MASS,
    MOMENTS,
    NOISE,
    SQUARES,
    TOP,
    Sample,
    blocks_of,
    copy_rows,
    value_of,
)
from pfsgd_runtime.maths.exponential import exp_of_negative
from pfsgd_runtime.maths.trigonometric import sincos, wrap
from pfsgd_runtime.native import (
    APART,
    LANES,
    Floats,
    Lanes,
    Struct,
    any_lane,
    count_from,
    count_lanes,
    is_finite,
    jit,
    largest,
    multiply_add,
    shared_out,
    smallest,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import fill_normals, seed_lanes

PREDICT, MEASURE, ASSESS, WEIGHT, _SAVE, _COPY = range(6)

_HUGE = 1e160  # a unit in which no finite spread has a square that overflows


class Bootstrap(Struct):
    """The passes over a sample. Their parts are called by address, to be compiled only once."""

    sample: Sample
    task: int
    work: Floats  # [task], rough nanoseconds for one block
    do_chunk: Callable[[Sample, int, int, int], None]
    join: Callable[[Sample, int], None]

    def __init__(self, sample: Sample) -> None:
        system, states = sample.system, sample.system.states
        measuring = 30.0 * (1 + system.measurements)
        predicting = system.substeps * system.step_work + measuring
        copying = (600.0 if sample.multinomial else 40.0) + 12.0 * states
        work = np.array([predicting, measuring, 15.0, 20.0 + 5.0 * states, 8.0 * states, copying])
        super().__init__(sample=sample, work=work, do_chunk=_do_chunk, join=_join)


@jit
def _save(sample: Sample, chunk: int) -> None:
    particles, (first, last) = sample.particles, blocks_of(sample, chunk)
    if not sample.saved[chunk]:
        sample.saved[chunk] = True
        copy_rows(
            particles.x[first:], sample.saved_x[first:], (last - first) * sample.system.states
        )
        copy_rows(particles.weights[first:], sample.saved_weights[first:], last - first)
        copy_rows(sample.log_weights[first:], sample.saved_log_weights[first:], last - first)


@jit
def _advance(sample: Sample, chunk: int, worker: int) -> None:
    system, (first, last) = sample.system, blocks_of(sample, chunk)
    x, stream = sample.particles.x[first:], sample.streams[worker * APART :]
    dW = sample.dW[worker * (CHUNK + APART) :]
    seed_lanes(stream, stream_key(sample.key, NOISE, chunk))
    spread = math.sqrt(sample.dt / system.substeps)
    for row in range(sample.row * system.substeps, (sample.row + 1) * system.substeps):
        fill_normals(stream, dW, (last - first) * system.noises, spread)
        system.advance(last - first, system.P, system.T[row:], sample.U, dW, x)


@jit
def _measure(sample: Sample, chunk: int) -> None:
    """Also mark the particles that are no longer numbers, and count those that had weight."""
    system, x, fit = sample.system, sample.particles.x, sample.fit
    T, (first, last) = system.sensor_T[sample.row :], blocks_of(sample, chunk)
    system.log_likelihood(last - first, system.P, T, sample.U, x[first:], sample.y, fit[first:])
    states, check, lost = system.states, splat(0.0), 0.0
    for block in range(first, last):
        value = fit[block]
        for j in range(states):
            value += x[block, j]
        check += value
    for block in range(last if math.isfinite(total(check)) else first, last):
        for j in range(states):
            fit[block] += 0.0 * x[block, j]  # NaN unless the state is finite
        lost += count_lanes(~(fit[block] < math.inf) & (sample.log_weights[block] > -math.inf))
    sample.sums[chunk, LOST] = lost


@jit
def _trial(log_weight: Lanes, fit: Lanes) -> Lanes:
    trial = log_weight + fit
    return where(is_finite(trial), trial, -math.inf)


@jit
def _assess(sample: Sample, chunk: int) -> None:
    """Leave the trial weights in `weights`, as shares of the chunk's largest."""
    first, last = blocks_of(sample, chunk)
    shares, sums, tops = sample.particles.weights, sample.sums[chunk:], splat(-math.inf)
    log_weights, fit, power = sample.log_weights, sample.fit, sample.power
    for block in range(first, last):
        shares[block] = trial = _trial(log_weights[block], power * fit[block])
        tops = where(trial > tops, trial, tops)
    top, best = largest(tops), first
    while not any_lane(shares[best] == top):
        best += 1
    sums[TOP] = top
    sums[BEST] = smallest(where(shares[best] == top, count_from(best * LANES), math.inf))
    mass, squares = splat(0.0), splat(0.0)
    for block in range(first, last):
        shares[block] = weight = exp_of_negative(shares[block] - top)
        mass, squares = mass + weight, multiply_add(weight, weight, squares)
    sums[MASS], sums[SQUARES] = total(mass), total(squares)


@jit
def _join_assessments(sample: Sample) -> None:
    sums, top, best, mass, squares, lost = sample.sums, -math.inf, 0, 0.0, 0.0, 0.0
    for chunk in range(sample.chunks):
        if sums[chunk, TOP] > top:
            top, best = sums[chunk, TOP], int(sums[chunk, BEST])
    for j in range(sample.system.states):
        sample.centre[j] = value_of(sample.particles.x, best, j)
    for chunk in range(sample.chunks):
        lost += sums[chunk, LOST]
        if sums[chunk, TOP] > -math.inf:
            factor = math.exp(sums[chunk, TOP] - top)
            mass += factor * sums[chunk, MASS]
            squares += factor * factor * sums[chunk, SQUARES]
    sample.top, sample.log_mass, sample.lost = top, math.log(mass), int(lost)
    sample.ess = min(mass * mass / squares, sample.particles.count) if mass > 0 else 0.0


@jit
def _weight(sample: Sample, chunk: int) -> None:
    particles, sums, (first, last) = sample.particles, sample.sums[chunk:], blocks_of(sample, chunk)
    x, weights, top, log_mass = particles.x, particles.weights, sample.top, sample.log_mass
    factor, block_weights = math.exp(sums[TOP] - top - log_mass), particles.block_weights
    log_weights, fit, power = sample.log_weights, sample.fit, sample.power
    for block in range(first, last):
        log_weights[block] = _trial(log_weights[block], power * fit[block]) - top - log_mass
        weights[block] = weight = weights[block] * factor
        block_weights[block] = total(weight)
    # About the heaviest particle, a large offset costs no digits, and agreement is exact.
    for j in range(sample.system.states):
        shift, squares, reach, centre = splat(0.0), splat(0.0), splat(0.0), sample.centre[j]
        for block in range(first, last):
            offset = where(weights[block] > 0, x[block, j] - centre, 0.0)
            moment = weights[block] * offset
            shift, squares = shift + moment, multiply_add(moment, offset, squares)
        for block in range(first, last if sample.periods[j] else first):
            offset = abs(x[block, j] - centre)
            reach = where((weights[block] > 0) & (offset > reach), offset, reach)
        sums[MOMENTS + 3 * j], sums[MOMENTS + 3 * j + 1] = total(shift), total(squares)
        sums[MOMENTS + 3 * j + 2] = largest(reach)


@jit
def _moments_in_units(sample: Sample, j: int, unit: float, circular: bool) -> None:
    """A spread whose square overflows; or a mean direction, and the spread of the turns from it."""
    particles, x, weights = sample.particles, sample.particles.x, sample.particles.weights
    sines, cosines, squares = splat(0.0), splat(0.0), splat(0.0)
    if circular:
        for block in range(particles.blocks):
            sine, cosine = sincos(
                where(weights[block] > 0, x[block, j] - sample.centre[j], 0) / unit
            )
            sines, cosines = sines + weights[block] * sine, cosines + weights[block] * cosine
        particles.mean[j] = sample.centre[j] + unit * math.atan2(total(sines), total(cosines))
    for block in range(particles.blocks):
        offset = where(weights[block] > 0, x[block, j] - particles.mean[j], 0.0) / unit
        offset = wrap(offset) if circular else offset
        squares += weights[block] * offset * offset
    particles.std[j] = unit * math.sqrt(total(squares))


@jit
def _join_moments(sample: Sample) -> None:
    for j in range(sample.system.states):
        shift, squares, reach, period = 0.0, 0.0, 0.0, sample.periods[j]
        for chunk in range(sample.chunks):
            shift += sample.sums[chunk, MOMENTS + 3 * j]
            squares += sample.sums[chunk, MOMENTS + 3 * j + 1]
            reach = max(reach, sample.sums[chunk, MOMENTS + 3 * j + 2])
        sample.particles.mean[j] = sample.centre[j] + shift
        sample.particles.std[j] = math.sqrt(max(squares - shift * shift, 0.0))
        circular = 0 < period < 2 * reach
        if circular or not squares < math.inf:
            _moments_in_units(sample, j, period / math.tau if circular else _HUGE, circular)


@jit
def _do_chunk(sample: Sample, task: int, chunk: int, worker: int) -> None:
    """All that a pass does to one chunk is done while that is in the cache."""
    if task in (PREDICT, _SAVE):
        _save(sample, chunk)
    if task == PREDICT:
        _advance(sample, chunk, worker)
    if task <= MEASURE:
        _measure(sample, chunk)
    if task <= ASSESS:
        _assess(sample, chunk)
    elif task == WEIGHT:
        _weight(sample, chunk)
    elif task == _COPY:
        resample_chunk(sample, chunk)
    elif sample.moved:
        first, last = blocks_of(sample, chunk)
        rows = (last - first) * sample.system.states
        copy_rows(sample.particles.x[first:], sample.parents[first:], rows)


@jit
def _join(sample: Sample, task: int) -> None:
    if task <= ASSESS:
        _join_assessments(sample)
    elif task == WEIGHT:
        _join_moments(sample)
    elif task == _SAVE:
        accumulate(sample)


@jit
def _do_chunks(bootstrap: Bootstrap, first: int, last: int, worker: int) -> None:
    for chunk in range(first, last):
        bootstrap.do_chunk(bootstrap.sample, bootstrap.task, chunk, worker)


_do_all = shared_out(_do_chunks)


@jit
def run(bootstrap: Bootstrap, task: int) -> None:
    """Make one pass. PREDICT goes on to measure, and MEASURE to assess."""
    sample, bootstrap.task = bootstrap.sample, task
    sample.moved |= task == PREDICT
    _do_all(sample.host, bootstrap, sample.chunks, bootstrap.work[task] * sample.particles.blocks)
    bootstrap.join(sample, task)


@jit
def resample(bootstrap: Bootstrap, key: int) -> None:
    """Only the log weights are evened; `weights` wait for the next assessment."""
    bootstrap.sample.resampling_key = key
    run(bootstrap, _SAVE)
    run(bootstrap, _COPY)
    bootstrap.sample.resampled = True


@jit
def weight_evenly(bootstrap: Bootstrap) -> None:
    sample, count = bootstrap.sample, bootstrap.sample.particles.count
    for block in range(sample.particles.blocks):
        real = count_from(block * LANES) < count
        sample.log_weights[block], sample.fit[block] = where(real, 0.0, -math.inf), splat(0.0)
    run(bootstrap, ASSESS)
    run(bootstrap, WEIGHT)
