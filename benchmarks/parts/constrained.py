"""Constrained plans and warm steps beside CasADi with Fatrop, on the same discretisation.

python -m benchmarks.parts.constrained [FOLDER] takes other problems, with their optima.json.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.gallery.catalogue import path_of
from benchmarks.measuring import (
    ROOT,
    duration,
    figure,
    heading,
    race,
    ratio,
    require,
    row,
    use_one_core,
)
from benchmarks.peers.fatrop import Fatrop
from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, PfsgdWarning, plan

FOLDER = ROOT / "benchmarks" / "gallery" / "constrained"
ROUNDS, WINDOW, SAME_COST = 3, 30, 1e-4


def cold_plans(folder: Path) -> None:
    """A solver that misses the optimum has its time shown, but is left out of the mean."""
    optima, ratios = json.loads((folder / "optima.json").read_text()), []
    heading("a plan of", "pfsgd", "extra cost", "Fatrop", "extra cost", "times faster")
    for name, entry in optima.items():
        path, best = next(folder.glob(f"{name}.yaml"), path_of(name)), entry["cost"]
        model, peer = compile_problem(path), Fatrop(path)
        rivals = {"ours": lambda _, m=model: plan(m, threads=1), "peer": lambda _, p=peer: p.plan()}
        seconds, answers = race(rivals, ROUNDS)
        ours = answers["ours"][0]
        ends = [(ours.cost, ours.converged), (answers["peer"][0], peer.succeeded())]
        extra = [(cost - best) / abs(best) if solved else np.nan for cost, solved in ends]
        us, them = (f"{value:+.0e}" if np.isfinite(value) else "fails" for value in extra)
        faster = ""
        if all(abs(value) < SAME_COST for value in extra):
            ratios.append(np.median(seconds["peer"] / seconds["ours"]))
            faster = ratio(seconds["peer"], seconds["ours"])
        row(name, duration(seconds["ours"]), us, duration(seconds["peer"]), them, faster)
    mean = figure(np.exp(np.log(ratios).mean()))
    print(f"\nBoth solve {len(ratios)}. By geometric mean, Fatrop takes {mean} times as long.")


def warm_steps(name: str) -> None:
    """A disturbance on the control keeps each last plan from being the next one."""
    path, rng = FOLDER / f"{name}.yaml", np.random.default_rng(0)
    model, peer = compile_problem(path, {"time.lookahead": WINDOW}), Fatrop(path, WINDOW)
    controller, seconds = Controller(model, threads=1), np.zeros((model.steps, 2))
    for step in range(model.steps):
        state, start = controller.belief.mean, time.perf_counter()
        ours, middle = controller.act()[0], time.perf_counter()
        theirs = peer.control(step, state)
        seconds[step] = middle - start, time.perf_counter() - middle
        require(
            peer.succeeded() and abs(ours - theirs) < 0.02, f"the controls agree at step {step}"
        )
        controller.observe(control=[ours + 0.05 * rng.standard_normal()])
    us, them = seconds[1:].T
    row(name, duration(us), duration(them), figure(them.sum() / us.sum()))


def growth(name: str) -> None:
    model = compile_problem(FOLDER / f"{name}.yaml")
    sizes = {n: model.with_settings({"time.steps": n * model.steps}) for n in (1, 10)}
    seconds, plans = race({n: lambda _, m=m: plan(m, threads=1) for n, m in sizes.items()}, ROUNDS)
    times = [duration(seconds[n]) + f", {plans[n][0].status}" for n in sizes]
    row(name, model.steps, *times, ratio(seconds[10], seconds[1]))


def main() -> None:
    use_one_core()
    warnings.simplefilter("ignore", PfsgdWarning)
    cold_plans(Path(sys.argv[1]).resolve() if sys.argv[1:] else FOLDER)
    heading(f"a warm step, {WINDOW} ahead", "pfsgd", "Fatrop", "times faster in all")
    warm_steps("van_der_pol")
    heading("a plan of", "steps", "time", "with ten times the steps", "times as long")
    for name in ("van_der_pol", "moon_lander", "hang_glider"):
        growth(name)


if __name__ == "__main__":
    main()
