"""The compiler's second derivatives and the Riccati sweep, against dense algebra."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

from pfsgd_compile import compile_problem
from pfsgd_runtime import path_gradient
from pfsgd_runtime.native import Floats, Host, Method, View
from pfsgd_runtime.optimise.ddp import Ddp, solve, sweep, trace_nominal
from pfsgd_runtime.optimise.differences import Differences, expand_by_differences
from pfsgd_runtime.optimise.vectors import new_vector, new_vectors
from pfsgd_runtime.system import tabulated

ASYMMETRIC = Path(__file__).parents[1] / "backend" / "asymmetric.yaml"


def swept(model, start, plan, damping=0.0, by_differences=False):
    ddp = Ddp(tabulated(model, ("forward", "backward")), Host(), model.steps)
    ddp.prepare()
    if by_differences:
        ddp.expansion.expand = Method(expand_by_differences, Differences(ddp.expansion))
    rows = new_vectors(5, plan.size)
    ddp.start[: len(start)], rows[0, : plan.size], rows[2], rows[3] = (
        start,
        plan.ravel(),
        1,
        -np.inf,
    )
    rows[4] = np.inf
    x, free, scales, box = (View(part, Floats) for part in (*rows[:3], rows[3:]))
    trace_nominal(ddp, x, x, False)
    assert sweep(ddp, x, box, scales, damping, free) >= 0
    return ddp


@pytest.mark.parametrize(
    ("integrator", "substeps", "by_differences"),
    [("euler", 1, False), ("rk4", 3, False), ("implicit", 2, False), ("rk4", 3, True)],
)
def test_at_a_minimum_the_sweep_inverts_the_whole_hessian(integrator, substeps, by_differences):
    settings = {"time.integrator": integrator, "time.substeps": substeps, "time.steps": 5}
    settings["cost.running"] = "(x - t)^2*(1 + w^2) + mix^2 + tanh(y*u) + 3*(u^2 + w^2)"
    settings["cost.terminal"] = "cos(x*y) + t*exp(y)"
    model, start, plan = compile_problem(ASYMMETRIC, settings), [0.3, -0.2], np.zeros(10)

    def gradient(plan):
        return path_gradient(model, start, plan.reshape(5, 2), None)[1].ravel()

    for _ in range(8):  # away from a minimum, Newton's and the sweep's Hessians differ
        hessian = np.array([gradient(plan + h) - gradient(plan - h) for h in 1e-5 * np.eye(10)])
        hessian /= 2e-5
        plan -= np.linalg.solve(hessian, gradient(plan))
    ddp, vector = swept(model, start, plan, by_differences=by_differences), new_vector(10)
    vector[:10] = pushed = np.random.default_rng(0).normal(size=10)
    solve(ddp, View(vector, Floats))
    np.testing.assert_allclose(hessian @ vector[:10], pushed, atol=1e-4 if by_differences else 1e-7)


def test_the_gains_of_a_long_regulator_are_those_of_the_riccati_equation():
    chance, n = np.random.default_rng(1), 17  # more directions than lanes
    A, B = np.diag(chance.uniform(0.3, 0.9, n)) + 0.1 * np.eye(n, k=1), chance.normal(size=n)
    model = compile_problem(
        {
            "time": {"horizon": 400, "steps": 400},
            "definitions": {"A": A.tolist(), "B": B.tolist()},
            "states": {"x": [1] * n},
            "controls": {"u": None},
            "dynamics": {"x_next": "A*x + B*u"},
            "cost": {"running": "dot(x, x) + u^2"},
        }
    )
    P = linalg.solve_discrete_are(A, B[:, None], np.eye(n), np.eye(1))
    gains = swept(model, np.ones(n), np.zeros(400)).gains[0, :n]
    np.testing.assert_allclose(gains, B @ P @ A / (1 + B @ P @ B), rtol=1e-6, atol=1e-9)
