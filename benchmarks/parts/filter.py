"""A filter step on the local level model beside `particles`. Both must match Kalman's filter."""

from typing import Any

import numpy as np

from benchmarks.made_up import local_level, local_level_readings
from benchmarks.measuring import duration, heading, race, ratio, require, row, use_one_core
from benchmarks.peers.particles_local_level import bootstrap, exact
from pfsgd_compile import compile_problem
from pfsgd_runtime import Model, filter_log

ROUNDS = 11


def compare(model: Model, count: int, rows: int) -> None:
    readings = local_level_readings(rows)

    def ours(seed: int) -> tuple[float, Any]:
        found = filter_log(model, {"y": readings}, seed=seed, particles=count, threads=1)
        return found.log_likelihood, found.mean[:, 0]

    seconds, answers = race({"ours": ours, "peer": lambda _: bootstrap(readings, count)}, ROUNDS)
    likelihood, means = exact(readings)
    for name, rounds in answers.items():
        likelihoods, estimates = (np.array(part) for part in zip(*rounds, strict=True))
        missed = abs(likelihoods.mean() - likelihood), np.sqrt(np.mean((estimates - means) ** 2))
        require(missed[0] < 2 * (rows / count) ** 0.5, f"{name}: the likelihood is Kalman's")
        require(missed[1] < 2 / count**0.5, f"{name}: the means are Kalman's")
    us, them = (seconds[name] / (count * rows) for name in answers)
    row(f"{count:,}", duration(us), duration(them), ratio(them, us))


def main() -> None:
    use_one_core()
    model = compile_problem(local_level())
    heading("particles", "pfsgd, a particle", "`particles`", "times faster")
    compare(model, 1_000, 1000)
    compare(model, 100_000, 100)


if __name__ == "__main__":
    main()
