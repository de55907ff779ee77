"""One step of the filter."""

import math

from pfsgd_runtime.filtering.cloud import Cloud
from pfsgd_runtime.filtering.incidents import COLLAPSE, LOST
from pfsgd_runtime.filtering.prediction import predict
from pfsgd_runtime.filtering.resampling import resample, resample_multinomial
from pfsgd_runtime.filtering.sample import RESAMPLING, copy_rows
from pfsgd_runtime.filtering.weighting import weigh, weigh_evenly
from pfsgd_runtime.native import Floats, call_method, jit
from pfsgd_runtime.randomness.keys import stream_key


@jit
def update_cloud(
    cloud: Cloud, row: int, step: int, dt: float, u: Floats, y: Floats, key: int
) -> None:
    """Advance by `dt` under u, from `row` of the system's tables, and weight by y.

    A NaN in y is a missing measurement. `step` counts from 1, and is only for messages.
    """
    sample, particles, system = cloud.sample, cloud.particles, cloud.sample.system
    sample.row, sample.dt, sample.key, cloud.failed = row, dt, key, False
    for k in range(system.controls):
        sample.U[k] = u[k]
    for k in range(system.measurements):
        sample.y[k] = y[k]
    if not cloud.as_paper and cloud.ess < particles.count / 2:
        resample(sample, stream_key(key, RESAMPLING, 0))
    predict(sample, True)
    if sample.top == -math.inf:
        call_method(cloud, "_fail", (step,))
        copy_rows(sample.before, particles.x, particles.blocks * system.states)
        sample.even = False
        return
    if sample.lost:
        call_method(cloud, "_note", (LOST, step, -1, float(sample.lost)))
    if sample.ess < min(particles.count / 4, 5):
        call_method(cloud, "_note", (COLLAPSE, step, -1, sample.ess))
    cloud.ess = sample.ess
    cloud.log_likelihood += sample.top + sample.log_mass
    weigh(sample)
    if cloud.as_paper:
        resample_multinomial(sample, stream_key(key, RESAMPLING, 0))
        weigh_evenly(sample)
