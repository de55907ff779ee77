"""How long a real plant waits for `Controller.act` plus `observe`, by the wall clock."""

import time
import warnings

import numpy as np

from benchmarks.measuring import GALLERY, PROBLEMS, duration, heading, require, row
from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, Model, PfsgdWarning, simulate

ENOUGH_STEPS, ENOUGH_SECONDS = 2000, 1.5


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
    heading("problem", "first step", "later steps", "their median", "99th percentile", "worst")
    for name in GALLERY:
        model = compile_problem(PROBLEMS / f"{name}.yaml")
        runs = [replay(model, 0), replay(model, 1)]
        while np.size(runs) < ENOUGH_STEPS and np.sum(runs) < ENOUGH_SECONDS:
            runs.append(replay(model, len(runs)))
        first, later = np.array(runs)[:, 0], np.array(runs)[:, 1:]
        spread = map(duration, np.percentile(later, [50, 99, 100]))
        row(name, duration(first), f"{later.size:,}", *spread)


if __name__ == "__main__":
    main()
