"""Move the particles over one step, and see how well each explains the measurement."""

import math

from pfsgd_runtime.filtering.sample import (
    BEST,
    CHUNK,
    FIRST_LOST,
    LOST,
    MASS,
    NOISE,
    SQUARES,
    TOP,
    Sample,
    base_of,
    blocks_of,
    copy_rows,
    trial_of,
    value_of,
)
from pfsgd_runtime.maths.exponential import exp_of_negative
from pfsgd_runtime.native import (
    APART,
    LANES,
    any_lane,
    count_from,
    jit,
    largest,
    multiply_add,
    smallest,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import fill_normals, seed_lanes


@jit
def clear_fit_chunk(sample: Sample, chunk: int, worker: int) -> None:
    first, last = blocks_of(sample, chunk)
    for block in range(first, last):
        sample.fit[block] = 0.0


@jit
def advance_chunk(sample: Sample, chunk: int, worker: int) -> None:
    system, (first, last) = sample.system, blocks_of(sample, chunk)
    x, stream = sample.particles.x[first:], sample.streams[worker * APART :]
    dW = sample.dW[worker * (CHUNK + APART) :]
    if not sample.even:  # resampling has made the copy already
        copy_rows(x, sample.before[first:], (last - first) * system.states)
    seed_lanes(stream, stream_key(sample.key, NOISE, chunk))
    spread = math.sqrt(sample.dt / system.substeps)
    for row in range(sample.row * system.substeps, (sample.row + 1) * system.substeps):
        fill_normals(stream, dW, (last - first) * system.noises, spread)
        system.advance(last - first, system.P, system.T[row:], sample.U, dW, x)


@jit
def _count_lost(sample: Sample, chunk: int) -> None:
    """Mark the particles that are no longer numbers, and count those that had weight."""
    x, fit, (first, last) = sample.particles.x, sample.fit, blocks_of(sample, chunk)
    lost, first_lost = splat(0.0), splat(math.inf)
    for block in range(first, last):
        for j in range(sample.system.states):
            fit[block] += 0.0 * x[block, j]  # NaN unless the state is finite
        newly = ~(fit[block] < math.inf) & (base_of(sample, block) > -math.inf)
        first_lost = where(newly & (lost == 0), count_from(block * LANES), first_lost)
        lost += where(newly, 1.0, 0.0)
    sample.sums[chunk, LOST], sample.sums[chunk, FIRST_LOST] = total(lost), smallest(first_lost)


@jit
def measure_chunk(sample: Sample, chunk: int, worker: int) -> None:
    system, x, fit = sample.system, sample.particles.x, sample.fit
    first, last = blocks_of(sample, chunk)
    T = system.sensor_T[sample.row :]
    system.log_likelihood(last - first, system.P, T, sample.U, x[first:], sample.y, fit[first:])
    states, check = system.states, splat(0.0)
    for block in range(first, last):
        value = fit[block]
        for j in range(states):
            value += x[block, j]
        check += value
    sample.sums[chunk, LOST] = 0.0
    if not math.isfinite(total(check)):
        _count_lost(sample, chunk)


@jit
def assess_chunk(sample: Sample, chunk: int, worker: int) -> None:
    first, last = blocks_of(sample, chunk)
    shares, sums, tops = sample.shares, sample.sums[chunk:], splat(-math.inf)
    for block in range(first, last):
        shares[block] = trial = trial_of(sample, block)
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
def join_assessments(sample: Sample) -> None:
    """Sum up the trial weights. If none is above zero, `top` is minus infinity."""
    sums, top, best, mass, squares = sample.sums, -math.inf, 0, 0.0, 0.0
    for chunk in range(sample.chunks):
        if sums[chunk, TOP] > top:
            top, best = sums[chunk, TOP], int(sums[chunk, BEST])
    for j in range(sample.system.states):
        sample.centre[j] = value_of(sample.particles.x, best, j)
    sample.lost = 0
    for chunk in range(sample.chunks):
        if sums[chunk, LOST] > 0 and sample.lost == 0:
            sample.first_lost = int(sums[chunk, FIRST_LOST])
        sample.lost += int(sums[chunk, LOST])
        if sums[chunk, TOP] > -math.inf:
            factor = math.exp(sums[chunk, TOP] - top)
            mass += factor * sums[chunk, MASS]
            squares += factor * factor * sums[chunk, SQUARES]
    sample.top, sample.log_mass = top, math.log(mass)
    sample.ess = min(mass * mass / squares, sample.particles.count) if mass > 0 else 0.0
