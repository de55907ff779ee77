"""How long a real plant waits for `Controller.act` plus `observe`, by the wall clock."""

import time
import warnings

import numpy as np

from benchmarks.measuring import GALLERY, PROBLEMS, duration, heading, require, row
from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, Model, PfsgdWarning, simulate

LEAST_STEPS = 1000


def replay(model: Model, seed: int) -> list[float]:
    """Feed a controller the readings of a simulated run, and time each step."""
    run = simulate(model, seed=seed, threads=1)
    controller, seconds = Controller(model, seed=seed, threads=1), []
    for readings, expected in zip(run.observations, run.controls, strict=True):
        named = dict(zip(model.observations, readings.tolist(), strict=True))
        start = time.perf_counter()
        control = controller.act()
        controller.observe(named)
        seconds.append(time.perf_counter() - start)
        require(np.allclose(control, expected), "the controller repeats the simulated run")
    return seconds


def main() -> None:
    warnings.simplefilter("ignore", PfsgdWarning)
    heading("problem", "first step", "later steps: median", "99th percentile", "worst")
    for name in GALLERY:
        model = compile_problem(PROBLEMS / f"{name}.yaml")
        seconds = np.array([replay(model, seed) for seed in range(1 + LEAST_STEPS // model.steps)])
        row(
            name,
            duration(seconds[:, 0]),
            *map(duration, np.percentile(seconds[:, 1:], [50, 99, 100])),
        )


if __name__ == "__main__":
    main()
