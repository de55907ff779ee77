"""Problems with a hidden noise level. Given the level, Kalman's filter solves them."""

import functools

import numpy as np

from pfsgd_compile import compile_problem

DT, STEPS = 0.1, 100
DYNAMICS = {
    "walk": ({"k": "lognormal(-1, 1)"}, {"dx": "k*dW", "dk": 0}),
    "velocity": (
        {"v": "normal(0, 1)", "k": "lognormal(-1, 1)"},
        {"dx": "v*dt", "dv": "k*dW", "dk": 0},
    ),
    "volatility": ({"h": "normal(0, 0.7)"}, {"dx": "exp(h)*dW", "dh": "-0.5*h*dt + 0.7*dV"}),
}


@functools.cache
def noisy_model(name):
    """The level is the last state."""
    states, dynamics = DYNAMICS[name]
    return compile_problem(
        {
            "time": {"horizon": DT * STEPS, "steps": STEPS},
            "parameters": {"r": 1},
            "states": {"x": "normal(0, 1)"} | states,
            "noises": ["W", "V"] if name == "volatility" else ["W"],
            "dynamics": dynamics,
            "observations": {"y": "normal(x, r)"},
        }
    )


def _log_normal(miss, variance):
    return -(miss**2 / variance + np.log(2 * np.pi * variance)) / 2


def _moments(weights, values):
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def _constant_level(rng, integrated, r, level):
    """A Kalman filter for each k of a grid."""
    x = rng.normal(0, level * DT**0.5, STEPS).cumsum()
    y = (np.append(0, DT * x[:-1].cumsum()) if integrated else x) + rng.normal(0, r, STEPS)
    logs, spacing = np.linspace(-6, 4, 1000, retstep=True)
    k, log_weights = np.exp(logs), _log_normal(logs + 1, 1) + np.log(spacing)
    x, v, xx, xv, vv = 0, 0, 1, 0, 1
    for value in y:
        if integrated:
            x, xx, xv, vv = x + DT * v, xx + 2 * DT * xv + DT**2 * vv, xv + DT * vv, vv + DT * k**2
        else:
            xx = xx + DT * k**2
        miss, total = value - x, xx + r**2
        log_weights += _log_normal(miss, total)
        x, v = x + xx / total * miss, v + xv / total * miss
        xx, xv, vv = xx * r**2 / total, xv * r**2 / total, vv - xv**2 / total
    likelihood = np.logaddexp.reduce(log_weights)
    return y, *_moments(np.exp(log_weights - likelihood), k), likelihood


def _moving_level(rng, r, paths=5000):
    """A Kalman filter for each of many sampled paths of h."""

    def advanced(h):
        return rng.normal(h - 0.5 * h * DT, 0.7 * DT**0.5)

    true_x, true_h, y, likelihood = 0, rng.normal(0, 0.7), [], 0
    h, x, xx = rng.normal(0, 0.7, paths), np.zeros(paths), np.ones(paths)
    for _ in range(STEPS):
        true_x, true_h = rng.normal(true_x, np.exp(true_h) * DT**0.5), advanced(true_h)
        y.append(rng.normal(true_x, r))
        xx, h = xx + DT * np.exp(2 * h), advanced(h)
        miss, total = y[-1] - x, xx + r**2
        weights = np.exp(_log_normal(miss, total))
        likelihood, moments = likelihood + np.log(weights.mean()), _moments(weights, h)
        places = (np.arange(paths) + rng.random()) / paths * weights.sum()
        picks = np.searchsorted(weights.cumsum()[:-1], places)
        h, x, xx = h[picks], (x + xx / total * miss)[picks], (xx * r**2 / total)[picks]
    return np.array(y), *moments, likelihood


def solved_log(name, r, seed, level=1):
    """Readings; the level's exact mean and standard deviation after them; their log-likelihood."""
    rng = np.random.default_rng(seed)
    if name == "volatility":
        return _moving_level(rng, r)
    return _constant_level(rng, name == "velocity", r, level)
