"""One step of the filter."""

import math

from pfsgd_runtime.filtering.bootstrap import resample, weigh_evenly
from pfsgd_runtime.filtering.cloud import Cloud
from pfsgd_runtime.filtering.incidents import COLLAPSE, LOST, OUTLIER
from pfsgd_runtime.filtering.sample import RESAMPLING, TOP, Sample, blocks_of, copy_rows
from pfsgd_runtime.native import LANES, Floats, as_floats, call_method, jit
from pfsgd_runtime.randomness.keys import stream_key


@jit
def _is_too_sharp(sample: Sample) -> bool:
    """With many particles, even a small share of them is a good sample, and needs no approximation.

    Neighbours that fit equally well count as one: they are copies that no noise has yet parted.
    """
    count, fit, shares = sample.particles.count, as_floats(sample.fit), as_floats(sample.shares)
    enough = 4 * math.sqrt(count)
    if not enough <= sample.ess < count / 10:
        return sample.ess < count / 10
    squares, family = 0.0, 0.0
    for chunk in range(sample.chunks):
        factor = math.exp(sample.sums[chunk, TOP] - sample.top - sample.log_mass)
        first, last = blocks_of(sample, chunk)
        for i in range(first * LANES, last * LANES):
            kin, weight = family if fit[i] == fit[max(i - 1, 0)] else 0.0, shares[i] * factor
            squares, family = squares + weight * (weight + 2 * kin), kin + weight
    return 1 / squares < enough


@jit
def _take_in(cloud: Cloud, step: int, log_likelihood: float) -> None:
    """Weigh by the measurement. Unless it is finite, `log_likelihood` is found on the way."""
    sample, count = cloud.sample, cloud.particles.count
    sample.tempered_mass = 0.0
    cloud.age = 1 if sample.even else cloud.age + 1
    cloud.tempered = cloud.can_move and _is_too_sharp(sample)
    if cloud.tempered:
        cloud.temper(cloud.renewal)
        # Only now does it show if a reading that seemed among the particles is out of their reach.
        cloud.find_outliers(cloud.screen)
        for k in range(sample.system.measurements):
            if cloud.screen.distance[k] > 0:
                call_method(cloud, "_note", (OUTLIER, step, k, cloud.screen.distance[k]))
    if sample.ess < min(count / 4, max(5.0, math.sqrt(count) / 2)):
        call_method(cloud, "_note", (COLLAPSE, step, -1, sample.ess))
    if log_likelihood == -math.inf:
        log_likelihood = sample.tempered_mass + sample.top + sample.log_mass
    cloud.ess, cloud.log_likelihood = sample.ess, cloud.log_likelihood + log_likelihood
    cloud.bootstrap.run(cloud.bootstrap.weighing)
    cloud.wary = max(cloud.wary - 1, 0)
    for k in range(sample.system.measurements):
        if cloud.screen.strikes[k] and not math.isnan(sample.y[k]):
            cloud.screen.strikes[k] -= 1


@jit
def update_cloud(
    cloud: Cloud, row: int, step: int, dt: float, u: Floats, y: Floats, key: int
) -> None:
    """Advance by `dt` under u, from `row` of the system's tables, and weight by y.

    A NaN in y is a missing measurement. `step` counts from 1, and is only for messages.
    """
    sample, particles, system = cloud.sample, cloud.particles, cloud.sample.system
    sample.row, sample.dt, sample.key, sample.power, cloud.failed = row, dt, key, 1.0, False
    for k in range(system.controls):
        sample.U[k] = u[k]
    for k in range(system.measurements):
        sample.y[k] = y[k]
    # Resampling has waited until now, so that estimates and plans got the weighted cloud.
    if not cloud.as_paper and (cloud.ess < particles.count / 2 or cloud.tempered):
        if cloud.can_move:
            error = 1 / cloud.ess + (3.0 * cloud.tempered - 0.75) / particles.count
            thinned = cloud.tempered and cloud.ess < particles.count / 3
            cloud.renew(cloud.renewal, cloud.age, error, thinned, key)
        else:
            resample(cloud.bootstrap, stream_key(key, RESAMPLING, 0))
    cloud.bootstrap.run(cloud.bootstrap.predicting)
    cloud.find_outliers(cloud.screen)
    if sample.lost and (sample.top > -math.inf or cloud.screen.found):
        call_method(cloud, "_note", (LOST, step, -1, float(sample.lost)))
    with_outliers = -math.inf  # an outlier that is set aside still counts against the model
    if cloud.screen.found:
        with_outliers = sample.top + sample.log_mass
        call_method(cloud, "_meet_outliers", (step,))
    if sample.top == -math.inf:
        call_method(cloud, "_fail", (step,))
        copy_rows(sample.before, particles.x, particles.blocks * system.states)
        sample.even = False
        return
    _take_in(cloud, step, with_outliers)
    if cloud.as_paper:
        resample(cloud.bootstrap, stream_key(key, RESAMPLING, 0))
        weigh_evenly(cloud.bootstrap)
