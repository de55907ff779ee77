"""A Dubins path step (noise, forward, adjoint, update) beside hand-written scalar Numba."""

from typing import Any

import numpy as np

from benchmarks.measuring import (
    PROBLEMS,
    duration,
    heading,
    race,
    ratio,
    require,
    row,
    use_one_core,
)
from benchmarks.peers import dubins, numba_dubins
from pfsgd_compile import compile_problem
from pfsgd_runtime import Model, path_gradient
from pfsgd_runtime.native import LANES, Host, LaneRows, View
from pfsgd_runtime.planners.paper import SharedLanes, iterate
from pfsgd_runtime.randomness import seed_lanes
from pfsgd_runtime.system import System

ITERATIONS, RATE, ROUNDS = 5000, 0.002, 21


def sixteen_descents(model: Model) -> SharedLanes:
    """The inner loop of `method: paper`, set to run from the start with a constant step."""
    system = System(model, ("backward_paper",))
    system.load_steps(0, model.steps)
    lanes = SharedLanes(system, Host(), model.steps, LANES, 1)
    lanes.steps, lanes.count = model.steps, 1
    lanes.particles[:], lanes.schedule[0] = dubins.START, model.dt / RATE
    streams: Any = View(lanes.streams, LaneRows)
    seed_lanes(streams, 0)
    return lanes


def check_one_path(model: Model, rng: np.random.Generator) -> None:
    controls, dW = rng.normal(size=model.steps), rng.normal(0, model.dt**0.5, (model.steps, 3))
    _, gradient = path_gradient(model, dubins.START, controls, dW, adjoint="paper")
    path, moved = np.empty((model.steps + 1, 4)), controls.copy()
    numba_dubins.forward(dubins.START, 0, controls, dW, path)
    numba_dubins.backward_and_update(0, moved, path, model.dt)
    require(np.allclose(controls - moved, gradient[:, 0], 1e-9, 1e-12), "the gradients agree")


def main() -> None:
    use_one_core()
    model, rng = compile_problem(PROBLEMS / "dubins.yaml"), np.random.default_rng(0)
    check_one_path(model, rng)
    lanes, plans = sixteen_descents(model), np.zeros((LANES, model.steps))
    rivals = {
        "ours": lambda _: iterate(lanes, ITERATIONS),
        "peer": lambda _: [numba_dubins.descend(u, ITERATIONS, RATE, rng) for u in plans],
    }
    seconds, _ = race(rivals, ROUNDS)
    difference = lanes.paths.U[:, 0].mean(axis=1) - plans.mean(axis=0)
    require(abs(difference).max() < 0.05, "both descents reach the same plan")
    ours, peer = (seconds[name] / (ITERATIONS * LANES * model.steps) for name in rivals)
    heading("a path step of", "pfsgd", "scalar Numba", "times faster")
    row("dubins", duration(ours), duration(peer), ratio(peer, ours))


if __name__ == "__main__":
    main()
