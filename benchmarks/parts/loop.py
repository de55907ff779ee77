"""One Dubins closed loop with 1,000 particles, beside four peers that meet the same noise."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import (
    PROBLEMS,
    duration,
    heading,
    mean_and_error,
    race,
    ratio,
    require,
    row,
    use_one_core,
)
from benchmarks.peers import dubins, numba_dubins
from benchmarks.peers.casadi_dubins import CasadiPlanner
from benchmarks.peers.do_mpc_dubins import DoMpcPlanner
from pfsgd_compile import compile_problem
from pfsgd_runtime import Model, Run, simulate

PARTICLES, RUNS, SLOW_RUNS = 1000, 200, 60
POLICIES = ("feedback", "open-loop")


def noise_of(run: Run) -> tuple[Any, Any]:
    """The plant's increments and the sensors' errors, read back from a run."""
    theta = run.states[:-1, 2]
    drift = [dubins.SPEED * np.sin(theta), dubins.SPEED * np.cos(theta), run.controls[:, 0]]
    dW = (np.diff(run.states, axis=0) - dubins.DT * np.column_stack(drift)) / dubins.DIFFUSION
    return dW, run.observations - [numba_dubins.bearings(state) for state in run.states[1:]]


class Replay:
    """Applies a run's own controls, so the peers' plant must return that run's cost."""

    def __init__(self, run: Run) -> None:
        self.controls = run.controls[:, 0]

    def control(self, n: int, state: Any) -> float:
        return float(self.controls[n])


def compare(model: Model, name: str, peer: Callable[[int], float], runs: int) -> None:
    def ours(policy: str, run: int) -> float:
        return simulate(model, first_run=run, particles=PARTICLES, policy=policy, threads=1).cost

    rivals = {policy: functools.partial(ours, policy) for policy in POLICIES}
    seconds, costs = race(rivals | {"peer": peer}, runs)
    for policy in POLICIES:
        us, them = seconds[policy], seconds["peer"]
        extra = np.subtract(costs[policy], costs["peer"]) / np.mean(costs["peer"])
        excess, error = mean_and_error(extra)
        require(abs(excess) < 0.03, f"{name} and pfsgd steer about as well")
        paired = f"{excess:+.2%} ± {error:.2%}"
        row(name, policy, runs, duration(us), duration(them), paired, ratio(them, us))


def main() -> None:
    use_one_core()
    warnings.simplefilter("ignore", FutureWarning)  # CasADi's, about do-mpc's use of NumPy
    model, rng = compile_problem(PROBLEMS / "dubins.yaml"), np.random.default_rng(0)
    runs = simulate(model, runs=RUNS, keep=RUNS, threads=1).runs
    noises = [noise_of(run) for run in runs]

    def steer(planner: Any, run: int) -> float:
        return numba_dubins.steer_from_mean(planner, PARTICLES, *noises[run], rng)

    def by_hand(run: int) -> float:
        return float(numba_dubins.algorithm_one(PARTICLES, 1000, *noises[run], rng))

    require(np.isclose(steer(Replay(runs[0]), 0), runs[0].cost, 1e-9), "the plants are the same")
    heading("peer", "our policy", "runs", "pfsgd", "peer", "our paired extra cost", "times faster")
    compare(model, "Algorithm 1 by hand, L = 1000", by_hand, RUNS)
    compare(model, "do-mpc", functools.partial(steer, DoMpcPlanner()), SLOW_RUNS)
    for name, method in [
        ("CasADi compiled, Fatrop", "fatrop"),
        ("CasADi compiled, SQP", "sqpmethod"),
    ]:
        compare(model, name, functools.partial(steer, CasadiPlanner(method)), RUNS)
    seconds, _ = race({"filter": lambda run: steer(Replay(runs[run]), run)}, SLOW_RUNS)
    print(f"\nThe last three spend {duration(seconds['filter'])} in their filter and plant.")


if __name__ == "__main__":
    main()
