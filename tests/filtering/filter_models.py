"""Problems for the filter's tests, and Kalman's filter as their oracle."""

import functools
import warnings
from dataclasses import replace

import numpy as np

from pfsgd_compile import compile_problem
from pfsgd_runtime import PfsgdWarning, filter_log

PROBLEMS = {
    # x is driven by a constant k and by c, which is nearly one.
    "linear": {
        "time": {"horizon": 100, "steps": 100},
        "parameters": {"a": 0.5, "q": 0.5, "r": 1, "e": 0, "sk": 1, "sc": 1, "offset": 0},
        "states": {"x": "normal(offset, 1)", "k": "normal(0, sk)", "c": "normal(0, sc)"},
        "controls": {"u": None},
        "noises": ["W", "V"],
        "dynamics": {"dx": "(u + k + c - a*(x - offset))*dt + q*dW", "dk": 0, "dc": "e*dV"},
        "observations": {"y": "normal(x, r)", "z": {"distribution": "normal(x, 2)", "every": 5}},
        "cost": {"running": "x^2 + u^2"},
    },
    # Readings of x force resampling, which the other states must live through.
    "shapes": {
        "time": {"horizon": 100, "steps": 100},
        "parameters": {"r": 0.5, "spread": 1},
        "states": {
            "x": "normal(0, 1)",
            "side": "choice([-1, 0.3, 2], [1, 2, 1])",
            "rate": "lognormal(0, 1)",
            "share": "uniform(0, 1)",
            "m": "normal(0, 1)",
            "n": "normal(0, spread)",
        },
        "noises": ["W"],
        "dynamics": {"dx": "-x*dt + dW", "dside": 0, "drate": 0, "dshare": 0, "dm": 0, "dn": 0},
        "observations": {
            "y": "normal(x, r)",
            "square": "normal(m^2, 0.02)",
            "radius": "normal(sqrt(m^2 + n^2), 0.02)",
            "mixed": "normal(m + side, 0.01)",
            "count": "poisson(rate*share)",
            "heavy": "student_t(4, x, 0.1)",
        },
    },
    "edges": {
        "time": {"horizon": 100, "steps": 100, "substeps": 2},
        "parameters": {"floor": -100, "heading": 3.1, "doubt": 0.2, "decay": 0, "r": 0.5},
        "states": {
            "x": "normal(0, 1)",
            "phi": "normal(heading, doubt)",
            "a": "uniform(0, 5)",
            "b": 0,
        },
        "noises": ["W", "V"],
        "dynamics": {
            "dx": "-x*dt + (1 + 1e-9*sqrt(x - floor))*dW",
            "dphi": "0.1*doubt*dV",
            "da": "-decay*a*dt",
            "db": "decay*a*dt",
        },
        "observations": {
            "y": "normal(x, r)",
            "bearing": "wrapped_normal(phi, 0.1)",
            "level": "normal(a, 0.02)",
            "count": "poisson(max(x - 50, 0))",
        },
    },
}


@functools.cache
def _compiled(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PfsgdWarning)
        return compile_problem(PROBLEMS[name])


def model(name, **parameters):
    known = {"sk": 0, "sc": 0} if name == "linear" else {}
    return _compiled(name).with_parameters(**known | parameters)


def full_log(problem, **columns):
    """These columns, with the other sensors silent and the controls at zero."""
    rows = len(next(iter(columns.values())))
    silent = {name: np.full(rows, np.nan) for name in problem.observations}
    return silent | {name: np.zeros(rows) for name in problem.controls} | columns


def filtered(problem, seed=0, particles=None, threads=1, smooth=False, **columns):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PfsgdWarning)
        log = full_log(problem, **columns)
        found = filter_log(
            problem, log, seed=seed, particles=particles, threads=threads, smooth=smooth
        )
    # These problems are meant to have their coarse steps, which the oracles share.
    return replace(found, warnings=tuple(w for w in found.warnings if "too coarse" not in w))


def _step(p, dt):
    transition = np.eye(3)
    transition[0] = 1 - p["a"] * dt, dt, dt
    return transition, np.array([p["q"], 0, p["e"]]) * np.sqrt(dt)


def readings(problem, rows, seed):
    """y of the linear problem, with no control."""
    p, rng = problem.parameters, np.random.default_rng(seed)
    (transition, noise), x, seen = _step(p, 1), rng.normal(0, [1, p["sk"], p["sc"]]), []
    for _ in range(rows):
        x = transition @ x + rng.normal(0, noise)
        seen.append(rng.normal(x[0], p["r"]))
    return p["offset"] + np.array(seen)


def kalman(problem, **columns):
    """The linear problem's exact mean and standard deviation by row, and its log-likelihood."""
    p, log = problem.parameters, full_log(problem, **columns)
    mean, covariance = np.zeros(3), np.diag([1, p["sk"], p["sc"]]) ** 2.0
    means, spreads, total = [], [], 0.0
    for i, gap in enumerate(np.diff(log.get("t", np.arange(len(log["y"])) + 1), prepend=0)):
        pieces = max(int(np.ceil(gap)), 1)
        transition, noise = _step(p, gap / pieces)
        for _ in range(pieces):
            mean = transition @ mean + [log["u"][i] * gap / pieces, 0, 0]
            covariance = transition @ covariance @ transition.T + np.diag(noise**2)
        for value, std in (log["y"][i], p["r"]), (log["z"][i], 2):
            if not np.isnan(value):
                miss, variance = value - p["offset"] - mean[0], covariance[0, 0] + std**2
                gain = covariance[0] / variance
                mean, covariance = mean + gain * miss, covariance - np.outer(gain, gain) * variance
                total -= (np.log(2 * np.pi * variance) + miss**2 / variance) / 2
        means.append(np.add(mean, [p["offset"], 0, 0]))
        spreads.append(np.sqrt(covariance.diagonal()))
    return np.array(means), np.array(spreads), total
