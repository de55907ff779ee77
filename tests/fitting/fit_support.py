"""Small problems to fit, logs simulated from them, and a likelihood that needs no filter."""

import numpy as np
from scipy.stats import multivariate_normal

from pfsgd_compile import compile_problem
from pfsgd_runtime.filtering.kalman import load_linearisation
from pfsgd_runtime.fitting.fit import _read, _source
from pfsgd_runtime.fitting.free import FreeParameters
from pfsgd_runtime.fitting.likelihood import KalmanLikelihood

LAG = {
    "time": {"horizon": 10, "steps": 10},
    "parameters": {"tau": 3, "gain": 1, "q": 1, "r": 1, "spare": 1},
    "states": {"x": "normal(0, r)"},
    "controls": {"u": None},
    "noises": ["W"],
    "dynamics": {"x_next": "x + (spare*gain*u - x)/tau + q*dW"},
    "observations": {"y": "normal(x, r)"},
    "fit": {"tau": {"min": 1}, "gain": None, "q": {"min": 0}, "r": {"min": 0}},
}
TRUTH = {"tau": 8.0, "gain": 2.0, "q": 0.2, "r": 0.3}


def lag(**settings):
    return compile_problem(LAG).with_settings(settings)


def lag_log(rows=200, seed=0, **changes):
    p, random = TRUTH | changes, np.random.default_rng(seed)
    u, x, y = random.normal(size=rows // 20 + 1).repeat(20)[:rows], random.normal(0, p["r"]), []
    for held in u:
        x += (p["gain"] * held - x) / p["tau"] + p["q"] * random.normal()
        y.append(x + p["r"] * random.normal())
    return {"u": u, "y": np.array(y)}


def likelihood_of(model, log, free=None):
    parameters = FreeParameters(model, free)
    return KalmanLikelihood(parameters, load_linearisation(_source(parameters)), _read(model, log))


def joint_log_density(mean, start, steps, H, R, y):
    """Of all readings as one normal vector. Each step is (A, b, Q), and y has NaN where missing."""
    n, means, factors = len(mean), [], []
    sources = np.zeros((n * (len(steps) + 1),) * 2)
    sources[:n, :n], factor = start, np.eye(n, len(sources))
    for k, (A, b, Q) in enumerate(steps, start=1):
        sources[k * n : k * n + n, k * n : k * n + n] = Q
        mean, factor = A @ mean + b, A @ factor + np.eye(n, len(sources), k * n)
        means.append(H @ mean)
        factors.append(H @ factor)
    F, seen = np.concatenate(factors), ~np.isnan(np.ravel(y))
    covariance = (F @ sources @ F.T + np.kron(np.eye(len(steps)), R))[np.ix_(seen, seen)]
    return multivariate_normal(np.concatenate(means)[seen], covariance).logpdf(np.ravel(y)[seen])
