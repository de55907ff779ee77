"""Another planner in pfsgd's own loop, so that it meets the same filter, plant and noise."""

import math
from typing import Any, Protocol

from pfsgd_runtime import Model
from pfsgd_runtime.loop.closed import apply_decision, start_run
from pfsgd_runtime.loop.worker import Experiment, Worker


class Planner(Protocol):
    def control(self, step: int, mean: Any) -> Any:
        """The control for this step, from the filter's mean. Step 0 starts a new run."""


class Replay:
    """Applies a run's own controls, so the plant must return that run's cost."""

    def __init__(self, controls: Any) -> None:
        self.controls = controls

    def control(self, step: int, mean: Any) -> Any:
        return self.controls[step]


class Steering:
    def __init__(self, model: Model) -> None:
        [self.loop] = Worker(Experiment(model, model, model.solver, "none"), 1, 1).loops

    def cost(self, planner: Planner, run: int) -> float:
        """Of that run of `simulate` with seed 0, or NaN if the plant fails."""
        loop = self.loop
        control, means = loop.agent.control, loop.estimates
        start_run(loop, 0, run)
        for step in range(loop.steps):
            control[:] = planner.control(step, means[step])
            apply_decision(loop)
            if loop.failed:
                return math.nan
        return loop.plant.cost
