"""Where to check a model: on and near paths that it really takes, clear of zeros and bounds."""

import itertools
from typing import NamedTuple

import numpy as np

from pfsgd_compile.inspection.bench import Bench
from pfsgd_compile.inspection.differences import Array
from pfsgd_runtime.contract import Initial
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import LANES

_LONGEST_PATH = 2000
_TIMES = 4


class Points(NamedTuple):
    """Sixteen points at one time, or the inputs of sixteen paths from that time."""

    t: float
    x: Array
    u: Array
    dW: Array

    @property
    def where(self) -> str:
        return f"at t = {self.t:.6g}"


def sample_paths(model: Model, random: np.random.Generator) -> Points:
    steps = min(min(model.steps, model.lookahead or model.steps) * model.substeps, _LONGEST_PATH)
    x = np.array([_draw(initial, random) for initial in model._setup.initial])
    low, high, guess = (a[:, None] for a in (model.lower, model.upper, model._guess))
    size = np.where(guess != 0, abs(guess), np.where(np.isfinite(high - low), high - low, 1.0))
    reach = 0.1 * np.minimum(size, high - low)
    first, last = np.maximum(low, guess - reach), np.minimum(high, guess + reach)
    u = first + (last - first) * random.uniform(0.05, 0.95, (steps, len(guess), LANES))
    dW = random.normal(0, (model.dt / model.substeps) ** 0.5, (steps, len(model.noises), LANES))
    while steps > 1:  # a path that blows up is cut short
        _, costs = Bench(model, steps).forward(x, u[:steps], dW[:steps])
        if np.isfinite(costs).all(axis=0).mean() >= 0.5:
            break
        steps //= 2
    return Points(0.0, x, u[:steps], dW[:steps])


def sample_points(bench: Bench, paths: Points, random: np.random.Generator) -> list[Points]:
    """States from along the paths, each moved a little. A runaway is held where it was."""
    states, _ = bench.forward(paths.x, paths.u, paths.dW)
    for before, after in itertools.pairwise(states):
        np.copyto(after, before, where=~(abs(after) < 1e9 * (1 + abs(states[0]))).all(axis=0))
    spread = states.std(axis=(0, 2))[:, None]
    spread = np.where(spread > 1e-9 * abs(states[0]), spread, 1.0)
    points = []
    for i in np.unique(np.linspace(0, bench.steps - 1, _TIMES).round().astype(int)):
        x = states[i]
        nudge = np.where(x != 0, np.minimum(abs(x), spread), spread)
        moved = x + 0.05 * nudge * random.uniform(-1, 1, x.shape)
        points.append(Points(i * bench.dt, moved, paths.u[i], paths.dW[i]))
    return points


def scale_of(values: Array) -> Array:
    """A large step for each value, by its own size and that of the other lanes."""
    typical = np.median(abs(values), axis=-1, keepdims=True)
    return np.where(typical > 0, abs(values) + typical, 1.0)


def _draw(initial: Initial, random: np.random.Generator) -> Array:
    kind, arguments = initial
    if kind == "fixed":
        return np.full(LANES, arguments[0], float)
    if kind == "multivariate_normal":
        return random.normal(arguments[0], arguments[-1] ** 0.5, LANES)
    if kind == "choice":
        values, weights = (np.array(part, float) for part in arguments)
        return random.choice(values, LANES, p=weights / weights.sum())
    return np.asarray(getattr(random, kind)(*arguments, LANES))
