"""Linear-Gaussian fits beside statsmodels, from the same wrong start to the same likelihood."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import duration, heading, race, ratio, require, row, use_one_core
from benchmarks.peers.statsmodels_linear import Heaters, Level, fitted
from pfsgd_compile import compile_problem
from pfsgd_runtime import PfsgdWarning, fit

ROUNDS = 5
LEVEL = {
    "parameters": {"q": 2.0, "r": 1.5},
    "states": {"x": "normal(0, 10)"},
    "noises": ["W"],
    "dynamics": {"dx": "q*dW"},
    "observations": {"y": "normal(x, r)"},
}
HEATERS = {
    "parameters": {"g1": 0.3, "g2": 0.6, "tau": 30, "couple": 0.6, "lag": 3, "q": 0.3, "r": 0.4},
    "states": dict.fromkeys(("H1", "H2", "S1", "S2"), "normal(0, 1)"),
    "controls": {"u1": None, "u2": None},
    "noises": ["W1", "W2"],
    "dynamics": {
        "dH1": "(g1*u1 - H1 + couple*(H2 - H1))/tau*dt + q*dW1",
        "dH2": "(g2*u2 - H2 + couple*(H1 - H2))/tau*dt + q*dW2",
        "dS1": "(H1 - S1)/lag*dt",
        "dS2": "(H2 - S2)/lag*dt",
    },
    "observations": {"y1": "normal(S1, r)", "y2": "normal(S2, r)"},
}


def compare(
    name: str, problem: dict[str, Any], log: dict[str, Any], peer: Callable[[], Any]
) -> None:
    start = problem["parameters"]
    free = {name: {"min": 0} for name in start}
    layout = {"time": {"horizon": 1, "steps": 1}, "log": {"controls": "after"}, "fit": free}
    model, rows = compile_problem(problem | layout), len(next(iter(log.values())))
    timed = log | {"t": np.arange(rows, dtype=float)}
    rivals = {
        "ours": lambda _: fit(model, timed, threads=1).log_likelihood,
        "peer": lambda _: fitted(peer(), list(start.values())),
    }
    seconds, answers = race(rivals, ROUNDS)
    require(0.1 > answers["ours"][0] - answers["peer"][0] > -1e-5, f"{name}: both reach one top")
    us, them = seconds.values()
    row(name, f"{rows:,}", duration(us), duration(them), ratio(them, us))


def level(rows: int) -> None:
    random = np.random.default_rng(0)
    y = random.normal(0, 1, rows).cumsum() + random.normal(0, 3, rows)
    compare("a wandering level, 2 parameters", LEVEL, {"y": y}, lambda: Level(y))


def heaters(rows: int) -> None:
    random, x, y = np.random.default_rng(0), np.zeros(4), np.empty((rows, 2))
    power = random.uniform(0, 100, (rows // 50, 2)).repeat(50, axis=0)
    for k, held in enumerate(power):
        y[k] = x[2:] + random.normal(0, 0.2, 2)
        heat = ([0.5, 0.25] * held - x[:2] + 0.3 * (x[1::-1] - x[:2])) / 60
        x = x + np.concatenate([heat + random.normal(0, 0.1, 2), (x[:2] - x[2:]) / 7])
    log = {"y1": y[:, 0], "y2": y[:, 1], "u1": power[:, 0], "u2": power[:, 1]}
    compare("two heaters, 4 states, 7 parameters", HEATERS, log, lambda: Heaters(y, power))


def main() -> None:
    use_one_core()
    warnings.simplefilter("ignore", PfsgdWarning)  # of Euler's steps, which the logs really take
    heading("model", "rows", "pfsgd", "statsmodels", "times faster")
    for rows in (100, 10_000, 100_000):
        level(rows)
    for rows in (200, 5000):
        heaters(rows)


if __name__ == "__main__":
    main()
