"""`Particles`: a weighted sample, which is all that the planner knows of the filter."""

import numpy as np

from pfsgd_runtime.native import LANES, Floats, LaneRows, Struct, lane_rows
from pfsgd_runtime.settings import check_memory


class Particles(Struct):
    """Particle k is lane k % 16 of block k // 16. Lanes past `count` have weight zero.

    Weights need not add up to one. A particle of weight zero may hold anything, even NaN.
    """

    count: int
    blocks: int
    x: LaneRows  # [block, state]
    weights: LaneRows  # [block]
    block_weights: Floats  # the sum of each block's weights
    mean: Floats  # of an angle, the mean direction where the particles straddle the cut
    std: Floats  # exactly zero where all particles agree

    def __init__(self, states: int, count: int) -> None:
        check_memory(count * (2 * states + 3), f"{count:,} particles", "use fewer particles")
        blocks = -(-count // LANES)
        super().__init__(
            count=count,
            blocks=blocks,
            x=lane_rows(blocks, states),
            weights=lane_rows(blocks),
            block_weights=np.zeros(blocks),
            mean=np.zeros(states),
            std=np.zeros(states),
        )
