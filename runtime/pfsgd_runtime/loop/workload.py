"""A rough guess at a run's work before it starts, to tell the time left."""

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import METHODS, Solver

PARTICLE_WORK = 5.0  # path steps that take as long as one particle's step
_WARM_ITERATIONS = 10


def work_by_step(model: Model, solver: Solver, feedback: str, side_by_side: int) -> Array:
    """One run's path steps at each step of its loop. Plans get shorter as the horizon nears."""
    method = METHODS[solver.method]
    iterations = (
        _WARM_ITERATIONS if solver.stops_by_itself else solver.iterations or method.iterations
    )
    paths = method.paths(solver, side_by_side) * iterations
    window = 1 if feedback == "none" else model.lookahead or model.steps
    planned = np.minimum(np.arange(model.steps, 0, -1), window)
    return np.asarray(model.substeps * (PARTICLE_WORK * solver.particles + paths * planned))
