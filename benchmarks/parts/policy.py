"""A feedback plan's path step beside an open-loop one, and its time and memory as states grow."""

import time
import tracemalloc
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
from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, Model
from pfsgd_runtime.native import LANES, Floats, Host, View
from pfsgd_runtime.optimise.vectors import new_vector
from pfsgd_runtime.planners.batch import Batch, aim_batch
from pfsgd_runtime.planners.planner import Planner, start_planner
from pfsgd_runtime.planners.policy.fit import Fit
from pfsgd_runtime.planners.policy.paths import PolicyPaths, draw_noise
from pfsgd_runtime.planners.policy.starts import draw_starts, prior_particles
from pfsgd_runtime.planners.sampling import draw_batch
from pfsgd_runtime.system import tabulated

NAMES = ("dubins", "epidemic", "ferry", "fishing", "lq", "pendulum", "quadrotor", "reactor")
PATHS, ROUNDS, SIZES = 256, 21, (10, 30, 100)


def path_steps(model: Model) -> dict[str, Any]:
    """The cost and gradient of the first guess, as a plan and as a policy with gains of zero."""
    system, host = tabulated(model, ("forward", "backward")), Host()
    prior, planner = prior_particles(model, PATHS), Planner(system, host, model.steps)
    start_planner(planner, 0)
    batch = Batch(system, host, model.steps, PATHS, reused=True)
    aim_batch(batch, planner)
    draw_batch(batch, prior, PATHS, 0)
    plan, gradient = (View(v, Floats) for v in (planner.plan, new_vector(batch.size)))
    paths = PolicyPaths(system, host, model.steps, PATHS // LANES, sees_state=False)
    paths.steps, paths.blocks, paths.policy.terms[:, -1] = (
        model.steps,
        PATHS // LANES,
        planner.controls().ravel(),
    )
    fit = Fit(paths, model.steps)
    draw_starts(paths, prior, 0)
    draw_noise(paths, 0, 1.0)
    fit.sweep()
    evaluate: Any = batch.objective.evaluate
    rivals = {
        "open": lambda _: evaluate(plan, gradient),
        "policy": lambda _: fit.evaluate(True, True),
    }
    difference = rivals["open"](0) - rivals["policy"](0)
    require(abs(difference) < 0.4 * batch.objective.spread + 1e-9, "both find the same cost")
    seconds, _ = race(rivals, ROUNDS)
    return {k: v / (PATHS * model.steps * model.substeps) for k, v in seconds.items()}


def chain(states: int) -> Model:
    """Heat along a rod, with a heater and a thermometer at every tenth point."""
    x = [f"x{j}" for j in range(states)]
    heaters = {j: f"u{j}" for j in range(0, states, 10)}
    flows = (
        f"{x[j - 1]} - 1.8*{x[j]} + {x[(j + 1) % states]} + {heaters.get(j, 0)}"
        for j in range(states)
    )
    return compile_problem(
        {
            "time": {"horizon": 5, "steps": 50},
            "states": dict.fromkeys(x, "normal(1, 0.1)"),
            "controls": dict.fromkeys(heaters.values()),
            "noises": ["W"],
            "dynamics": {
                f"d{name}": f"({flow})*dt + 0.1*dW" for name, flow in zip(x, flows, strict=True)
            },
            "observations": {f"y{j}": f"normal({x[j]}, 0.1)" for j in heaters},
            "cost": {"running": " + ".join(f"{name}^2" for name in [*x, *heaters.values()])},
        }
    )


def growth(states: int) -> tuple[str, str]:
    """A count of iterations keeps the loop from skipping its gains."""
    model = chain(states)
    Controller(model, policy="feedback", threads=1)  # compiles
    tracemalloc.start()
    controller = Controller(model, policy="feedback", iterations=2, threads=1)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    controller.act()
    controller.observe()
    start = time.process_time()
    require(np.isfinite(controller.act()).all(), "the control is finite")
    return duration(time.process_time() - start), f"{memory / 2**20:.0f} MiB"


def main() -> None:
    use_one_core()
    heading("a path step of", "open-loop", "with feedback", "times as long")
    for name in NAMES:
        seconds = path_steps(compile_problem(PROBLEMS / f"{name}.yaml"))
        ours, blind = seconds["policy"], seconds["open"]
        row(name, duration(blind), duration(ours), ratio(ours, blind))
    heading("states", "controls and sensors, each", "a controller's second step", "its arrays")
    for states in SIZES:
        row(states, states // 10, *growth(states))


if __name__ == "__main__":
    main()
