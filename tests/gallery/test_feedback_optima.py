"""The two methods behind the feedback problems' optima agree where both apply."""

import pytest

from benchmarks.gallery import feedback_optima as optima
from benchmarks.gallery.catalogue import FEEDBACK, folder_optima


def test_every_feedback_problem_has_an_optimum_to_two_percent():
    stored = folder_optima("feedback")
    assert set(stored) == set(FEEDBACK)
    assert all(entry["error"] <= 0.02 * entry["cost"] for entry in stored.values())


def test_dynamic_programming_gives_riccatis_cost_when_no_bound_binds():
    p = optima.parameters_of("saturating")
    p.most, p.target, p.steps = 30, 0, 8
    A = 1 + p.a * p.dt
    values = optima.riccati(p.steps, A, p.dt, p.dt, p.r * p.dt, 0)
    readings = [p.sensor**2] * p.steps
    exact = optima.lqg_cost(values, A, p.dt, p.s**2 * p.dt, p.start, p.doubt**2, readings)
    assert optima.saturating(p, 1) == pytest.approx(exact, rel=1e-5)


def test_a_gain_that_is_all_but_known_costs_what_riccati_says():
    p = optima.parameters_of("unknown_gain")
    p.guess, p.doubt, p.steps, p.r = 1, 1e-3, 3, 0.5
    values = optima.riccati(p.steps, 1, p.dt, p.dt, p.r * p.dt, p.q)
    exact = (values[0] * p.start**2 + p.s**2 * p.dt * sum(values[1:])).item()
    assert optima.unknown_gain(p, 1) == pytest.approx(exact, rel=2e-3)
