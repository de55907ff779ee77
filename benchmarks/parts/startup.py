"""Whole processes, by the wall clock: from a problem file to its first plan."""

import json
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import PROBLEMS, duration, heading, race, ratio, require, row, run_python

ROUNDS = 3
_COMMAND = "from pfsgd_compile.cli import main; main()"  # what the `pfsgd` script runs


def command(verb: str, name: str, cache: Path) -> str:
    file = str(PROBLEMS / f"{name}.yaml")
    return run_python("-c", _COMMAND, verb, file, "--json", PFSGD_CACHE_DIR=str(cache))


def measure(folder: Path) -> None:
    # A new problem meets a cache that holds the runtime, compiled for another problem.
    command("plan", "lq", folder / "used")
    unused = [shutil.copytree(folder / "used", folder / str(k)) for k in range(ROUNDS + 1)]
    rivals = {
        "first plan": lambda _: command("plan", "dubins", Path(tempfile.mkdtemp(dir=folder))),
        "first run": lambda _: command("run", "dubins", Path(tempfile.mkdtemp(dir=folder))),
        "new": lambda _: command("plan", "dubins", unused.pop()),
        "jax": lambda _: run_python("-m", "benchmarks.peers.jax_script"),
        "warm": lambda _: command("plan", "dubins", folder / "used"),
        "numba": lambda _: run_python("-c", "import numba"),
    }
    seconds, printed = race(rivals, ROUNDS, time.perf_counter)
    costs = [json.loads(printed[name][0])["cost"] for name in ("new", "warm", "jax")]
    require(np.allclose(costs, costs[0], rtol=0.02), "the plans cost the same")
    heading("command", "pfsgd", "against", "its time", "times as long")
    for case, ours, against, theirs in [
        ("`plan`, on an empty cache", seconds["first plan"], "a JAX script", seconds["jax"]),
        ("`run`, on an empty cache", seconds["first run"], "a JAX script", seconds["jax"]),
        ("`plan`, a new problem", seconds["new"], "a JAX script", seconds["jax"]),
        ("`plan`, a warm cache", seconds["warm"], "`import numba`", seconds["numba"]),
    ]:
        row(case, duration(ours), against, duration(theirs), ratio(ours, theirs))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary))
