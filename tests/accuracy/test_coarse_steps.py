"""Each kind of answer warns when its time step is too coarse, and its remedy works."""

import warnings

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, PfsgdWarning, filter_log, plan, simulate


def problem(time, states, dynamics, **sections):
    return compile_problem({"time": time, "states": states, "dynamics": dynamics} | sections)


# A to B to waste. Euler's step is unstable above a rate of 20, and then makes B from nothing.
SERIES = problem(
    {"horizon": 1, "steps": 10},
    {"A": 1, "B": 0},
    {"dA": "-rate*A*dt", "dB": "rate*(A - B/4)*dt"},
    controls={"rate": {"min": 0, "max": 50}},
    cost={"terminal": "-B"},
)
BEST_YIELD = 4 ** (-1 / 3)

# One coarse step can jump the pole at a negative substrate, beyond which cells grow without food.
CHEMOSTAT = problem(
    {"horizon": 40, "steps": 40},
    {"food": 2, "cells": 1},
    {"dfood": "(feed - growth*cells)*dt", "dcells": "growth*cells*dt"},
    definitions={"growth": "0.1*food/(food + 0.02)"},
    controls={"feed": {"min": 0, "max": 0.01}},
    cost={"terminal": "-cells"},
)

LAG = problem(
    {"horizon": 6, "steps": 60},
    {"x": "normal(0, 0.1)"},
    {"dx": "(u - k*x)*dt + dW"},
    parameters={"k": 1, "fee": 0},
    noises=["W"],
    controls={"u": {"min": -1, "max": 1}},
    observations={"y": "normal(x, 0.5)"},
    cost={"running": "x^2 + u^2 + fee*exp(-((t - 3.04)/0.005)^2)"},
)


def coarse(call, *arguments, **options):
    """The result, and the warnings about the step."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PfsgdWarning)
        result = call(*arguments, **options)
    texts = [str(w.message) for w in caught if "too coarse" in str(w.message)]
    assert all("time.substeps" in text and "time.integrator" in text for text in texts)
    assert set(texts) <= set(getattr(result, "warnings", texts))
    return result, texts


def steer(model, **options):
    controller = Controller(model, **options)
    for _ in range(model.steps):
        controller.act()
        controller.observe({})


def steer_in_time(model):
    steer(model, time_budget=1e3)


@pytest.mark.parametrize("call", [plan, simulate, steer, steer_in_time])
def test_an_exploited_step_is_reported_once(call):
    assert len(coarse(call, SERIES)[1]) == 1
    assert not coarse(call, SERIES.with_settings({"time.substeps": 200}))[1]


def test_following_the_advice_ends_near_the_true_yield():
    for substeps in (1, 4, 16, 64, 256):
        result, texts = coarse(plan, SERIES.with_settings({"time.substeps": substeps}))
        if not texts:
            break
        assert f"Raise time.substeps to {4 * substeps} or more" in texts[0]
    assert -result.cost == pytest.approx(BEST_YIELD, rel=0.15)


@pytest.mark.parametrize("call", [plan, simulate])
def test_a_small_error_that_the_answer_runs_away_from_is_reported(call):
    assert "moves over a range of" in coarse(call, CHEMOSTAT)[1][0]
    result, texts = coarse(call, CHEMOSTAT.with_settings({"time.substeps": 64}))
    assert not texts
    assert -result.cost == pytest.approx(1 + 2 + 0.4, rel=0.01)  # all the food becomes cells


@pytest.mark.parametrize("call", [plan, simulate, steer])
def test_a_pulse_in_the_cost_is_reported(call):
    assert "running cost" in coarse(call, LAG.with_parameters(fee=1000))[1][0]
    assert not coarse(call, LAG)[1]


@pytest.mark.parametrize("call", [plan, simulate, steer])
def test_noise_on_a_stiff_state_at_rest_is_reported(call):
    assert coarse(call, LAG.with_parameters(k=18))[1]


def test_a_stiff_filter_warns_until_its_spread_is_kalmans():
    k, rng = 18, np.random.default_rng(0)
    log = {"y": 0.53 * rng.standard_normal(60), "u": np.zeros(60)}
    decay, variance = np.exp(-0.2 * k), 0.0
    for _ in range(20):
        variance = 1 / (1 / (decay * variance + (1 - decay) / (2 * k)) + 1 / 0.25)
    result, texts = coarse(filter_log, LAG.with_parameters(k=k), log)
    assert texts
    assert result.std[-1, 0] > 1.5 * variance**0.5
    result, texts = coarse(filter_log, LAG.with_settings({"k": k, "time.substeps": 16}), log)
    assert not texts
    assert result.std[-1, 0] == pytest.approx(variance**0.5, rel=0.1)


def test_a_filter_is_checked_across_long_gaps():
    log = {"t": [0.35, 2, 7.5], "y": [0.1, -0.2, 0.3], "u": [0, 0, 0]}
    assert coarse(filter_log, LAG.with_parameters(k=18), log)[1]
    assert not coarse(filter_log, LAG, log)[1]


def test_an_endless_controller_sees_a_pulse_far_ahead():
    model = LAG.with_settings({"fee": 1000, "time.lookahead": 5})
    assert len(coarse(steer, model)[1]) == 1


@pytest.mark.parametrize("call", [plan, simulate, steer])
def test_an_unstable_plant_on_a_fine_step_is_quiet(call):
    """Replayed blindly on another grid, this plan would fall over. That is not the step's fault."""
    model = problem(
        {"horizon": 8, "steps": 160},
        {"x": 0.3, "v": 0},
        {"dx": "v*dt", "dv": "(4*sin(x) + u)*dt"},
        controls={"u": None},
        cost={"running": "x^2 + 0.1*u^2"},
    )
    assert not coarse(call, model)[1]


@pytest.mark.parametrize("call", [plan, simulate, steer])
def test_a_discrete_time_model_has_no_finer_step(call):
    model = problem(
        {"horizon": 10, "steps": 10},
        {"x": 1},
        {"x_next": "u - 0.9*x"},
        controls={"u": None},
        cost={"running": "x^2 + u^2"},
    )
    assert not coarse(call, model)[1]


def test_a_filter_is_checked_under_the_logs_own_inputs():
    model = problem(
        {"horizon": 2, "steps": 20},
        {"x": "normal(1, 0.1)"},
        {"dx": "-flow*x*dt + 0.1*dW"},
        inputs={"flow": 1},
        noises=["W"],
        observations={"y": "normal(x, 0.5)"},
    )
    for flow, count in [(1, 0), (18, 1)]:
        log = {"y": np.exp(-flow * model.times()[1:]), "flow": np.full(20, flow)}
        assert len(coarse(filter_log, model, log)[1]) == count
