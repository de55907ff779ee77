"""Begin a filter."""

from pfsgd_runtime.filtering.bootstrap import weigh_evenly
from pfsgd_runtime.filtering.cloud import Cloud
from pfsgd_runtime.native import jit


@jit
def start_cloud(cloud: Cloud, key: int) -> None:
    """Draw the particles from the model's initial distributions."""
    particles = cloud.particles
    cloud.draw_initial(cloud.prior, particles.x, particles.blocks, key)
    weigh_evenly(cloud.bootstrap)
    cloud.age, cloud.tempered, cloud.wary = 0, False, 0
    for k in range(cloud.sample.system.measurements):
        cloud.screen.strikes[k] = 0
    cloud.ess, cloud.log_likelihood, cloud.failed = particles.count, 0.0, False
