"""A path step of each gallery problem beside JAX, in the style and batch that suit JAX best."""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.measuring import (
    GALLERY,
    PROBLEMS,
    duration,
    heading,
    race,
    ratio,
    require,
    row,
    use_one_core,
)
from benchmarks.peers.jax_paths import JaxProblem, styles
from pfsgd_compile import compile_problem
from pfsgd_compile.frontend import read_problem
from pfsgd_runtime import Model, path_gradient
from pfsgd_runtime.loop.agent import Agent, decide, start_agent
from pfsgd_runtime.native import Host
from pfsgd_runtime.planners.methods import choose_method
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.settings import Solver
from pfsgd_runtime.system import System

FIRST_BATCH, OTHER_BATCHES = 256, (64, 1024)
OUR_BATCH, OUR_ITERATIONS = 256, 20
ROUNDS, ROUND_SECONDS = 7, 0.2
RATE = 1e-14  # the work does not depend on it, and no problem diverges


class Entry(NamedTuple):
    """One way to run the descent. `run(iterations)` returns the path steps that it took."""

    step_seconds: float
    peer: JaxProblem
    batch: int
    run: Callable[[int], int]


def try_jax(peer: JaxProblem, start: Any, guess: Any, batch: int) -> Entry:
    descend = peer.descent(start, batch)

    def run(iterations: int) -> int:
        require(np.isfinite(descend(guess, iterations, RATE)).all(), "JAX's plan is finite")
        return iterations * batch * peer.fine

    return Entry(0.0, peer, batch, run)


def fastest(entries: list[Entry]) -> Entry:
    trials = {k: lambda _, e=entry: e.run(4096 // e.batch) for k, entry in enumerate(entries)}
    seconds, steps = race(trials, 4)
    step_seconds, best = min((seconds[k].min() / steps[k][0], k) for k in trials)
    return entries[best]._replace(step_seconds=step_seconds)


def best_jax(name: str, model: Model, start: Any, guess: Any) -> Entry:
    problem = read_problem(PROBLEMS / f"{name}.yaml")
    peers = [JaxProblem(problem, model, style) for style in styles(problem)]
    best = fastest([try_jax(peer, start, guess, FIRST_BATCH) for peer in peers])
    return fastest([best, *(try_jax(best.peer, start, guess, batch) for batch in OTHER_BATCHES)])


def check_one_path(model: Model, peer: JaxProblem, start: Any, controls: Any) -> None:
    dW = np.random.default_rng(0).normal(0, peer.dt**0.5, (peer.fine, len(model.noises)))
    cost, gradient = path_gradient(model, start, controls, dW)
    theirs = jax.jit(jax.value_and_grad(peer.cost))(controls, start, dW[..., None])
    require(np.isclose(cost, theirs[0], 1e-9, 0), f"the costs of {model.name} agree")
    error = abs(gradient - theirs[1]).max() / abs(gradient).max()
    require(error < 1e-8, f"the gradients of {model.name} agree")


def our_descent(model: Model) -> Agent:
    """What `plan` runs with these settings, without its evaluation of the result."""
    system = System(model, ("forward", "backward"))
    system.load_steps(0, model.steps)
    solver = Solver(step_size=RATE, iterations=OUR_ITERATIONS, batch=OUR_BATCH, policy="open-loop")
    planner = Planner(system, Host(), model.steps)
    choose_method(planner, solver)
    agent = Agent(planner, solver, "mean", model.steps)
    start_agent(agent, 0, 0)
    return agent


def run_ours(agent: Agent) -> int:
    before, began = agent.planner.path_steps, time.process_time()
    while time.process_time() - began < ROUND_SECONDS:
        decide(agent)
        require(not agent.planner.failed, "our plan is finite")
    return agent.planner.path_steps - before


def compare(name: str) -> None:
    model = compile_problem(PROBLEMS / f"{name}.yaml")
    agent = our_descent(model)
    start, guess = agent.filter.particles.mean, np.tile(agent.system.guess, (model.steps, 1))
    peer = best_jax(name, model, start, guess)
    check_one_path(model, peer.peer, start, guess)
    iterations = int(1 + ROUND_SECONDS / (peer.step_seconds * peer.batch * peer.peer.fine))
    rivals = {"ours": lambda _: run_ours(agent), "peer": lambda _: peer.run(iterations)}
    seconds, steps = race(rivals, ROUNDS)
    us, them = (seconds[rival] / steps[rival] for rival in rivals)
    row(name, duration(us), duration(them), f"{peer.peer.style}, {peer.batch}", ratio(them, us))


def main() -> None:
    use_one_core()
    heading("a path step of", "pfsgd", "JAX", "JAX's best style, batch", "times faster")
    for name in sys.argv[1:] or GALLERY:
        compare(name)


if __name__ == "__main__":
    main()
