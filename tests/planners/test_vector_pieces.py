"""The solver's vector shortcuts, each against plain NumPy."""

from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import path_gradient
from pfsgd_runtime.native import LANES, Floats, LaneRows, View, jit, lane_rows
from pfsgd_runtime.optimise.vectors import add_lanes, new_vector
from pfsgd_runtime.particles import Particles
from pfsgd_runtime.paths import Paths
from pfsgd_runtime.planners.picking import fetch
from pfsgd_runtime.system import System

ASYMMETRIC = Path(__file__).parents[1] / "backend" / "asymmetric.yaml"


@jit
def run_twins(system, paths, plan, steps):
    P, T, dW, X, kept = system.P, system.T, paths.dW, paths.X, paths.kept
    system.forward_shared(steps, P, T, plan, dW, X, kept, paths.J)
    system.backward_shared(steps, P, T, plan, dW, X, kept, paths.G, paths.Y, False)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_the_twin_kernels_give_each_paths_cost_and_gradient(integrator):
    model = compile_problem(ASYMMETRIC, {"time.integrator": integrator})
    system, chance = System(model, ("forward", "backward")), np.random.default_rng(0)
    system.load_steps(0, model.steps)
    paths, plan = Paths(system, model.steps), chance.normal(0, 0.5, (model.steps, 2))
    paths.X[0], paths.dW[:] = chance.normal(0, 0.3, (2, 16)), chance.normal(0, 0.3, paths.dW.shape)
    run_twins(system, paths, View(plan, Floats), model.steps)
    for lane in range(LANES):
        cost, gradient = path_gradient(model, paths.X[0, :, lane], plan, paths.dW[..., lane])
        assert paths.J[0, :, lane].sum() == pytest.approx(cost, rel=1e-13)
        np.testing.assert_allclose(paths.G[..., lane], gradient, rtol=1e-11)


@jit
def add_weighted(out, weights, rows, size):
    add_lanes(out, weights[0], rows, size)


@pytest.mark.parametrize("dead_lanes", [0, 5])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 15, 16, 17, 50])
def test_plans_are_summed_by_weight_and_the_padding_stays_zero(size, dead_lanes):
    chance = np.random.default_rng(size)
    out, weights, rows = new_vector(size), lane_rows(1), lane_rows(size + LANES)
    out[:size], weights[:], rows[:size] = 1, chance.random(16), chance.normal(size=(size, 16))
    dead = chance.choice(LANES, dead_lanes, replace=False)
    weights[0, dead] = 0
    expected = 1 + rows[:size] @ weights[0]
    rows[size:], rows[:, dead] = np.nan, np.nan
    add_weighted(View(out, Floats), View(weights, LaneRows), View(rows, LaneRows), size)
    np.testing.assert_allclose(out[:size], expected, atol=1e-14)
    assert not out[size:].any()


@jit
def fetch_all(belief, targets, count, out, scratch):
    cursor = (0, 0.0)
    for k in range(count):
        cursor = fetch(belief, targets[k], cursor, out[k:], 1, scratch)


@pytest.mark.parametrize("count", [1, 7, 16, 100, 1000])
def test_particles_are_found_at_their_cumulative_weights(count):
    chance, belief = np.random.default_rng(count), Particles(1, count)
    weights = belief.weights.reshape(-1)
    weights[:count] = chance.integers(0, 4, count) * (np.arange(count) // 40 % 3 != 1)
    weights[0] = 1
    belief.block_weights[:] = belief.weights.sum(axis=1)
    belief.x.flat = np.arange(weights.size)
    targets, out = lane_rows(5), lane_rows(5, 1)
    targets.flat = np.sort(chance.integers(0, 2 * weights.sum(), targets.size)) / 2
    targets[-1, -1] = weights.sum()  # as rounding can give
    views = [View(array, LaneRows) for array in (targets, out, lane_rows(2))]
    fetch_all(belief, views[0], len(targets), *views[1:])
    expected = np.searchsorted(weights.cumsum(), targets.ravel(), side="right")
    np.testing.assert_array_equal(out.ravel(), np.minimum(expected, weights.nonzero()[0][-1]))
