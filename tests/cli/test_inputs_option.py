"""Inputs through the commands and through a study. With no noise, x is the input's integral."""

from pathlib import Path

import pytest

from pfsgd_compile.cli import folders

PROBLEM = """
time: {horizon: 4, steps: 4}
states: {x: 0}
inputs: {flow: , level: 2*t}
definitions: {twice: 2*flow}
dynamics: {dx: flow*dt}
observations: {y: "normal(x, 1)"}
cost: {terminal: x}
log: {time: When, unit: hour, controls: after, columns: {flow: Flow (l/h)}}
"""
STUDY = """
problem: p.yaml
runs: 2
grid: {inputs: [a.csv, b.csv]}
references: {other: {inputs: b.csv}, again: {replay: 16}}
metrics:
  cost: run.cost
  sum: {integral: twice + level}
  gap: {integral: other.flow - flow}
  replayed: {final: again.estimate.x}
"""


@pytest.fixture(autouse=True)
def files(pfsgd, monkeypatch):
    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    Path("p.yaml").write_text(PROBLEM)
    rows = (f"2026-03-01 {9 + k:02}:00,{k + 1}\n" for k in range(4))
    Path("a.csv").write_text("When,Flow (l/h)\n" + "".join(rows))
    Path("b.csv").write_text("flow\n5\n5\n5\n5\n")


def test_a_run_follows_its_inputs_and_its_log_carries_them(pfsgd_json):
    x = [0, 1, 3, 6, 10]
    assert pfsgd_json("plan", "p.yaml", "--inputs", "a.csv")["states"]["x"] == pytest.approx(x)
    run = pfsgd_json("run", "p.yaml", "--inputs", "a.csv", "--out", "out")
    assert (run["inputs"], run["states"]["x"]) == ("a.csv", x)
    filtered = pfsgd_json("filter", "p.yaml", "out/log.csv")
    assert (filtered["t"], filtered["mean"]["x"]) == ([0, 1, 2, 3, 4], pytest.approx(x))


def test_a_log_may_leave_its_inputs_to_another_table(pfsgd_json):
    Path("log.csv").write_text("When,y\n2026-03-01 09:00,0\n2026-03-01 12:00,6\n")
    filtered = pfsgd_json("filter", "p.yaml", "log.csv", "--inputs", "a.csv")
    assert filtered["mean"]["x"] == pytest.approx([0, 6])
    assert "their own first row" in filtered["warnings"][0]


def test_a_missing_series_is_named(pfsgd):
    assert "--inputs" in pfsgd("plan", "p.yaml", exits=2).stderr
    assert "cannot read c.csv" in pfsgd("run", "p.yaml", "--inputs", "c.csv", exits=2).stderr


def test_a_study_varies_its_inputs_and_notices_a_changed_table(pfsgd_json, monkeypatch):
    def means():
        points = pfsgd_json("study", "s.yaml")["points"]
        return [[round(metric["mean"], 9) for metric in p["metrics"].values()] for p in points]

    monkeypatch.setattr("pfsgd_runtime.reports.style.png", lambda _: b"")
    Path("s.yaml").write_text(STUDY)
    assert means() == [[10, 32, 10, 10], [20, 52, 0, 20]]
    Path("b.csv").write_text("flow\n1\n1\n1\n1\n")
    assert means() == [[10, 32, -6, 10], [4, 20, 0, 4]]
