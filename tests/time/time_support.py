"""Run a model's kernels along one path, with no solver and no filter."""

import numpy as np

from pfsgd_compile import compile_problem
from pfsgd_compile.inspection import check_derivatives
from pfsgd_compile.inspection.bench import Bench


def model_of(dynamics, states, horizon=1, steps=10, integrator=None, **sections):
    time = {"horizon": horizon, "steps": steps, "integrator": integrator}
    return compile_problem({"time": time, "states": states, "dynamics": dynamics} | sections)


def path(model, u=0.0, dW=0.0):
    """The states at every step, and the running and terminal costs."""
    start = np.array([[initial.arguments[0]] for initial in model._setup.initial])
    bench = Bench(model, model.steps * model.substeps, ["forward"])
    states, costs = bench.forward(start, np.asarray(u)[..., None], np.asarray(dW)[..., None])
    return states[..., 0], costs[..., 0]


def failed_checks(model):
    return [each for each in check_derivatives(model) if not each.passed]
