"""Box QP, L-BFGS, the line search and `minimise`, against SciPy and dense algebra."""

import numpy as np
import pytest
from scipy import optimize

from pfsgd_runtime.native import Floats, Host, Method, Struct, View, call_method, jit
from pfsgd_runtime.optimise.boxqp import BoxQP, solve_box
from pfsgd_runtime.optimise.lbfgs import History, first_loop, remember, second_loop
from pfsgd_runtime.optimise.linesearch import CURVATURE, SUFFICIENT_DECREASE, search_line
from pfsgd_runtime.optimise.minimise import Minimiser
from pfsgd_runtime.optimise.objective import Objective, refresh
from pfsgd_runtime.optimise.status import STATUSES
from pfsgd_runtime.optimise.vectors import new_vector, new_vectors


class PythonCost(Struct):
    size: int
    x: Floats
    gradient: Floats
    cost: float

    def compute(self):
        self.cost, self.gradient[:] = self.function(self.x)


@jit
def _evaluate(owner, x, gradient):
    for k in range(owner.size):
        owner.x[k] = x[k]
    call_method(owner, "compute", ())
    for k in range(owner.size):
        gradient[k] = owner.gradient[k]
    return owner.cost


def minimiser_of(function, start, low=-np.inf, high=np.inf, groups=1):
    size = len(start)
    owner = PythonCost(size=size, x=np.zeros(size), gradient=np.zeros(size))
    owner.function, objective, x = function, Objective(Host(), size, groups), new_vector(size)
    objective.evaluate, x[:size] = Method(_evaluate, owner), start
    objective.box[0, :size], objective.box[1, :size] = low, high
    minimiser = Minimiser(objective, x)
    refresh(minimiser.descent)
    options = minimiser.options
    options.share, options.limit, options.verifies = 1e-9, 2000, True
    options.start_cost = minimiser.descent.cost
    return minimiser


def rosenbrock(x):
    return 1 + optimize.rosen(x), optimize.rosen_der(x)


@pytest.mark.parametrize("size", [1, 2, 5, 9])
def test_the_box_qp_is_scipys_bounded_least_squares(size):
    chance, problem = np.random.default_rng(size), BoxQP(size)
    for _ in range(30):
        A, b = chance.normal(size=(size + 2, size)), 2 * chance.normal(size=size + 2)
        low, high = -chance.random(size) * (chance.random(size) < 0.8), chance.random(size)
        problem.matrix[:], problem.slope[:] = A.T @ A, -A.T @ b
        problem.lowest[:], problem.highest[:] = low, high
        assert solve_box(problem)
        expected = optimize.lsq_linear(A, b, (low, high), method="bvls", tol=1e-14).x
        np.testing.assert_allclose(problem.move, expected, atol=1e-9)


def test_the_box_qp_refuses_a_matrix_that_is_not_positive_definite():
    problem = BoxQP(2)
    problem.matrix[:], problem.lowest[:], problem.highest[:] = [[1, 2], [2, 1]], -1, 1
    assert not solve_box(problem)


def test_the_two_loops_multiply_by_the_dense_bfgs_matrix():
    chance, size = np.random.default_rng(0), 19
    root, history, dense = chance.normal(size=(size, size)), History(size), np.eye(size)
    zero, free, vector = new_vectors(3, size)
    pair = new_vectors(2, size)
    for s in chance.normal(size=(7, size)):
        y = root @ root.T @ s + s
        pair[:, :size] = s, y
        remember(history, View(zero, Floats), View(zero, Floats), View(pair, Floats), size)
        left = np.eye(size) - np.outer(s, y) / (s @ y)
        dense = left @ dense @ left.T + np.outer(s, s) / (s @ y)
    free[:size], vector[:size] = 1, chance.normal(size=size)
    expected = dense @ vector[:size]
    for loop in (first_loop, second_loop):
        loop(history, View(vector, Floats), View(free, Floats), size)
    np.testing.assert_allclose(vector[:size], expected, rtol=1e-10)


@pytest.mark.parametrize("length", [1e-6, 1e-3, 1, 1e4])
def test_the_line_search_meets_wolfes_conditions_from_any_first_length(length):
    start = np.array([-1.2, 1.0])
    descent = minimiser_of(rosenbrock, start).descent
    descent.direction[:] = -length * descent.gradient
    cost, step = search_line(descent), descent.found[0, :2] - start
    (before, slope), (after, later) = rosenbrock(start), rosenbrock(start + step)
    assert cost == pytest.approx(after)
    assert after <= before + SUFFICIENT_DECREASE * slope @ step
    assert later @ step >= CURVATURE * slope @ step


@pytest.mark.parametrize("high", [np.inf, 0.8])
def test_the_minimum_is_scipys_within_bounds(high):
    start = np.full(6, 0.1)
    minimiser = minimiser_of(rosenbrock, start, -2, high)
    assert STATUSES[minimiser.run()] == "converged"
    expected = optimize.minimize(rosenbrock, start, jac=True, bounds=[(-2, high)] * 6, tol=1e-15)
    np.testing.assert_allclose(minimiser.descent.x[:6], expected.x, atol=1e-4)


def test_the_units_of_a_group_do_not_matter():
    units = np.array([1e-9, 1e7])

    def rescaled(x):
        cost, gradient = rosenbrock(x / units)
        return cost, gradient / units

    minimiser = minimiser_of(rescaled, units * [-1.2, 1], groups=2)
    assert STATUSES[minimiser.run()] == "converged"
    np.testing.assert_allclose(minimiser.descent.x[:2] / units, 1, atol=1e-4)


@pytest.mark.parametrize(
    ("function", "limit", "status"),
    [
        (rosenbrock, 3, "iteration_limit"),
        (lambda x: (-x.sum(), -np.ones(2)), 2000, "not_finite"),
        (lambda x: ((x - 5) @ (x - 5) if x[0] < 2 else np.inf, 2 * (x - 5)), 2000, "not_finite"),
    ],
)
def test_a_minimisation_that_ends_short_says_why(function, limit, status):
    minimiser = minimiser_of(function, [-1.2, 1.0])
    minimiser.options.limit = limit
    assert STATUSES[minimiser.run()] == status
