"""How long a real plant waits for `Controller.act` plus `observe`, by the wall clock."""

import sys
import time
import warnings

import numpy as np

from benchmarks.gallery.catalogue import model_of
from benchmarks.measuring import GALLERY, Samples, duration, figure, heading, require, row
from pfsgd_runtime import Controller, Model, PfsgdWarning, simulate

NAMES = sorted((*GALLERY, "light_dark", "unknown_gain", "reef", "heating"))
ENOUGH_STEPS, ENOUGH_SECONDS = 2000, 3.0
BUDGET = 0.01  # seconds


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


def hurried(model: Model, seed: int, budget: float) -> Samples:
    """The time of each `act`. The plant goes on as in the simulated run."""
    run = simulate(model, seed=seed, threads=1)
    controller, seconds = Controller(model, seed=seed, threads=1, time_budget=budget), []
    for readings, applied in zip(run.observations, run.controls, strict=True):
        start = time.perf_counter()
        controller.act()
        seconds.append(time.perf_counter() - start)
        controller.observe(readings, control=applied)
    return np.array(seconds)


def main() -> None:
    warnings.simplefilter("ignore", PfsgdWarning)
    columns = ("first step", "median", "99th percentile", "over the median", "longest in a budget")
    heading("problem", *columns)
    for name in sys.argv[1:] or NAMES:
        model = model_of(name)
        runs = [replay(model, 0), replay(model, 1)]
        while np.size(runs) < ENOUGH_STEPS and np.sum(runs) < ENOUGH_SECONDS:
            runs.append(replay(model, len(runs)))
        first, later = np.array(runs)[:, 0], np.array(runs)[:, 1:]
        median, tail = np.percentile(later, [50, 99])
        # The least of three repeats leaves out the host's own pauses.
        longest = np.min([hurried(model, 0, BUDGET) for _ in range(3)], axis=0).max()
        times = map(duration, (first, median, tail))
        row(name, *times, figure(tail / median), duration(longest))


if __name__ == "__main__":
    main()
