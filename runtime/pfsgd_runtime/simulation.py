"""`simulate`: closed loops against a simulated plant."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pfsgd_runtime.accuracy import check_runs, expect_check
from pfsgd_runtime.errors import FailedRuns, InputError, InterruptedRuns, warn_of
from pfsgd_runtime.logs.inputs import with_inputs
from pfsgd_runtime.loop.tally import Tally
from pfsgd_runtime.loop.worker import Experiment, Worker
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.model.hazards import rounding_warnings
from pfsgd_runtime.native.host import Host
from pfsgd_runtime.native.threads import work_through
from pfsgd_runtime.planners.policy.choice import counts_on_feedback
from pfsgd_runtime.planning import best_plan, with_decisions_taken
from pfsgd_runtime.results import Simulation
from pfsgd_runtime.settings import check_memory, checked_seed, thread_count, unknown, whole

FEEDBACKS = ("belief", "mean", "state", "none")

# Laying out a small loop takes longer than running it, so the last few are kept for later calls.
_SPARES = 8
_spare_workers: dict[tuple[Any, ...], Worker] = {}


def simulate(
    model: Model,
    *,
    runs: int = 1,
    seed: int = 0,
    feedback: str = "belief",
    plant: Mapping[str, Any] | None = None,
    inputs: Any = None,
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
    returned in full. `progress` is called with the fraction done. `inputs` is as in `plan`.
    """
    model = with_inputs(checked_model(model), inputs)
    settings, seed = model.solver.updated(solver), checked_seed(seed)
    if feedback not in FEEDBACKS:
        raise unknown("feedback", feedback, FEEDBACKS)
    first_run, threads = whole("first_run", first_run, 0), thread_count(threads)
    numbers, keep = range(first_run, first_run + whole("runs", runs)), whole("keep", keep)
    series = 3 * len(model.states) + len(model.controls) + len(model.observations) + 2
    kept = min(keep + threads, len(numbers)) * model.steps * series
    check_memory(3 * len(numbers) + kept, f"{len(numbers):,} runs", "use fewer runs or steps")

    counts_on_feedback(model, settings, feedback)  # refuses settings that conflict
    expect_check(model)
    blind, _ = None, _plant_model(model, plant)  # its mistakes are found before any planning
    if feedback == "none" and model.controls:
        blind = best_plan(model, settings, seed, Host(threads))
    model = (
        blind.model
        if blind
        else with_decisions_taken(model, settings, seed, Host(threads), feedback)
    )
    experiment = Experiment(model, _plant_model(model, plant), settings, feedback)
    tally = Tally(experiment, numbers, keep, blind)
    try:
        _run_all(experiment, seed, tally, threads, progress)
    except KeyboardInterrupt:
        raise InterruptedRuns(tally.result()) from None
    result = tally.result()
    if tally.failures or result is None:
        raise FailedRuns(tally.failures, result)
    doubts = check_runs(experiment.plant, result.runs, feedback != "none")
    doubts += tuple(rounding_warnings(model, result.t, result.states, result.controls))
    if doubts:
        result = replace(result, warnings=doubts + result.warnings)
    warn_of(result.warnings)
    return result


def _plant_model(model: Model, changes: Mapping[str, Any] | None) -> Model:
    if changes is None or changes == {}:
        return model
    if not isinstance(changes, Mapping) or not all(isinstance(name, str) for name in changes):
        raise InputError(f"plant is {changes!r}; give a mapping from parameter names to values")
    plant = model.with_parameters(**changes)
    if (plant.horizon, plant.steps) != (model.horizon, model.steps):
        raise InputError(
            "the plant's parameters change its horizon or steps; "
            "the plant and the model share a clock, so set those for both"
        )
    return plant


def _run_all(
    experiment: Experiment,
    seed: int,
    tally: Tally,
    threads: int,
    progress: Callable[[float], None] | None,
) -> None:
    """Threads go to separate runs first, and what is left over works within each."""
    numbers, lock = tally.numbers, threading.Lock()
    width = min(experiment.widest_group, len(numbers))
    starts = range(0, len(numbers), width)
    count = min(threads, len(starts))
    stop = threading.Event() if count > 1 else None
    kind = (experiment, width, threads // count)
    spares = [_spare_workers.pop((*kind, index), None) for index in range(count)]
    workers = [spare or Worker(*kind) for spare in spares]

    def report(current: float) -> None:
        if progress:
            progress(min((tally.count + current * width) / len(numbers), 1.0))

    def run_group(start: int, index: int) -> None:
        for loop in workers[index].run(seed, numbers[start : start + width], tally.blind):
            with lock:
                tally.add(loop)

    for worker in workers:
        worker.host.stop, worker.host.progress = stop, report if worker is workers[0] else None
    if stop:
        work_through(starts, run_group, count, stop)
    else:
        for start in starts:
            run_group(start, 0)
    report(0.0)
    for index, worker in enumerate(workers if workers[0].is_small else ()):
        worker.host.progress, _spare_workers[(*kind, index)] = None, worker
    for oldest in list(_spare_workers)[: -max(_SPARES, count)]:
        _spare_workers.pop(oldest, None)
