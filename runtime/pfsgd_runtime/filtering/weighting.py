"""Accept the trial weights, and find the mean and spread that they give."""

import math

from pfsgd_runtime.filtering.sample import MOMENTS, Sample, blocks_of, trial_of
from pfsgd_runtime.maths.exponential import exp
from pfsgd_runtime.maths.trigonometric import sincos, wrap
from pfsgd_runtime.native import (
    LANES,
    as_floats,
    jit,
    largest,
    shared_out,
    splat,
    total,
    where,
)


@jit
def _weigh_chunks(sample: Sample, first_chunk: int, last_chunk: int, worker: int) -> None:
    particles = sample.particles
    x, weights = particles.x, particles.weights
    for chunk in range(first_chunk, last_chunk):
        first, last = blocks_of(sample, chunk)
        for block in range(first, last):
            log_weight = trial_of(sample, block) - sample.top - sample.log_mass
            weight = exp(log_weight)
            sample.log_weights[block], weights[block] = log_weight, weight
            particles.block_weights[block] = total(weight)
        for j in range(sample.system.states):
            shift, squares, reach, centre = splat(0.0), splat(0.0), splat(0.0), sample.centre[j]
            for block in range(first, last):
                offset = where(weights[block] > 0, x[block, j] - centre, 0.0)
                moment = weights[block] * offset
                shift, squares = shift + moment, squares + moment * offset
                reach = where(abs(offset) > reach, abs(offset), reach)
            sums = sample.sums[chunk:]
            sums[MOMENTS + 3 * j], sums[MOMENTS + 3 * j + 1] = total(shift), total(squares)
            sums[MOMENTS + 3 * j + 2] = largest(reach)


_weigh_all = shared_out(_weigh_chunks)


@jit
def _circular_moments(sample: Sample, j: int) -> None:
    """The mean direction, and the spread of the shortest turns from it."""
    particles, centre = sample.particles, sample.centre[j]
    x, weights = particles.x, particles.weights
    sines, cosines, squares = splat(0.0), splat(0.0), splat(0.0)
    for block in range(particles.blocks):
        sine, cosine = sincos(where(weights[block] > 0, x[block, j] - centre, 0.0))
        sines, cosines = sines + weights[block] * sine, cosines + weights[block] * cosine
    mean = centre + math.atan2(total(sines), total(cosines))
    for block in range(particles.blocks):
        turn = wrap(where(weights[block] > 0, x[block, j] - mean, 0.0))
        squares += weights[block] * turn * turn
    particles.mean[j], particles.std[j] = mean, math.sqrt(total(squares))


@jit
def weigh(sample: Sample) -> None:
    """Complete `sample.particles` from trial weights that have been assessed."""
    particles, states = sample.particles, sample.system.states
    # About the heaviest particle, a large offset costs no digits, and agreement is exact.
    for j in range(states):
        sample.centre[j] = as_floats(particles.x[sample.best // LANES :])[j, sample.best % LANES]
    _weigh_all(sample.host, sample, sample.chunks, particles.blocks * (20.0 + 5.0 * states))
    sample.even = False
    for j in range(states):
        shift, squares, reach = 0.0, 0.0, 0.0
        for chunk in range(sample.chunks):
            shift += sample.sums[chunk, MOMENTS + 3 * j]
            squares += sample.sums[chunk, MOMENTS + 3 * j + 1]
            reach = max(reach, sample.sums[chunk, MOMENTS + 3 * j + 2])
        particles.mean[j] = sample.centre[j] + shift
        particles.std[j] = math.sqrt(max(squares - shift * shift, 0.0))
        if sample.system.is_angle[j] and reach > math.pi:
            _circular_moments(sample, j)


@jit
def weigh_evenly(sample: Sample) -> None:
    for block in range(sample.particles.blocks):
        sample.fit[block] = 0.0
    sample.even, sample.best = True, 0
    sample.top, sample.log_mass = sample.even_log_weight, -sample.even_log_weight
    weigh(sample)
