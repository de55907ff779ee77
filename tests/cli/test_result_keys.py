"""What plans with feedback and smoothed logs add to a command's output."""

import csv
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.cli import folders
from pfsgd_runtime import filter_log, plan

CART = """
time: {horizon: 1, steps: 5}
states: {x: "normal(1, 0.2)", v: 0}
controls: {u: }
noises: [W]
dynamics: {dx: v*dt, dv: u*dt + 0.3*dW}
observations: {y: "normal(x, 0.1)"}
cost: {running: x^2 + 0.1*u^2}
"""


@pytest.fixture(autouse=True)
def cart(pfsgd, monkeypatch):
    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    Path("cart.yaml").write_text(CART)


def test_a_feedback_plan_gives_its_law_and_an_open_loop_plan_removes_it(pfsgd, pfsgd_json):
    printed = pfsgd_json("plan", "cart.yaml", "--set", "solver.policy=feedback", "--out", "a")
    expected = plan(compile_problem("cart.yaml"), policy="feedback")
    assert np.shape(printed["gains"]) == (5, 1, 2)
    assert printed["gains"] == expected.gains.tolist()
    assert printed["reference"] == dict(zip("xv", expected.reference.T.tolist(), strict=True))
    rows = list(csv.DictReader(Path("a/gains.csv").read_text().splitlines()))
    assert [float(row["u by v"]) for row in rows] == expected.gains[:, 0, 1].tolist()
    assert "gains" not in pfsgd_json("plan", "cart.yaml", "--out", "a")
    assert not Path("a/gains.csv").exists()


def test_smooth(pfsgd, pfsgd_json):
    Path("log.csv").write_text("y,u\n1,0\n1.2,0\n1.3,0\n")
    printed = pfsgd_json("filter", "cart.yaml", "log.csv", "--smooth")
    expected = filter_log(compile_problem("cart.yaml"), "log.csv", smooth=True)
    assert (printed["smoothed"], printed["mean"]["x"]) == (True, expected.mean[:, 0].tolist())
    assert printed["log_likelihood_se"] == expected.log_likelihood_se
    assert "3 rows filtered" in pfsgd("filter", "cart.yaml", "log.csv").stdout
