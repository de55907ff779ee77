"""Accept the trial weights, and find the mean and spread that they give."""

import math

from pfsgd_runtime.filtering.sample import MOMENTS, TOP, Sample, blocks_of, trial_of
from pfsgd_runtime.maths.exponential import exp
from pfsgd_runtime.maths.trigonometric import sincos, wrap
from pfsgd_runtime.native import (
    jit,
    largest,
    multiply_add,
    splat,
    total,
    where,
)


@jit
def weigh_chunk(sample: Sample, chunk: int, worker: int) -> None:
    particles, sums, (first, last) = sample.particles, sample.sums[chunk:], blocks_of(sample, chunk)
    x, weights = particles.x, particles.weights
    factor = exp(sums[TOP] - sample.top - sample.log_mass)
    top, log_mass = sample.top, sample.log_mass
    for block in range(first, last):
        sample.log_weights[block] = trial_of(sample, block) - top - log_mass
        weights[block] = weight = sample.shares[block] * factor
        particles.block_weights[block] = total(weight)
    # About the heaviest particle, a large offset costs no digits, and agreement is exact.
    for j in range(sample.system.states):
        shift, squares, reach, centre = splat(0.0), splat(0.0), splat(0.0), sample.centre[j]
        for block in range(first, last):
            offset = where(weights[block] > 0, x[block, j] - centre, 0.0)
            moment = weights[block] * offset
            shift, squares = shift + moment, multiply_add(moment, offset, squares)
            reach = where(abs(offset) > reach, abs(offset), reach)
        sums[MOMENTS + 3 * j], sums[MOMENTS + 3 * j + 1] = total(shift), total(squares)
        sums[MOMENTS + 3 * j + 2] = largest(reach)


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
def _huge_spread(sample: Sample, j: int, reach: float) -> float:
    """The standard deviation of a state whose squares overflow."""
    particles, squares = sample.particles, splat(0.0)
    for block in range(particles.blocks):
        weight = particles.weights[block]
        share = where(weight > 0, particles.x[block, j] - particles.mean[j], 0.0) / reach
        squares += weight * share * share
    return reach * math.sqrt(total(squares))


@jit
def join_moments(sample: Sample) -> None:
    particles, states = sample.particles, sample.system.states
    sample.even = False
    for j in range(states):
        shift, squares, reach = 0.0, 0.0, 0.0
        for chunk in range(sample.chunks):
            shift += sample.sums[chunk, MOMENTS + 3 * j]
            squares += sample.sums[chunk, MOMENTS + 3 * j + 1]
            reach = max(reach, sample.sums[chunk, MOMENTS + 3 * j + 2])
        particles.mean[j] = sample.centre[j] + shift
        particles.std[j] = math.sqrt(max(squares - shift * shift, 0.0))
        if not squares < math.inf:
            particles.std[j] = _huge_spread(sample, j, reach)
        if sample.system.is_angle[j] and reach > math.pi:
            _circular_moments(sample, j)
