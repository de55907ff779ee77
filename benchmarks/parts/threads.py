"""Two threads against one, by the wall clock. The numbers must be identical."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.made_up import local_level, local_level_readings
from benchmarks.measuring import PROBLEMS, duration, heading, race, ratio, require, row
from benchmarks.parts.limit import CHAINS, only_multiply
from pfsgd_compile import compile_problem
from pfsgd_runtime import PfsgdWarning, filter_log, plan, simulate
from pfsgd_runtime.native import LaneRows, View, lane_rows

ROUNDS = 5


def compare(name: str, work: Callable[[int], Any]) -> None:
    seconds, answers = race({1: lambda _: work(1), 2: lambda _: work(2)}, ROUNDS, time.perf_counter)
    require(np.array_equal(answers[1], answers[2]), f"threads do not change the result of {name}")
    one, two = seconds[1], seconds[2]
    row(name, duration(one), duration(two), ratio(one, two))


def share_nothing(threads: int) -> None:
    """Equal parts of pure vector arithmetic, to show what the second core is worth."""
    rows: list[Any] = [View(lane_rows(CHAINS), LaneRows) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(only_multiply, rows, [10**8 // threads] * threads))


def main() -> None:
    warnings.simplefilter("ignore", PfsgdWarning)
    car, walk = compile_problem(PROBLEMS / "dubins.yaml"), compile_problem(local_level())
    log, million = {"y": local_level_readings(50)}, 10**6
    heading("work", "one thread", "two", "times faster")
    compare("the machine itself: multiplications alone", share_nothing)
    compare("300 Dubins runs", lambda n: simulate(car, runs=300, threads=n).costs)
    compare("a Dubins plan on 262,144 paths", lambda n: plan(car, batch=2**18, threads=n).controls)
    compare(
        "a Dubins run, 10^6 particles", lambda n: simulate(car, particles=million, threads=n).cost
    )
    compare(
        "a local level filter, 10^6 particles",
        lambda n: filter_log(walk, log, particles=million, threads=n).mean,
    )


if __name__ == "__main__":
    main()
