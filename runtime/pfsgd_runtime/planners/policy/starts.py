"""Where a policy's paths start: equally weighted particles of the belief, with its mean."""

import math

from pfsgd_runtime.distributions.initial import moments_of
from pfsgd_runtime.filtering.prior import Prior
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES, Floats, LaneRows, View, as_floats, jit, total
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.planners.lattice import spread_starts
from pfsgd_runtime.planners.policy.paths import PolicyPaths
from pfsgd_runtime.randomness import uniform_at


def prior_particles(model: Model, count: int) -> Particles:
    """The initial distribution on a lattice, the same at every call."""
    particles = Particles(len(model.states), count)
    spread_starts(Prior(model), View(particles.x, LaneRows), particles.blocks, 0)  # type: ignore[arg-type]
    mean, covariance = moments_of(model._setup.initial)
    particles.mean[:], particles.std[:] = mean, covariance.diagonal() ** 0.5
    particles.weights[:], particles.block_weights[:] = 1.0, LANES
    return particles


@jit
def _resample(paths: PolicyPaths, belief: Particles, offset: float, out: Floats) -> None:
    """Systematically, with neighbours dealt to different blocks. An angle is near its mean."""
    weights, states, count = as_floats(belief.weights), paths.system.states, LANES * paths.blocks
    weight = 0.0
    for block in range(belief.blocks):
        weight += belief.block_weights[block]
    particle, chosen, before = 0, 0, 0.0
    for path in range(count):
        while particle < belief.count and before <= (path + offset) * weight / count:
            if weights[particle] > 0.0:
                chosen, before = particle, before + weights[particle]
            particle += 1
        x = as_floats(belief.x[chosen // LANES :])
        for j in range(states):
            value, period = x[j, chosen % LANES], paths.periods[j]
            if period:
                value -= period * math.floor((value - belief.mean[j]) / period + 0.5)
            out[path % paths.blocks * states + j, path // paths.blocks] = value


@jit
def draw_starts(paths: PolicyPaths, belief: Particles, key: int) -> None:
    """A start gives way to its rival from a second sample if that brings the mean nearer.

    An error in the mean would pass straight into the first control. Shifting the starts would
    remove it too, but could take them out of the model's domain.
    """
    states, excess = paths.system.states, paths.excess
    starts, rivals = as_floats(paths.starts), as_floats(paths.rivals)
    _resample(paths, belief, uniform_at(key, 0), starts)
    _resample(paths, belief, uniform_at(key, 1), rivals)
    for j in range(states):
        paths.centre[j], excess[j] = belief.mean[j], 0.0
        for block in range(paths.blocks):
            excess[j] += total(paths.starts[block, j] - belief.mean[j])
    for lane in range(LANES):
        for row in range(0, paths.blocks * states, states):
            change, other = 0.0, (lane + 1) % LANES
            for j in range(states):
                if belief.std[j] > 0.0:
                    move = rivals[row + j, other] - starts[row + j, lane]
                    change += move * (move + 2.0 * excess[j]) / belief.std[j] ** 2
            for j in range(states if change < 0.0 else 0):
                excess[j] += rivals[row + j, other] - starts[row + j, lane]
                starts[row + j, lane] = rivals[row + j, other]
