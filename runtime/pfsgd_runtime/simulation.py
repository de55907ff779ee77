"""`simulate`: closed loops against a simulated plant."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from pfsgd_runtime.errors import FailedRuns, InputError, InterruptedRuns, warn_of
from pfsgd_runtime.loop.agent import FILTER_KERNELS, planner_kernels
from pfsgd_runtime.loop.crew import Crew, Experiment
from pfsgd_runtime.loop.plant import PLANT_KERNELS
from pfsgd_runtime.loop.tally import Tally
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native.host import Host, work_through
from pfsgd_runtime.planning import best_plan
from pfsgd_runtime.results import Simulation
from pfsgd_runtime.settings import check_memory, checked_seed, thread_count, unknown, whole
from pfsgd_runtime.system import System

FEEDBACKS = ("belief", "mean", "state", "none")


def simulate(
    model: Model,
    *,
    runs: int = 1,
    seed: int = 0,
    feedback: str = "belief",
    plant: Mapping[str, Any] | None = None,
    first_run: int = 0,
    keep: int = 1,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
    **solver: Any,
) -> Simulation:
    """Run the feedback loop `runs` times. Other keywords are settings of the `solver` section.

    `feedback` is what each plan starts from: the belief, its mean, or the true state; "none"
    applies the first plan blindly. `plant` changes parameters in the plant alone. Runs are numbered
    from `first_run`, and a run's noise depends only on `seed` and its number. The first `keep` are
    returned in full. `progress` is called with the fraction done.
    """
    settings, seed = checked_model(model).solver.updated(solver), checked_seed(seed)
    if feedback not in FEEDBACKS:
        raise unknown("feedback", feedback, FEEDBACKS)
    first_run, threads = whole("first_run", first_run, 0), thread_count(threads)
    numbers, keep = range(first_run, first_run + whole("runs", runs)), whole("keep", keep)
    series = 3 * len(model.states) + len(model.controls) + len(model.observations) + 2
    kept = min(keep + threads, len(numbers)) * model.steps * series
    check_memory(3 * len(numbers) + kept, f"{len(numbers):,} runs", "use fewer runs or steps")

    system = System(model, planner_kernels(settings) + FILTER_KERNELS)
    system.load_steps(0, model.steps)
    plant_system = _plant_system(model, plant) if plant else system
    blind = None
    if feedback == "none" and model.controls:
        blind = best_plan(model, settings, seed, Host(threads))
    experiment = Experiment(
        system, plant_system, settings, feedback, seed, blind.controls if blind else None
    )
    tally, doubts = Tally(model, feedback, numbers, keep), blind.warnings if blind else ()
    try:
        _run_all(experiment, tally, threads, progress)
    except KeyboardInterrupt:
        raise InterruptedRuns(tally.result(doubts)) from None
    result = tally.result(doubts)
    if tally.failures or result is None:
        raise FailedRuns(tally.failures, result)
    warn_of(result.warnings)
    return result


def _plant_system(model: Model, changes: Mapping[str, Any]) -> System:
    if not isinstance(changes, Mapping) or not all(isinstance(name, str) for name in changes):
        raise InputError(f"plant is {changes!r}; give a mapping from parameter names to values")
    plant = model.with_parameters(**changes)
    if (plant.horizon, plant.steps) != (model.horizon, model.steps):
        raise InputError(
            "the plant's parameters change its horizon or steps; "
            "the plant and the model share a clock, so set those for both"
        )
    system = System(plant, PLANT_KERNELS)
    system.load_steps(0, plant.steps)
    return system


def _run_all(
    experiment: Experiment, tally: Tally, threads: int, progress: Callable[[float], None] | None
) -> None:
    """Threads go to separate runs first, and what is left over works within each."""
    numbers, stop, lock = tally.numbers, threading.Event(), threading.Lock()
    width = min(experiment.widest_group, len(numbers))
    starts = range(0, len(numbers), width)
    workers = min(threads, len(starts))
    crews: dict[int, Crew] = {}

    def report(current: float) -> None:
        if progress:
            progress(min((tally.count + current * width) / len(numbers), 1.0))

    def run_group(start: int, worker: int) -> None:
        if worker not in crews:
            host = Host(threads // workers, report if worker == 0 else None, stop)
            crews[worker] = Crew(experiment, host, width)
        for loop in crews[worker].run(numbers[start : start + width]):
            with lock:
                tally.add(loop)

    work_through(starts, run_group, workers, stop)
    report(0.0)
