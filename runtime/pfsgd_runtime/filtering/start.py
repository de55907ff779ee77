"""Begin a filter."""

from pfsgd_runtime.filtering.cloud import Cloud
from pfsgd_runtime.filtering.prior import draw_initial
from pfsgd_runtime.filtering.weighting import weigh_evenly
from pfsgd_runtime.native import jit


@jit
def start_cloud(cloud: Cloud, key: int) -> None:
    """Draw the particles from the model's initial distributions."""
    particles = cloud.particles
    draw_initial(cloud.prior, particles.x, particles.blocks, key)
    weigh_evenly(cloud.sample)
    cloud.ess, cloud.log_likelihood, cloud.failed = particles.count, 0.0, False
