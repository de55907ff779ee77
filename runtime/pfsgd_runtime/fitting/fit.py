"""`fit`: choose the method that the model allows, and say what is in doubt."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from pfsgd_runtime.errors import ComputationError, InputError, warn_of
from pfsgd_runtime.filtering.kalman import load_linearisation
from pfsgd_runtime.fitting.free import FreeParameters
from pfsgd_runtime.fitting.likelihood import KalmanLikelihood, Log, Point
from pfsgd_runtime.fitting.particles import Outcome, ParticleLikelihood, finish
from pfsgd_runtime.fitting.result import Fit
from pfsgd_runtime.fitting.scoring import observed_information
from pfsgd_runtime.fitting.search import misfits, rivals, search
from pfsgd_runtime.fitting.uncertainty import listed, uncertainty
from pfsgd_runtime.logs.inputs import with_inputs
from pfsgd_runtime.logs.reading import read_log
from pfsgd_runtime.logs.replay import Replay
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native import Host
from pfsgd_runtime.settings import checked_seed, thread_count

_MATERIAL = 1e-3  # a change of an estimate that is smaller than this share matters to nobody


def fit(
    model: Model,
    logs: Any,
    free: Any = None,
    *,
    inputs: Any = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Find the parameters under which one log, or a list of logs, is most likely.

    A log is a path, a frame or a mapping, as for `filter_log`. `free` lists the parameters, or maps
    each to its `min` and `max`; by default they are the file's `fit` section. The search starts
    from the model's values.
    """
    given, seed, threads = checked_model(model), checked_seed(seed), thread_count(threads)
    parameters = FreeParameters(with_inputs(given, inputs, until=0), free)
    read = _read(parameters.model, logs)
    likelihood = KalmanLikelihood(parameters, load_linearisation(_source(parameters)), read)
    random, is_exact = np.random.default_rng(seed), likelihood.linear.exact
    report = _rising(progress)

    start = likelihood(parameters.start)
    outcome, doubts = None, [text for log in read for rows in log for text in rows.warnings]
    if start.value > -math.inf:
        top, hills = search(
            likelihood, start, random, lambda done: report(done * (1 if is_exact else 0.1))
        )
        point, observed = top.point, observed_information(likelihood, top.point)
        spread = uncertainty(parameters, point.z, point.information, observed)
        method = "kalman" if likelihood.linear.uncertain else "direct"
        outcome = Outcome(point.z, spread, point.value, 0.0, top.status, method, top.iterations)
        doubts += _coarse_steps(likelihood, point, outcome) if top.status == "converged" else []
    elif is_exact:
        raise ComputationError(_why_not_finite(likelihood))
    if is_exact and outcome:
        doubts += misfits(likelihood, outcome.z)
        doubts += rivals(likelihood, outcome.z, outcome.spread.errors, hills)
    else:
        particles = ParticleLikelihood(likelihood, random, threads)
        guide = (outcome, point.information) if outcome else None
        outcome = finish(particles, guide, random, lambda done: report(0.1 + 0.9 * done))
    if outcome is None:
        raise ComputationError(_why_not_finite(likelihood))
    if outcome.status != "converged":
        doubts.append(
            f"the fit did not converge ({outcome.status.replace('_', ' ')}), so these are only the "
            "best values found; start nearer, set bounds, or free fewer parameters"
        )
    report(1.0)
    logarithmic = likelihood.linear.logarithmic
    return Fit(
        estimates=parameters.by_name(parameters.values(outcome.z)),
        standard_errors=parameters.by_name(outcome.spread.errors),
        log_likelihood=float(outcome.log_likelihood),
        log_likelihood_se=outcome.error,
        status=outcome.status,
        method=outcome.method,
        iterations=outcome.iterations,
        warnings=warn_of([*doubts, *outcome.spread.warnings]),
        model=given.with_settings(parameters.parameters_at(outcome.z)),
        predictions=[log.predictions(logarithmic) for log in likelihood.innovations(outcome.z)],
    )


def _rising(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    most = 0.0

    def report(done: float) -> None:
        nonlocal most
        most = max(most, done)
        if progress:
            progress(most)

    return report


def _read(model: Model, logs: Any) -> list[Log]:
    if not model.observations:
        raise InputError("this problem has no observations, so a log cannot say anything about it")
    tables = logs if isinstance(logs, list | tuple) else [logs]
    if not tables:
        raise InputError("there is no log to fit; give a path, a frame or a mapping, or a list")
    read: list[Log] = []
    for number, table in enumerate(tables, start=1):
        try:
            read.append(list(read_log(model, table)))
        except InputError as error:
            if len(tables) == 1 or isinstance(table, str | os.PathLike):
                raise
            raise InputError(f"log {number}: {error}") from None
    if all(np.isnan(rows.y).all() for log in read for rows in log):
        raise InputError("every reading in the log is missing, so there is nothing to fit")
    return read


def _source(free: FreeParameters) -> str:
    """Ask the model's compiler for the derivatives by these parameters."""
    model = free.model
    if not hasattr(model, "_sensitivities"):
        raise InputError(
            "a generated module holds no equations to differentiate; fit the problem file, "
            "or the model that compile_problem makes of it"
        )
    given = {e.parameter for e in free.elements} | (model.settings.keys() & model.parameters.keys())
    zeros = [
        name + f"[{','.join(map(str, place))}]" * bool(len(place))
        for name, values in model.parameters.items()
        for place in np.argwhere(values == 0)
    ]
    zeros = [name for name in zeros if name not in free.names]
    return str(model._sensitivities(tuple(free.names), tuple(sorted(given)), tuple(zeros)))


def _coarse_steps(likelihood: KalmanLikelihood, point: Point, outcome: Outcome) -> list[str]:
    """Compare with one Newton step on the likelihood of steps half as long."""
    free, finer = likelihood.free, likelihood.refined()
    if finer is None or (beside := finer(point.z)).value == -math.inf:
        return []
    move = outcome.spread.covariance @ (beside.gradient - point.gradient)
    shifts, sizes = np.abs(move * free.slopes(point.z)), np.abs(free.values(point.z))
    # Halving Euler's step removes only half of its error.
    moved = (2 * shifts > outcome.spread.errors) & (shifts > _MATERIAL * sizes)
    if not moved.any():
        return []
    worst = (shifts[moved] / outcome.spread.errors[moved]).max()
    warning = (
        "the estimates depend on the time step: one half as long would move "
        f"{listed(np.array(free.names)[moved])} by up to {worst:.2g} standard errors; raise "
        "time.substeps, or set time.integrator to rk4 (implicit for a stiff model)"
    )
    return [warning]


def _why_not_finite(likelihood: KalmanLikelihood) -> str:
    """The particle filter names the expression or the reading that is at fault."""
    advice = (
        "the log is impossible at the starting values, or the model cannot be evaluated there; "
        "start the free parameters nearer the truth"
    )
    model = likelihood.free.model.with_settings({"solver.method": "paper"})  # which skips nothing
    try:
        for log in likelihood.logs:
            replay = Replay(model, Host(1), 0)
            for rows in log:
                replay.take(rows)
    except ComputationError as error:
        return f"{advice}\n{error}"
    return advice
