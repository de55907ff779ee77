"""Where the method does badly, and what mends it."""

from collections.abc import Iterator
from functools import partial

import casadi as ca
import numpy as np

from benchmarks.gallery import closed_forms, gallery_models
from benchmarks.gallery.catalogue import model_of
from benchmarks.gallery.optima import exact_optimum
from benchmarks.gallery.tables import header, measured, row
from pfsgd_runtime import Model, plan, simulate


def long_pendulum(lookahead: int | None) -> Model:
    settings = {"time.horizon": 10, "time.steps": 200, "time.lookahead": lookahead}
    return model_of("pendulum").with_settings(settings)


def unstable_plant(runs: int, seed: int) -> Iterator[str]:
    yield header("policy", "lookahead", "cost", "time upright")
    for policy, lookahead in [("feedback", None), *(("open-loop", n) for n in (30, 15, 5))]:
        result = simulate(long_pendulum(lookahead), runs=runs, seed=seed, keep=runs, policy=policy)
        upright = np.mean([np.cos(run.states[:, 0]) < -np.cos(0.3) for run in result.runs])
        yield row(policy, str(lookahead or "none"), measured(result.costs), f"{upright:.0%}")


def rare_events(seed: int) -> Iterator[str]:
    yield header("crash", "optimum", "extra cost of the plan", "converged")
    problem = gallery_models.ferry(1)
    for crash in (0.2, 100, 1e4, 1e6):
        cost = partial(closed_forms.ferry, crash=crash)
        best = float(cost(ca.DM(exact_optimum(problem, cost, problem.first_guess))))
        ours = plan(model_of("ferry").with_parameters(crash=crash), seed=seed)
        extra = float(cost(ca.DM(ours.controls))) / best - 1
        yield row(f"{crash:g}", f"{best:.4g}", f"{extra:+.2%}", "yes" if ours.converged else "no")


def local_minima(seed: int) -> Iterator[str]:
    seeds, model = range(seed, seed + 8), model_of("spin")
    yield header("seed", *map(str, seeds))
    yield row("cost", *(f"{plan(model, seed=each).cost:.3f}" for each in seeds))


def tables(runs: int, seed: int) -> Iterator[str]:
    yield from unstable_plant(runs, seed)
    yield ""
    yield from rare_events(seed)
    yield ""
    yield from local_minima(seed)
