"""Compare the compiled derivatives with finite differences of the compiled model."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.inspection import agreement, constraints, feedback
from pfsgd_compile.inspection.bench import Bench
from pfsgd_compile.inspection.differences import (
    Array,
    Comparison,
    Estimate,
    Finding,
    exactly,
    relative_errors,
    slope,
    verdict,
)
from pfsgd_compile.inspection.points import Points, sample_paths, sample_points, scale_of
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.model.inputs import lacking_inputs, with_forecast
from pfsgd_runtime.native import LANES
from pfsgd_runtime.settings import checked_seed

_ORDER = ("b_x", "b_u", "sigma_x", "sigma_u", "f_x", "f_u", "h_x", "gradient")
_STAND_IN = 0.7


def check_derivatives(model: Model, seed: int = 0) -> list[Comparison]:
    """Check each derivative in the kernels, the whole gradient, and that the kernels agree.

    It needs only the generated module. Of a `DerivedModel` it also checks `b_x` and the rest.
    """
    random = np.random.default_rng(checked_seed(seed))
    found = defaultdict(list)
    with np.errstate(all="ignore"):
        for name, where, errors in _findings(_with_stand_ins(checked_model(model)), random):
            found[name].append((where, errors))
    names = [name for name in _ORDER if name in found] + [n for n in found if n not in _ORDER]
    return [verdict(name, found[name]) for name in names]


def _with_stand_ins(model: Model) -> Model:
    """Any value of an input will do, if it hides no term and is inside most domains."""
    return with_forecast(model, 0, dict.fromkeys(lacking_inputs(model), _STAND_IN))


def _findings(model: Model, random: np.random.Generator) -> Iterator[Finding]:
    paths = sample_paths(model, random)
    whole_path, one_step, no_step = (Bench(model, steps) for steps in (len(paths.u), 1, 0))
    yield from _gradient(whole_path, paths, random)
    if model.has_limits:
        yield from constraints.findings(model, paths, random)
    for points in sample_points(whole_path, paths, random):
        one_step.start_at(points.t)
        no_step.start_at(model.horizon)
        yield from _step_derivatives(one_step, points, random)
        yield from _terminal(no_step, points)
        yield from agreement.advance(one_step, points)
        yield from agreement.likelihood(one_step, points)
        yield from agreement.paper_adjoint(model, points, random)
        if isinstance(model, DerivedModel):
            yield from agreement.plain_functions(model, points, random)
    yield from feedback.findings(model, paths, random)


def _gradient(bench: Bench, paths: Points, random: np.random.Generator) -> Iterator[Finding]:
    """Along a random change of one control at every step."""
    bench.forward(*paths[1:])
    gradient, _ = bench.backward()
    for j, name in enumerate(bench.model.controls):
        direction = np.zeros_like(paths.u)
        direction[:, j] = scale_of(paths.u[:, j]) * random.uniform(-1, 1, paths.u[:, j].shape)
        expected = slope(lambda u: bench.forward(paths.x, u, paths.dW)[1], paths.u, direction)
        terms = gradient[:, j] * direction[:, j]
        errors = relative_errors(terms.sum(axis=0), expected, abs(terms).sum(axis=0))
        yield "gradient", f"by {name}", errors


def _step_derivatives(bench: Bench, at: Points, random: np.random.Generator) -> Iterator[Finding]:
    """Those of f dt + Y^T X_1. Bringing in Y, and then dW, adds the parts of b and of sigma."""
    model, (_, (cost, _)) = bench.model, bench.forward(*at[1:])
    weights = random.choice([-1, 1], at.x.shape) * random.uniform(1, 2, at.x.shape)
    weights *= (abs(cost[np.isfinite(cost)]).max(initial=0.0) or 1.0) / scale_of(at.x)
    cases = [("f", 0 * weights, 0 * at.dW), ("b", weights, 0 * at.dW), ("sigma", weights, at.dW)]
    variables = [("x", name) for name in model.states] + [("u", name) for name in model.controls]
    before = [(np.zeros(LANES), exactly(np.zeros(LANES)))] * len(variables)
    for part, adjoint, dW in cases if model.noises else cases[:2]:
        now = list(_step_slopes(bench, at._replace(dW=dW), adjoint))
        for (by, name), new, old in zip(variables, now, before, strict=True):
            errors = relative_errors(new[0] - old[0], new[1].minus(old[1]), abs(old[0]))
            yield f"{part}_{by}", f"by {name}, {at.where}", errors
        before = now


def _step_slopes(bench: Bench, at: Points, adjoint: Array) -> Iterator[tuple[Array, Estimate]]:
    def terms(point: Array) -> Array:
        states, costs = bench.forward(point[: len(at.x)], point[len(at.x) :], at.dW)
        return np.concatenate([adjoint * states[1], costs[:1]])

    computed = bench.pull_back(at.x, at.u, at.dW, adjoint)
    return _along_each_axis(terms, np.concatenate([at.x, at.u]), computed)


def _terminal(bench: Bench, at: Points) -> Iterator[Finding]:
    bench.forward(*at[1:])
    _, computed = bench.backward()
    slopes = _along_each_axis(lambda x: bench.forward(x, at.u, at.dW)[1][1:], at.x, computed)
    for name, pair in zip(bench.model.states, slopes, strict=True):
        yield "h_x", f"by {name}", relative_errors(*pair)


def _along_each_axis(
    terms: Callable[[Array], Array], point: Array, computed: Array
) -> Iterator[tuple[Array, Estimate]]:
    for j, scale in enumerate(scale_of(point)):
        direction = np.zeros_like(point)
        direction[j] = scale
        yield computed[j] * scale, slope(terms, point, direction)
