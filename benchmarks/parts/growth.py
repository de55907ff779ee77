"""Time and peak memory as each size grows tenfold. Every point is a fresh process."""

import json
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from numba.core import event

from benchmarks import made_up
from benchmarks.measuring import PROBLEMS, duration, figure, heading, race, require, row, run_python
from pfsgd_compile import compile_problem
from pfsgd_runtime import Model, PfsgdWarning, plan, simulate
from pfsgd_runtime.files import cache_directory
from pfsgd_runtime.system import System


def car(settings: dict[str, Any] | None = None) -> Model:
    return compile_problem(PROBLEMS / "dubins.yaml", settings)


def in_window(steps: int) -> Model:
    return car({"time.steps": steps, "time.horizon": steps / 50, "time.lookahead": 25})


def one_plan(model: Model, size: int) -> Any:
    return plan(model, threads=1)


def one_run(model: Model, size: int) -> Any:
    return simulate(model, threads=1)


# For each knob: its sizes, the model of a size, and the work to time.
KNOBS: dict[str, tuple[list[int], Callable[[int], Model], Callable[[Model, int], Any]]] = {
    "particles, one run": (
        [10**k for k in range(3, 7)],
        lambda n: car({"solver.particles": n}),
        one_run,
    ),
    "runs": ([100, 1000], lambda _: car(), lambda model, n: simulate(model, runs=n, threads=1)),
    "steps, one plan": ([50, 500], lambda n: car({"time.steps": n}), one_plan),
    "steps, one run": ([50, 500], lambda n: car({"time.steps": n}), one_run),
    "steps, one run with lookahead": ([50, 500], in_window, one_run),
    "oscillators, one plan": (
        [10, 100],
        lambda n: compile_problem(made_up.oscillators(n)),
        one_plan,
    ),
    "nested definitions, one plan": (
        [2, 20],
        lambda n: compile_problem(made_up.nested(n)),
        one_plan,
    ),
}
COMPILED = {
    "oscillators, one plan": made_up.oscillators,
    "nested definitions, one plan": made_up.nested,
}


def peak_megabytes() -> float:
    if sys.platform == "linux":  # where getrusage would count the parent's peak as well
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure_here(knob: str, size: int) -> dict[str, float]:
    warnings.simplefilter("ignore", PfsgdWarning)
    _, build, work = KNOBS[knob]
    with event.install_recorder("numba:compile") as passes:
        model = build(size)
        seconds, _ = race({knob: lambda _: work(model, size)}, 3)
    median = float(np.median(seconds[knob]))
    return {"seconds": median, "megabytes": peak_megabytes(), "compiled": bool(passes.buffer)}


def measure_apart(knob: str, size: int) -> dict[str, float]:
    """A process that had to compile is run again, since its peak was the compiler's."""
    for _ in range(2):
        point: dict[str, float] = json.loads(run_python("-m", __spec__.name, knob, str(size)))
        if not point["compiled"]:
            break
    require(not point["compiled"], "a second process finds all of its code in the cache")
    return point


def compile_seconds(problem: dict[str, Any]) -> float:
    """From the problem to the machine code that a plan needs, in an empty cache."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, PFSGD_CACHE_DIR=folder),
    ):
        cache_directory.cache_clear()
        start = time.process_time()
        System(compile_problem(problem), ("forward", "backward"))
        seconds = time.process_time() - start
    cache_directory.cache_clear()
    return seconds


def report(knob: str) -> list[float]:
    """Print a row for each size, and return their peak memories."""
    peaks, before = [], None
    for size in KNOBS[knob][0]:
        compiling = duration(compile_seconds(COMPILED[knob](size))) if knob in COMPILED else ""
        point = measure_apart(knob, size)
        growth = figure(point["seconds"] / before) if before else ""
        before = point["seconds"]
        peaks.append(point["megabytes"])
        row(knob, f"{size:,}", duration(before), growth, f"{peaks[-1]:.0f} MB", compiling)
    return peaks


def main() -> None:
    compile_seconds(made_up.nested(1))  # Numba's own start-up is no part of any row
    heading("what grows", "size", "time", "times the row above", "peak memory", "compiling")
    peaks = {knob: report(knob) for knob in KNOBS}["particles, one run"]
    extra = peaks[-1] - peaks[0]
    print(f"\n10^6 particles need {extra:.0f} MB more than 1,000.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure_here(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
