"""A rough guess at a run's work before it starts, to tell the time left."""

import numpy as np

from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import METHODS, Solver

PARTICLE_WORK = 5.0  # path steps that take as long as one particle's step


def work_by_step(model: Model, solver: Solver, feedback: str, side_by_side: int) -> Array:
    """One run's path steps at each step of its loop. Plans get shorter as the horizon nears."""
    iterations = solver.iterations or METHODS[solver.method].iterations
    paths = {
        "paper": LANES / side_by_side * iterations,
        "full-gradient": solver.particles * (solver.batch or 1) * iterations,
        "sgd": (solver.batch or 64) * (solver.iterations or 10),  # it mostly stops by itself
    }[solver.method]
    window = 1 if feedback == "none" else model.lookahead or model.steps
    planned = np.minimum(np.arange(model.steps, 0, -1), window)
    return np.asarray(model.substeps * (PARTICLE_WORK * solver.particles + paths * planned))
