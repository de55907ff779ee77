"""`pfsgd fit`, and the problem file that it writes."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from pfsgd_compile import compile_problem
from pfsgd_compile.cli.app import app
from pfsgd_compile.frontend.editing import with_values
from pfsgd_runtime import InputError

LINE = """\
# A line, in °C.
time: {horizon: 1, steps: 1}
parameters:
  c:          # the coefficients
    - 1       # offset
    - "0"     # slope
  r: 1/2      # the sensor
  double: 2*r
  shift: 0
states: {x: 0}
dynamics: {dx: 0}
observations:
  y: normal(c[0] + c[1]*t + shift, double/2)
fit: {c: , r: {min: 0}}  # both
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.yaml").write_text(LINE, encoding="utf-8")
    (tmp_path / "log.csv").write_text("t,y\n1,3\n2,4\n3,7\n4,8\n")
    return tmp_path


def pfsgd(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_results_files_and_the_fitted_problem(folder):
    ran = pfsgd("fit line.yaml log.csv log.csv --json --set shift=1/2 -o new.yaml --out results")
    found = json.loads(ran.stdout)
    assert found["estimates"]["c"] == pytest.approx([0.5, 1.8], abs=1e-3)
    assert found["estimates"]["r"] == pytest.approx(0.2**0.5, rel=1e-3)
    assert (found["status"], found["converged"]) == ("converged", True)
    assert found["log_likelihood"] == pytest.approx(-4 * (np.log(2 * np.pi * 0.2) + 1))
    written = (folder / "new.yaml").read_text(encoding="utf-8")
    comments = [[line.partition("#")[2] for line in t.splitlines()] for t in (written, LINE)]
    assert comments[0] == comments[1]
    new = compile_problem("new.yaml").parameters
    assert (list(new["c"]), new["double"]) == (found["estimates"]["c"], 2 * found["estimates"]["r"])
    assert new["shift"] == 0.5
    assert len((folder / "results/predictions.csv").read_text().splitlines()) == 9
    assert {"predictions.png", "residuals.png"} < {path.name for path in folder.glob("results/*")}


def test_a_sensor_with_no_noise_still_gives_a_problem_that_compiles(folder):
    (folder / "walk.yaml").write_text(
        "time: {horizon: 1, steps: 1}\nparameters: {q: 1, r: 1}\nstates: {x: 0}\nnoises: [W]\n"
        "dynamics: {dx: q*dW}\nobservations:\n  y: normal(x, r)\nfit: {q: {min: 0}, r: {min: 0}}"
    )
    assert "`r` ends on its bound, 0," in pfsgd("fit walk.yaml log.csv -o new.yaml").stderr
    assert 0 < compile_problem("new.yaml").parameters["r"] < 1e-5


def test_no_input_is_replaced_unasked(folder):
    (folder / "link.yaml").symlink_to("line.yaml")
    for target in ("line.yaml", "link.yaml", "log.csv", "log.csv --overwrite"):
        assert pfsgd(f"fit line.yaml log.csv -o {target}").exit_code == 2
    assert (folder / "line.yaml").read_text(encoding="utf-8") == LINE
    ran = pfsgd("fit line.yaml log.csv --free c[1] --free r -o line.yaml --overwrite")
    assert "c[1]       1.8" in ran.stdout
    assert compile_problem("line.yaml").parameters["c"] == pytest.approx([1, 1.8], abs=1e-3)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_all_but_the_values_stays_as_it_was_saved(line_end):
    before = (
        "# e\u0301\u00a0\u200b\nparameters:\n  a: &n 1 # x\n  b: >- # y\n    2\n  c: zeros(2)\n"
    )
    after = (
        before.replace("&n 1", "&n 1e-09")
        .replace(" 2\n", " 3.0\n")
        .replace("zeros(2)", "[1.0, 2.0]")
    )
    values = {"a": 1e-9, "b": 3, "c": np.array([1, 2])}
    assert with_values(before.replace("\n", line_end), "f", values) == after.replace("\n", line_end)


def test_a_shared_value_is_not_changed_in_silence(folder):
    with pytest.raises(InputError, match="alias"):
        with_values("parameters: {a: &n 1, b: *n}", "f", {"b": 2})
    shared = LINE.replace("r: 1/2", "r: &n 1/2").replace("shift: 0", "shift: *n")
    (folder / "line.yaml").write_text(shared, encoding="utf-8")
    ran = pfsgd("fit line.yaml log.csv -o new.yaml")
    assert (ran.exit_code, (folder / "new.yaml").exists()) == (2, False)
    assert "log-likelihood" in ran.stdout
