"""The gallery's closed loops beside compiled CasADi, in cost and in time, on paired noise.

CasADi plans from the mean of pfsgd's own filter, so both sides pay the same for filter and plant.
python -m benchmarks.parts.peers [NAME ...] takes only those problems.
"""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from benchmarks.gallery.catalogue import model_of
from benchmarks.measuring import (
    GALLERY,
    Samples,
    duration,
    figure,
    heading,
    mean_and_error,
    race,
    require,
    row,
    use_one_core,
)
from benchmarks.peers.casadi_mpc import CasadiPlanner, Programmes
from benchmarks.peers.casadi_stages import Stages
from benchmarks.peers.steering import Planner, Replay, Steering
from pfsgd_compile.request import Request
from pfsgd_runtime import PfsgdWarning, simulate

NAMES = sorted((*GALLERY, "light_dark", "unknown_gain", "reef"))
FEEDBACKS = ("mean", "belief")
TRIAL_RUNS, FEWEST_RUNS, MOST_RUNS, SECONDS = 3, 10, 200, 12.0
AS_GOOD = 0.05  # the quicker method is taken unless it costs this much more than the other

Methods = Callable[[Stages], Mapping[str, Planner]]  # a peer's ways to plan, by name


def _paired(ours: Samples, theirs: Samples) -> str:
    excess, error = mean_and_error((ours - theirs) / abs(theirs.mean()))
    return f"{excess:+.1%} ± {error:.1%}"


def compare(name: str, methods: Methods) -> list[float]:
    """Print a row, and return how many times faster we are with each feedback."""
    model = model_of(name)
    steering, first = Steering(model), simulate(model, feedback="mean", threads=1)
    replayed = steering.cost(Replay(first.controls), 0)
    require(np.isclose(replayed, first.cost, 1e-9), "both sides meet the same plant and noise")
    planners = methods(Stages(Request.of(name, None).read(), model, first.estimates[0]))

    def peer(method: str) -> Callable[[int], float]:
        return lambda run: steering.cost(planners[method], run)

    def ours(feedback: str) -> Callable[[int], float]:
        return lambda run: simulate(model, first_run=run, feedback=feedback, threads=1).cost

    rivals = {method: peer(method) for method in planners} | {f: ours(f) for f in FEEDBACKS}
    seconds, answers = race(rivals, TRIAL_RUNS)
    least = np.nanmin([np.mean(answers[method]) for method in planners])
    good = [m for m in planners if np.mean(answers[m]) <= least + AS_GOOD * abs(least)]
    method = min(good, key=lambda m: seconds[m].mean())
    rivals = {key: rivals[key] for key in (method, *FEEDBACKS)}
    runs = int(
        np.clip(SECONDS / sum(seconds[key].mean() for key in rivals), FEWEST_RUNS, MOST_RUNS)
    )
    seconds, answers = race(rivals, runs)
    costs = {key: np.array(values) for key, values in answers.items()}
    ended = np.isfinite(costs[method])  # a run that the peer loses is not held against it
    cells, gains = [], [seconds[method].mean() / seconds[f].mean() for f in FEEDBACKS]
    for feedback, gain in zip(FEEDBACKS, gains, strict=True):
        cells += [figure(gain), _paired(costs[feedback][ended], costs[method][ended])]
    row(name, ended.sum(), f"{duration(seconds[method].mean())}, {method}", *cells)
    return gains


def compare_all(peer: str, methods: Methods, names: Sequence[str]) -> None:
    use_one_core()
    warnings.simplefilter("ignore", PfsgdWarning)
    ours = ("from the mean: times faster", "extra cost", "default: times faster", "extra cost")
    heading("a loop of", "runs", peer, *ours)
    gains = np.exp(np.log([compare(name, methods) for name in names]).mean(axis=0))
    row("geometric mean", "", "", figure(gains[0]), "", figure(gains[1]), "")


def _casadi(stages: Stages) -> dict[str, Planner]:
    programmes = Programmes(stages)
    return {method: CasadiPlanner(programmes, method) for method in ("Fatrop", "SQP")}


if __name__ == "__main__":
    compare_all("CasADi", _casadi, sys.argv[1:] or NAMES)
