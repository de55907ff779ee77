"""`Belief`: what a controller knows of the hidden state, for users to read."""

from dataclasses import dataclass, field

from pfsgd_runtime.filtering.filter import Filter
from pfsgd_runtime.filtering.sample import by_particle
from pfsgd_runtime.results import Array


@dataclass(frozen=True, eq=False)
class Belief:
    """`ess` is the effective sample size that the last measurement left."""

    mean: Array
    std: Array
    ess: float
    particles: Array = field(repr=False)  # (particles, states)
    weights: Array = field(repr=False)  # adding up to one


def belief_of(filter: Filter) -> Belief:
    particles = filter.particles
    x, weights = (by_particle(rows, particles.count) for rows in (particles.x, particles.weights))
    x[weights == 0] = particles.mean  # a lost particle may hold NaN, which would spoil any average
    mean, std = particles.mean.copy(), particles.std.copy()
    return Belief(mean, std, filter.ess, x, weights / weights.sum())
