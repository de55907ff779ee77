"""The references that the shipped studies measure against, checked by independent derivations."""

import lq_oracle as lq
import numpy as np
import pytest

from pfsgd_compile import compile_problem, shipped_problems
from pfsgd_compile.studies.pieces import compute, split
from pfsgd_compile.studies.reading import read_study
from pfsgd_compile.studies.series import Series
from pfsgd_runtime import simulate

STUDIES = shipped_problems()["lq"].parent / "studies"


def first_runs(point, reference, runs=1, original=None):
    [piece] = split(point, reference, runs, seed=0)
    return piece, compute(piece, original, 1, lambda _: None)


@pytest.fixture(scope="module")
def point():
    return read_study(STUDIES / "lq-run.yaml", {"solver.iterations": 1}).points[0]


def test_the_oracle_gives_the_published_values():
    optimum = lq.stationary_plan(0, np.zeros(4))
    assert lq.closed_form[0] == pytest.approx([0.02058, 0.18484, -0.05958, -0.52322], abs=1e-5)
    assert optimum[0] == pytest.approx([0.01739, 0.17744, -0.06341, -0.52721], abs=1e-5)
    assert lq.distance(optimum, lq.closed_form) == pytest.approx(0.04556, abs=1e-5)
    biased = lq.stationary_plan(0, np.zeros(4), paper=True)
    assert lq.distance(biased, optimum) == pytest.approx(0.0122, abs=1e-4)
    assert lq.distance(biased, lq.closed_form) == pytest.approx(0.0430, abs=1e-4)


def test_the_closed_form(point):
    piece, records = first_runs(point, None)
    series = Series(piece, records)
    series.add("", piece, records)
    found = series.evaluate(point.curves["controls"]["closed form"])[:, 0, :-1].T
    np.testing.assert_allclose(found, lq.closed_form, atol=1e-12)


def test_the_discrete_optimum(point):
    controls = first_runs(point, "optimum")[1].arrays["controls"][0]
    assert lq.distance(controls, lq.stationary_plan(0, np.zeros(4))) < 1e-3


def test_the_pathwise_optimum(point):
    run = first_runs(point, "pathwise")[1].arrays
    assert lq.distance(run["controls"][0], lq.pathwise_controls(run["states"][0])) < 1.5e-3


def test_the_papers_method_nears_its_own_fixed_point_as_the_root_of_L():
    model = compile_problem("lq")
    errors = {}
    for L in (1024, 16384):
        settings = {"method": "paper", "particles": 1, "iterations": L}
        runs = simulate(model, runs=4, keep=4, feedback="state", **settings).runs
        for paper in (True, False):
            distances = [
                lq.distance(r.controls, lq.pathwise_controls(r.states, paper)) for r in runs
            ]
            errors[L, paper] = np.mean(distances)
    assert errors[1024, True] / errors[16384, True] == pytest.approx(4, rel=0.2)
    assert errors[16384, False] > 3 * errors[16384, True]  # the adjoint's bias has taken over


def test_a_replay_is_the_kalman_filter_of_the_runs_own_log(study_file):
    study_file(
        """
        time: {horizon: 1, steps: 8}
        states: {x: "normal(1, 1)"}
        controls: {u: }
        noises: [W]
        dynamics: {dx: u*dt + dW}
        observations: {y: "normal(x, 0.5)"}
        cost: {running: 9*x^2 + u^2}
        """,
        "level.yaml",
    )
    path = study_file("""
        problem: level.yaml
        set: {solver.method: paper, solver.particles: 2, solver.iterations: 9}
        references: {large: {replay: 50000}}
        """)
    [point] = read_study(path).points
    _, own = first_runs(point, None, 3)
    replayed = first_runs(point, "large", 3, own)[1].arrays
    mean, variance = np.ones(3), 1.0
    for step in range(8):
        mean, variance = mean + own.arrays["controls"][:, step, 0] / 8, variance + 1 / 8
        gain = variance / (variance + 0.25)
        mean += gain * (own.arrays["observations"][:, step, 0] - mean)
        variance *= 1 - gain
        assert replayed["estimates"][:, step + 1, 0] == pytest.approx(mean, abs=0.03)
        assert replayed["spreads"][:, step + 1, 0] == pytest.approx(variance**0.5, abs=0.03)
