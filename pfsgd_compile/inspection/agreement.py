"""Checks that the other kernels, and the plain functions, agree with `forward` and `backward`."""

import functools
import inspect
import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np

from pfsgd_compile.backend.derivatives import DERIVATIVES
from pfsgd_compile.backend.integrators import METHODS
from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.inspection.bench import Bench
from pfsgd_compile.inspection.differences import (
    Array,
    Estimate,
    Finding,
    exactly,
    relative_errors,
    slope,
)
from pfsgd_compile.inspection.points import Points, scale_of
from pfsgd_runtime.distributions import sensor_family
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats, View

_PAPER_STEPS = 3
_POINTS_FOR_FUNCTIONS = 2
_SHORT = 1e-5  # of a step: short enough that Runge-Kutta's mean slope is the slope


def advance(bench: Bench, at: Points) -> Iterator[Finding]:
    expected = bench.forward(*at[1:])[0][1]
    rows = zip(bench.model.states, at.x, bench.advance(*at[1:]), expected, strict=True)
    for name, x, moved, wanted in rows:
        errors = relative_errors(moved - x, Estimate(wanted - x, 1e-14 * abs(x)))
        yield "advance", f"{name} differs from forward's, {at.where}", errors


def likelihood(bench: Bench, at: Points) -> Iterator[Finding]:
    """One measurement at a time, the others missing, and then all together."""
    sensors, expected = bench.model._layout.sensors, []
    if not sensors:
        return
    readings, drawn = np.full(len(sensors), np.nan), np.zeros(1)
    for k, (name, kind) in enumerate(sensors):
        family = sensor_family(kind)
        count = len(inspect.signature(family.logpdf).parameters) - 1
        arguments = bench.sensors(at.x, at.u, readings)[k]
        a, b, c = np.nan_to_num(arguments[:, 0])
        family.draw(a, b, c, k, cast(Floats, View(drawn, Floats)))
        readings[k] = drawn[0] if np.isfinite(drawn[0]) else 1.0
        expected.append(family.logpdf(readings[k], *arguments[:count]))
        alone = np.where(np.arange(len(sensors)) == k, readings[k], np.nan)
        wanted = exactly(family.logpdf(readings[k], *bench.sensors(at.x, at.u, alone)[k][:count]))
        errors = relative_errors(bench.log_likelihood(at.x, at.u, alone), wanted, 1.0)
        yield "log_likelihood", f"of {name}, {at.where}", errors
    together = bench.log_likelihood(at.x, at.u, readings)
    yield (
        "log_likelihood",
        at.where,
        relative_errors(together, exactly(np.sum(expected, axis=0)), 1.0),
    )


def paper_adjoint(model: Model, at: Points, random: np.random.Generator) -> Iterator[Finding]:
    """The paper's recursion over a few steps, built from single steps of the exact adjoint."""
    if not model.controls:
        return
    path, one, end = (Bench(model, steps) for steps in (_PAPER_STEPS, 1, 0))
    start = max(0.0, min(at.t, model.horizon - _PAPER_STEPS * one.dt))
    times = start + one.dt * np.arange(_PAPER_STEPS + 1)
    u = [np.roll(at.u, i, axis=-1) for i in range(_PAPER_STEPS)]
    dW = random.normal(0, one.dt**0.5, (_PAPER_STEPS, *at.dW.shape))
    path.start_at(start)
    x, costs = path.forward(at.x, np.array(u), dW)
    end.start_at(times[-1])
    end.forward(x[-1], at.u, at.dW)
    adjoint = later = end.backward()[1]
    computed, count = path.backward_paper(), len(at.x)
    if model._layout.integrator not in METHODS or model._layout.resets:  # the exact adjoint again
        yield "backward_paper", at.where, relative_errors(computed, exactly(path.backward()[0]))
        return
    for i in reversed(range(_PAPER_STEPS)):
        change = _drift_part(one, times[i + 1], x[i + 1], u[i], adjoint)
        if i + 1 < _PAPER_STEPS:
            change += _noise_part(one, times[i + 1], x[i + 1], u[i], later, dW[i + 1])
        adjoint, later = adjoint + change[:count], adjoint
        drift = _drift_part(one, times[i], x[i], u[i], adjoint)[count:]
        noise = _noise_part(one, times[i], x[i], u[i], later, dW[i])[count:]
        # An effect this far below the sizes of the cost and the state is lost in the subtractions.
        size = abs(costs).sum(axis=0) + abs(adjoint * scale_of(x[i])).sum(axis=0)
        rows = zip(model.controls, computed[i], drift + noise, size / scale_of(u[i]), strict=True)
        for name, found, value, scale in rows:
            errors = relative_errors(found, Estimate(value, 1e-10 * scale))
            yield "backward_paper", f"by {name}, {at.where}", errors


def _drift_part(bench: Bench, t: float, x: Array, u: Array, adjoint: Array) -> Array:
    """(b_x^T Y + f_x) dt, and under it (b_u^T Y + f_u) dt."""
    if bench.model._layout.integrator == "euler":
        bench.start_at(t)
        return bench.pull_back(x, u, 0.0, adjoint) - np.concatenate([adjoint, 0 * u])
    sides = []
    for dt in (_SHORT * bench.dt, 2 * _SHORT * bench.dt):
        bench.start_at(t, dt)
        sides.append(bench.pull_back(x, u, 0.0, adjoint) - np.concatenate([adjoint, 0 * u]))
    return (2 * sides[0] - sides[1] / 2) / _SHORT


def _noise_part(bench: Bench, t: float, x: Array, u: Array, adjoint: Array, dW: Array) -> Array:
    bench.start_at(t)
    return bench.pull_back(x, u, dW, adjoint) - bench.pull_back(x, u, 0.0, adjoint)


def plain_functions(
    model: DerivedModel, at: Points, random: np.random.Generator
) -> Iterator[Finding]:
    """`model.b_x` and the rest, along a random direction, against `model.b` and the rest."""
    points, count = np.concatenate([at.x, at.u]), len(at.x)

    def call(name: str, point: Array) -> Array:
        x, u = point[:count], point[count:]
        return np.asarray(getattr(model, name)(*([x] if name[0] == "h" else [at.t, x, u])))[None]

    for name, lane in itertools.product(DERIVATIVES, range(_POINTS_FOR_FUNCTIONS)):
        function, _, by = name.partition("_")
        part, direction = slice(count) if by == "x" else slice(count, None), np.zeros(len(points))
        direction[part] = (scale_of(points)[:, lane] * random.uniform(-1, 1, len(points)))[part]
        expected = slope(functools.partial(call, function), points[:, lane], direction)
        terms = call(name, points[:, lane])[0] * direction[part]
        errors = relative_errors(terms.sum(axis=-1), expected, abs(terms).sum(axis=-1))
        yield "functions", f"{name}, {at.where}", errors
