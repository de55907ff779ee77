"""Constraints and decisions in JSON, exit codes, figures and studies."""

from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.cli import folders
from pfsgd_runtime.reports.limits import Constraints

# The least time to cover 6 at a speed of at most 2 is 3.
DASH = """
decisions: {T: {min: 1, max: 30, initial: 5}}
time: {horizon: T, steps: 6}
states: {x: 0}
controls: {v: {min: -2, max: 2}}
dynamics: {dx: v*dt}
observations: {y: "normal(x, 1)"}
cost: {running: 1}
constraints: {arrive: {final: x >= 6}}
"""


@pytest.fixture
def dash(pfsgd, monkeypatch):
    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    Path("p.yaml").write_text(DASH)


@pytest.mark.usefixtures("dash")
def test_a_plan_gives_its_decisions_and_exits_1_if_infeasible(pfsgd, pfsgd_json):
    printed = pfsgd_json("plan", "p.yaml")
    assert printed["decisions"] == {"T": pytest.approx(3, rel=1e-3)}
    assert printed["constraints"]["arrive"].keys() == {"violation", "t"}
    short = ("plan", "p.yaml", "--set", "decisions.T.max=2", "--set", "decisions.T.initial=2")
    printed = pfsgd_json(*short, "--out", "a", exits=1)
    assert printed["status"] == "infeasible"
    assert printed["constraints"]["arrive"]["violation"] == pytest.approx(2, rel=1e-2)
    assert Path("a/controls.csv").exists()
    said = pfsgd(*short, exits=1)
    assert "INFEASIBLE" in said.stdout
    assert "arrive" in said.stderr


@pytest.mark.usefixtures("dash")
def test_a_run_gives_its_violations(pfsgd_json):
    printed = pfsgd_json("run", "p.yaml", "--out", "a")
    assert printed["violations"] == {"arrive": [0] * 6}
    assert printed["t"][-1] == pytest.approx(printed["decisions"]["T"])
    assert Path("a/violations.csv").read_text().startswith("t,arrive\n")


@pytest.mark.usefixtures("dash")
def test_a_study_measures_with_the_decisions_taken(pfsgd_json):
    metrics = "{T: T, span: {integral: 1}, replayed: {final: again.estimate.x}}"
    study = f"problem: p.yaml\nruns: 1\nreferences: {{again: {{replay: 16}}}}\nmetrics: {metrics}"
    Path("s.yaml").write_text(study)
    [point] = pfsgd_json("study", "s.yaml")["points"]
    means = [metric["mean"] for metric in point["metrics"].values()]
    assert means == pytest.approx([3, 3, 6], rel=1e-3)


def test_limits_are_found_where_the_relations_put_them():
    relations = {
        "band": "-1 <= x <= 1 + t",
        "size": "u^2 <= 4",
        "end": {"final": "y == 0.5"},
        "rock": "x^2 + y^2 >= 0.25",
        "moving": "x + y <= 5 + t",
        "mixed": "x + u <= 1",
    }
    problem = {
        "time": {"horizon": 1, "steps": 4},
        "states": {"x": 0, "y": 1},
        "controls": {"u": {"rate": 1}},
        "dynamics": {"dx": "u*dt", "dy": "x*dt"},
        "constraints": relations,
    }
    t = np.linspace(0, 1, 5)
    found = Constraints(compile_problem(problem), t, np.ones((5, 2)), np.zeros((4, 1)))

    def levels(name):
        return sorted(limit.level.tolist() for limit in found.limits(name, -3, 3))

    np.testing.assert_allclose(levels("x"), [[-1] * 5, 1 + t])
    np.testing.assert_allclose(levels("u"), [[-2] * 5, [2] * 5], atol=1e-3)
    np.testing.assert_allclose(levels("y"), [[0.5]])
    [(x, y, value)] = found.regions("xy", np.array([-1, -2]), np.array([1, 2]))
    np.testing.assert_allclose(value, 0.25 - x**2 - y**2, atol=1e-12)
