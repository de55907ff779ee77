"""The shipped problems against the optima that benchmarks/gallery found without our code."""

import math

import numpy as np
import pytest

from benchmarks.gallery.catalogue import GALLERY, model_of, stored_optima
from pfsgd_runtime import path_gradient, plan, simulate

OPTIMA = stored_optima()


def test_fishing_on_a_fine_grid_reaches_the_published_optimum():
    """mintOC gives 1.34408 for its Lotka-Volterra fishing problem, relaxed, in continuous time."""
    model = model_of("fishing").with_settings({"noise": 0, "time.steps": 600})
    assert plan(model).cost == pytest.approx(1.34408, abs=1e-5)


@pytest.mark.parametrize("name", GALLERY)
def test_plan_without_noise_reaches_the_optimum(name):
    result = plan(model_of(name).with_parameters(noise=0))
    best, guess = OPTIMA[name]["quiet_cost"], OPTIMA[name]["first_guess_cost"]
    assert (result.converged, result.warnings) == (True, ())
    assert abs(result.cost - best) <= 1e-3 * min(guess - best, abs(best))


def mirrored_paths(model, pairs):
    """Starts and Brownian increments, each followed by its mirror image."""
    rng, rows = np.random.default_rng(0), model.steps * model.substeps
    draws = {
        "fixed": lambda z, value: value,
        "normal": lambda z, mean, spread: mean + spread * z,
        "lognormal": lambda z, mean, spread: math.exp(mean + spread * z),
    }
    for _ in range(pairs):
        normals = rng.standard_normal(len(model.states))
        dW = rng.normal(0, math.sqrt(model.horizon / rows), (rows, len(model.noises)))
        for sign in (1, -1):
            initial = zip(sign * normals, model._setup.initial, strict=True)
            yield [draws[kind](z, *arguments) for z, (kind, arguments) in initial], sign * dW


@pytest.mark.parametrize("name", GALLERY)
def test_plan_with_noise_is_within_half_a_percent(name):
    """Both plans meet the same paths, so sampling error is a small part of that half percent."""
    model, best = model_of(name), OPTIMA[name]
    result = plan(model)
    assert (result.converged, result.warnings) == (True, ())
    assert (
        abs(result.cost - best["noisy_cost"])
        < 4 * math.hypot(result.cost_se, best["noisy_cost_se"]) + 0.005 * best["noisy_cost"]
    )
    plans = result.controls, np.reshape(best["noisy_controls"], result.controls.shape)
    costs = [
        [path_gradient(model, start, controls, dW)[0] for controls in plans]
        for start, dW in mirrored_paths(model, 256)
    ]
    extra = -np.diff(costs).reshape(-1, 2).mean(axis=1) / best["noisy_cost"]
    assert extra.mean() + 2 * extra.std() / math.sqrt(len(extra)) < 0.005


def test_the_belief_costs_a_fifth_less_than_its_mean():
    model = model_of("ferry")
    belief, mean = (simulate(model, runs=40, feedback=mode).costs for mode in ("belief", "mean"))
    margin = 0.8 * mean - belief
    assert margin.mean() > 2 * margin.std(ddof=1) / math.sqrt(len(margin))


def test_lookahead_holds_the_pendulum_up_over_a_long_horizon():
    settings = {"time.horizon": 10, "time.steps": 200, "time.lookahead": 15}
    result = simulate(model_of("pendulum").with_settings(settings))
    assert (np.cos(result.states[result.t > 4, 0]) < -math.cos(0.3)).all()
