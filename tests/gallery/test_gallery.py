"""The shipped problems against the optima that benchmarks/gallery found without our code."""

import math

import numpy as np
import pytest

from benchmarks.gallery.catalogue import GALLERY, model_of, stored_optima
from pfsgd_runtime import plan, simulate

OPTIMA = stored_optima()


def test_fishing_on_a_fine_grid_reaches_the_published_optimum():
    """mintOC gives 1.34408 for its Lotka-Volterra fishing problem, relaxed, in continuous time."""
    model = model_of("fishing").with_settings({"noise": 0, "time.steps": 600})
    assert plan(model).cost == pytest.approx(1.34408, abs=1e-5)


@pytest.mark.parametrize("name", GALLERY)
def test_plan_without_noise_reaches_the_optimum(name):
    result = plan(model_of(name).with_parameters(noise=0))
    best, guess = OPTIMA[name]["quiet_cost"], OPTIMA[name]["first_guess_cost"]
    assert result.converged
    assert abs(result.cost - best) <= 1e-3 * min(guess - best, abs(best))


@pytest.mark.parametrize("name", GALLERY)
def test_plan_with_noise_is_within_half_a_percent(name):
    result, best = plan(model_of(name)), OPTIMA[name]
    sampling = 3 * math.hypot(result.cost_se, best["noisy_cost_se"])
    assert result.converged
    assert sampling < 0.04 * best["noisy_cost"]
    assert abs(result.cost - best["noisy_cost"]) <= 0.005 * best["noisy_cost"] + sampling


def test_the_belief_costs_a_fifth_less_than_its_mean():
    model = model_of("ferry")
    belief, mean = (simulate(model, runs=40, feedback=mode).costs for mode in ("belief", "mean"))
    margin = 0.8 * mean - belief
    assert margin.mean() > 2 * margin.std(ddof=1) / math.sqrt(len(margin))


def test_lookahead_holds_the_pendulum_up_over_a_long_horizon():
    settings = {"time.horizon": 10, "time.steps": 200, "time.lookahead": 15}
    result = simulate(model_of("pendulum").with_settings(settings))
    assert (np.cos(result.states[result.t > 4, 0]) < -math.cos(0.3)).all()
