"""Compare the compiled derivatives with finite differences of the compiled model."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pfsgd_compile.inspection import agreement
from pfsgd_compile.inspection.bench import Bench
from pfsgd_compile.inspection.differences import (
    Array,
    Comparison,
    Estimate,
    Finding,
    relative_errors,
    slope,
    verdict,
)
from pfsgd_compile.inspection.points import Points, sample_paths, sample_points, scale_of
from pfsgd_compile.model import CompiledModel
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.settings import whole

_ORDER = ("b_x", "b_u", "sigma_x", "sigma_u", "f_x", "f_u", "h_x", "gradient")


def check_derivatives(model: Model, seed: int = 0) -> list[Comparison]:
    """Check each derivative in the kernels, the whole gradient, and that the kernels agree.

    It needs only the generated module. Of a `CompiledModel` it also checks `b_x` and the rest.
    """
    random = np.random.default_rng(whole("seed", seed, low=0, high=2**64 - 1))
    found = defaultdict(list)
    with np.errstate(all="ignore"):
        for name, where, errors in _findings(checked_model(model), random):
            found[name].append((where, errors))
    names = [name for name in _ORDER if name in found] + [n for n in found if n not in _ORDER]
    return [verdict(name, found[name]) for name in names]


def _findings(model: Model, random: np.random.Generator) -> Iterator[Finding]:
    paths = sample_paths(model, random)
    whole_path, one_step, no_step = (Bench(model, steps) for steps in (len(paths.u), 1, 0))
    yield from _gradient(whole_path, paths, random)
    for points in sample_points(whole_path, paths, random):
        one_step.start_at(points.t)
        no_step.start_at(model.horizon)
        yield from _step_derivatives(one_step, points, random)
        yield from _terminal(no_step, points)
        yield from agreement.advance(one_step, points)
        yield from agreement.likelihood(one_step, points)
        yield from agreement.paper_adjoint(model, points, random)
        if isinstance(model, CompiledModel):
            yield from agreement.plain_functions(model, points, random)


def _gradient(bench: Bench, paths: Points, random: np.random.Generator) -> Iterator[Finding]:
    """Along a random change of one control at every step."""
    bench.forward(*paths[1:])
    gradient, _ = bench.backward()
    for j, name in enumerate(bench.model.controls):
        direction = np.zeros_like(paths.u)
        direction[:, j] = scale_of(paths.u[:, j]) * random.uniform(-1, 1, paths.u[:, j].shape)
        expected = slope(
            lambda h, d=direction: bench.forward(paths.x, paths.u + h * d, paths.dW)[1]
        )
        terms = gradient[:, j] * direction[:, j]
        errors = relative_errors(terms.sum(axis=0), expected, abs(terms).sum(axis=0))
        yield "gradient", f"by {name}", errors


def _step_derivatives(bench: Bench, at: Points, random: np.random.Generator) -> Iterator[Finding]:
    """The derivatives of f dt + Y^T X_1. With Y zero, and then dW zero, the three parts separate."""
    model = bench.model
    _, (cost, _) = bench.forward(*at[1:])
    size = np.where(abs(cost) > 0, abs(cost), 1.0)
    weights = (
        size
        / scale_of(at.x)
        * random.choice([-1, 1], at.x.shape)
        * random.uniform(1, 2, at.x.shape)
    )
    cases = {"f": (0 * weights, 0 * at.dW), "b": (weights, 0 * at.dW), "sigma": (weights, at.dW)}
    computed = {}
    for part, (adjoint, dW) in list(cases.items())[: 3 if model.noises else 2]:
        bench.forward(at.x, at.u, dW)
        by_control, by_state = bench.backward(adjoint)
        computed[part] = np.concatenate([by_state, by_control[0]])

    point, count = np.concatenate([at.x, at.u]), len(at.x)
    for j, (name, scale) in enumerate(
        zip(model.states + model.controls, scale_of(point), strict=True)
    ):
        before, before_expected = 0 * scale, Estimate(0 * scale, 0 * scale)
        for part, derivatives in computed.items():

            def terms(h: float, j: int = j, scale: Array = scale, part: str = part) -> Array:
                (adjoint, dW), moved = cases[part], point.copy()
                moved[j] += h * scale
                states, costs = bench.forward(moved[:count], moved[count:], dW)
                return np.concatenate([adjoint * states[1], costs[:1]])

            now, expected = derivatives[j] * scale, slope(terms)
            errors = relative_errors(now - before, expected.minus(before_expected), abs(before))
            yield f"{part}_{'x' if j < count else 'u'}", f"by {name}, {at.where}", errors
            before, before_expected = now, expected


def _terminal(bench: Bench, at: Points) -> Iterator[Finding]:
    bench.forward(at.x, at.u, at.dW)
    _, adjoint = bench.backward()
    for j, (name, scale) in enumerate(zip(bench.model.states, scale_of(at.x), strict=True)):
        direction = np.zeros_like(at.x)
        direction[j] = scale
        expected = slope(lambda h, d=direction: bench.forward(at.x + h * d, at.u, at.dW)[1][1:])
        yield "h_x", f"by {name}", relative_errors(adjoint[j] * scale, expected)
