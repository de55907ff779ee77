"""The Monte Carlo variance of a filter's log-likelihood, from its own run (Chan and Lai, 2013).

Cut the particles into groups. Each group's descendants are nearly a filter of their own, so the
spread of the groups' weights shows the variance. Once a few groups prevail it would show no more,
and the particles are cut afresh, as with the lag of Olsson and Douc (2019). Systematic resampling
keeps a group's descendants side by side, so only the groups' ends need following.
"""

import numpy as np

from pfsgd_runtime.filtering.sample import Sample
from pfsgd_runtime.native import Floats, Integers, Struct, jit

_GROUPS = 16
_SPENT = 0.25  # the variance of a group's weight, over its mean squared, at which to cut afresh


class Lineages(Struct):
    sample: Sample
    groups: int
    ends: Integers  # of each group's descendants
    shares: Floats  # of the particles, when they were cut
    variance: float  # up to the last cut

    def __init__(self, sample: Sample) -> None:
        groups = min(_GROUPS, sample.particles.count)
        ends = np.arange(1, groups + 1) * sample.particles.count // groups
        shares = np.diff(ends, prepend=0) / sample.particles.count
        super().__init__(sample=sample, groups=groups, ends=ends, shares=shares)

    def error(self) -> float:
        """The standard error, up to the weights that the particles have now."""
        weights = self.sample.particles.weights.ravel().cumsum()
        masses = np.where(self.ends > 0, weights[self.ends - 1], 0.0)
        masses[1:] -= masses[:-1].copy()
        return float(np.sqrt(self.variance + np.sum((masses - self.shares) ** 2)))


@jit
def follow_lineages(lineages: Lineages) -> None:
    """Call this after each systematic resampling."""
    ancestors = lineages.sample.ancestors
    count = lineages.sample.particles.count
    ends = lineages.ends
    squares, start = 0.0, 0
    for group in range(lineages.groups):
        low, size = 0, count + 1  # the number of particles whose ancestor is before the end
        while size > 1:
            half = size >> 1
            low, size = low + half * (ancestors[low + half - 1] < ends[group]), size - half
        squares += ((low - start) / count - lineages.shares[group]) ** 2
        ends[group] = start = low
    if squares * lineages.groups > _SPENT:
        lineages.variance += squares
        for group in range(lineages.groups):
            ends[group] = (group + 1) * count // lineages.groups
