"""Rejuvenation: resampling, and then a kernel move for the states that noise will not part.

This is the regularised particle filter (Musso, Oudjane and Le Gland, 2001), applied only where it
is needed: to unknown constants, and to states with little or no noise. The others stay exact.
"""

from collections.abc import Callable

from pfsgd_runtime.filtering.moves import Move, sweep
from pfsgd_runtime.filtering.particle_filter import Bootstrap, resample
from pfsgd_runtime.filtering.probes import Probe, part_copies
from pfsgd_runtime.filtering.sample import MOVES, PROBE, RESAMPLING
from pfsgd_runtime.filtering.transform import DISCRETE, arrange, find_bounds, locate
from pfsgd_runtime.native import Struct, as_floats, jit
from pfsgd_runtime.randomness.keys import stream_key
from pfsgd_runtime.randomness.streams import seed_lanes

_CAUTION = 2.5  # 1 restores the variance that resampling loses, and 1 more covers the mean's error


class Mover(Struct):
    """What rejuvenation and tempering share."""

    bootstrap: Bootstrap
    probe: Probe
    move: Move
    sweep: Callable[[Move, int], None]  # by address, to be compiled only once

    def __init__(self, bootstrap: Bootstrap) -> None:
        probe, move = Probe(bootstrap.sample), Move(bootstrap.sample)
        super().__init__(bootstrap=bootstrap, probe=probe, move=move, sweep=sweep)


@jit
def bandwidth(count: int, size: int) -> float:
    """Silverman's rule. It falls as particles are added, so the filter stays consistent."""
    return (4 / (count * (size + 2.0))) ** (1 / (size + 4.0))


@jit
def rejuvenate(mover: Mover, age: int, error: float, thinned: bool, key: int) -> None:
    """Resample, and move the states in which copies will hardly part by the next resampling.

    The last one was `age` steps ago. Chance has since moved the mean by a variance of `error`
    times the particles', which in such a state nothing will ever undo. If tempering has `thinned`
    the particles, they are a few families, which need a wider kernel to merge.
    """
    move, transform, particles = mover.move, mover.move.transform, mover.move.sample.particles
    resample(mover.bootstrap, stream_key(key, RESAMPLING, 0))
    seed_lanes(mover.probe.stream, stream_key(key, PROBE, 0))
    part_copies(mover.probe, age)
    # Copies must part by the spacing of the particles, which is wide in many dimensions.
    spacing = max(bandwidth(particles.count, 1) / 2, particles.count ** (-1 / move.prior.size))
    moving = 0
    for j in range(move.prior.size):
        unparted = as_floats(mover.probe.x)[j, 0] < (spacing * particles.std[j]) ** 2
        transform.ranks[j] = unparted & (transform.kinds[j] != DISCRETE)
        move.prior.influence[j] = 0.0
        moving += transform.ranks[j]
    if moving:
        arrange(transform)
        locate(transform, thinned)
        find_bounds(transform)
        move.fit_mixture(move.prior, 1)
        move.power, move.inflation = 0.0, _CAUTION * error
        move.bandwidth = bandwidth(int(1 / error) + 2 if thinned else particles.count, moving)
        mover.sweep(move, stream_key(key, MOVES, 0))
