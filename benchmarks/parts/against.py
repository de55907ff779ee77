"""The loop, the filter and start-up beside another checkout of pfsgd, in alternating rounds.

python -m benchmarks against --checkout PATH
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.made_up import local_level, local_level_readings
from benchmarks.measuring import (
    PROBLEMS,
    ROOT,
    duration,
    heading,
    ratio,
    require,
    row,
    use_one_core,
)

ROUNDS, STARTUP_ROUNDS = 15, 5
CAR = str(PROBLEMS / "dubins.yaml")
# For each row: the job that `checkout_worker` does, and how closely the two answers must agree.
JOBS = {
    "a Dubins loop, open-loop plans": ({"loop": CAR, "policy": "open-loop", "runs": 50}, 0.03),
    "a Dubins loop, each checkout's default": ({"loop": CAR, "runs": 50}, 0.1),
    "a Dubins plan": ({"plan": CAR}, 0.01),
    **{
        f"a filter of {count:,} particles on {rows:,} rows": (
            {"filter": local_level(), "particles": count, "y": local_level_readings(rows).tolist()},
            0.01,
        )
        for count, rows in [(1000, 1000), (100_000, 100)]
    },
}


class Checkout:
    """It has a cache of its own, which starts empty."""

    def __init__(self, root: Path, scratch: Path) -> None:
        self.root, self.cache = root, scratch / "cache"
        paths = os.pathsep.join([str(root), str(root / "runtime")])
        self.environment = os.environ | {"PYTHONPATH": paths, "PFSGD_CACHE_DIR": str(self.cache)}

    def plan_command(self, problem: str, cache: Path | None = None) -> tuple[float, float]:
        """The wall time of a whole `pfsgd plan` process, and its cost."""
        command = [sys.executable, "-m", "pfsgd_compile", "plan", problem, "--json"]
        environment = self.environment | {"PFSGD_CACHE_DIR": str(cache or self.cache)}
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=self.root, env=environment, capture_output=True, check=True
        )
        return time.perf_counter() - start, json.loads(done.stdout)["cost"]

    def plan_new_problem(self) -> tuple[float, float]:
        """The copy of the cache holds the runtime, compiled for another problem."""
        with tempfile.TemporaryDirectory() as folder:
            return self.plan_command(CAR, shutil.copytree(self.cache, Path(folder, "cache")))

    def start_worker(self) -> None:
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "checkout_worker.py")]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.worker = subprocess.Popen(command, env=self.environment, **pipes)
        runtime = Path(self.worker.stdout.readline().strip())
        require(runtime.is_relative_to(self.root), f"the worker runs the code in {self.root}")

    def work(self, job: dict[str, Any]) -> tuple[float, float]:
        print(json.dumps(job), file=self.worker.stdin, flush=True)
        reply = self.worker.stdout.readline()
        require(reply, f"the code in {self.root} can do the job")
        return json.loads(reply)


def compare(
    name: str, pair: list[Checkout], measure: Callable[[Checkout], Any], rounds: int, agree: float
) -> None:
    samples = np.array([[measure(checkout) for checkout in pair] for _ in range(rounds)])
    (ours, theirs), answers = samples[..., 0].T, samples[..., 1].mean(axis=0)
    require(np.isclose(*answers, rtol=agree), f"both give the same answer for {name}")
    row(name, duration(ours), duration(theirs), ratio(ours, theirs))


def main(other: Path, scratch: Path) -> None:
    use_one_core()
    pair = [Checkout(ROOT, scratch / "this"), Checkout(other, scratch / "other")]
    heading("work", "this checkout", "the other", "times as long")
    first = str(PROBLEMS / "lq.yaml")
    compare(
        "`pfsgd plan`, the first after installing", pair, lambda c: c.plan_command(first), 1, 0.02
    )
    compare("`pfsgd plan`, a new problem", pair, Checkout.plan_new_problem, STARTUP_ROUNDS, 0.02)
    warm = "`pfsgd plan`, a warm cache"
    compare(warm, pair, lambda c: c.plan_command(first), STARTUP_ROUNDS, 0.02)
    for checkout in pair:
        checkout.start_worker()
    for name, (job, agree) in JOBS.items():
        for checkout in pair:
            checkout.work(job)  # compiles
        compare(name, pair, lambda c, job=job: c.work(job), ROUNDS, agree)
    for checkout in pair:
        checkout.worker.communicate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).resolve(), Path(temporary))
