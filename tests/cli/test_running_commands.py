"""`plan`, `run` and `filter`: the numbers are the library's, under the promised keys."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.cli import folders
from pfsgd_runtime import filter_log, plan, simulate


@pytest.fixture(scope="module")
def dubins():
    return compile_problem("dubins")


@pytest.fixture
def without_figures(monkeypatch):
    monkeypatch.setattr(folders, "figures_of", lambda _: ())


def as_array(series):
    return np.array(list(series.values()), float).T


def read_table(path):
    header, *rows = csv.reader(Path(path).read_text(encoding="utf-8").splitlines())
    return header, np.array([[float(cell or "nan") for cell in row] for row in rows])


def test_plan_prints_what_the_library_returns(pfsgd_json, dubins):
    printed, expected = pfsgd_json("plan", "dubins", "--seed", 3), plan(dubins, seed=3)
    assert (printed["cost"], printed["cost_se"]) == (expected.cost, expected.cost_se)
    assert (printed["converged"], printed["iterations"]) == (True, expected.iterations)
    np.testing.assert_allclose(printed["t"], np.linspace(0, 1, 51))
    assert printed["controls"] == {"u": expected.controls[:, 0].tolist()}


def test_set_reaches_the_known_noise_free_optimum(pfsgd_json):
    printed = pfsgd_json("plan", "dubins", "--set", "sigma=9", "--set", " sigma = 1 - 1")
    assert printed["cost"] == pytest.approx(0.97408, abs=1e-4)
    assert printed["settings"] == {"sigma": "1 - 1"}


def test_an_unconverged_plan_is_warned_of_once_and_stdout_stays_json(pfsgd):
    result = pfsgd("plan", "dubins", "--set", "solver.iterations=1", "--json")
    printed = json.loads(result.stdout)
    assert (printed["converged"], printed["status"]) == (False, "iteration_limit")
    assert result.stderr.count("warning: ") == 1
    assert printed["warnings"][0] in result.stderr
    assert "NOT converged" in pfsgd("plan", "dubins", "--set", "solver.iterations=1").stdout


def test_run_prints_what_the_library_returns(pfsgd_json, dubins):
    printed = pfsgd_json("run", "dubins", "--runs", 3, "--seed", 5, "--feedback", "mean")
    expected = simulate(dubins, runs=3, seed=5, feedback="mean")
    assert printed["costs"] == expected.costs.tolist()
    assert printed["cost"] == pytest.approx(np.mean(printed["costs"]))
    assert printed["cost_se"] == pytest.approx(np.std(printed["costs"], ddof=1) / math.sqrt(3))
    assert list(printed["states"]) == ["x", "y", "theta"]
    for key in ("states", "estimates", "controls", "observations"):
        np.testing.assert_array_equal(as_array(printed[key]), getattr(expected, key))


def test_one_run_has_no_standard_error_and_threads_change_nothing(pfsgd_json):
    printed = pfsgd_json("run", "dubins", "--threads", 1)
    assert printed["cost_se"] is None
    assert printed == pfsgd_json("run", "dubins", "--threads", 2)


def test_plant_changes_the_plant_and_not_the_plan(pfsgd_json):
    blind = ("run", "dubins", "--feedback", "none", "--set", "sigma=0")
    right, slow = pfsgd_json(*blind), pfsgd_json(*blind, "--plant", "v=v/2")
    assert slow["plant"] == {"v": math.pi / 4}
    assert slow["controls"] == right["controls"]
    np.testing.assert_allclose(slow["states"]["x"], np.array(right["states"]["x"]) / 2)


def test_run_draws_the_path_and_points_to_out(pfsgd):
    text = pfsgd("run", "dubins").stdout
    picture = [line.partition("|")[2] for line in text.splitlines() if "|" in line]
    # The car sets off from the bottom left and ends at the top right.
    assert "o" in "".join(row[:4] for row in picture[-3:])
    assert "@" in "".join(row[16:] for row in picture[:3])
    assert "--out DIR" in text


def test_out_holds_every_digit_and_a_log_that_filter_reads(pfsgd_json, dubins):
    printed = pfsgd_json("run", "dubins", "--runs", 2, "--out", "a/b")
    assert {path.name for path in Path("a/b").iterdir()} == {
        *folders.FILES["run"],
        "summary.json",
    } - {"violations.csv"}
    saved = json.loads(Path("a/b/summary.json").read_text())
    assert (saved["format"], saved["version"]) == ("pfsgd summary", 1)
    assert {key: saved[key] for key in printed} == printed

    header, log = read_table("a/b/log.csv")
    assert header == ["t", "left", "right", "u"]
    columns = {"t": printed["t"][1:], **printed["observations"], **printed["controls"]}
    np.testing.assert_array_equal(log, as_array(columns))

    filtered = pfsgd_json("filter", "dubins", "a/b/log.csv", "--out", "c")
    assert {path.name for path in Path("c").iterdir()} == {*folders.FILES["filter"], "summary.json"}
    assert filtered["log_likelihood"] == filter_log(dubins, columns).log_likelihood
    assert len(filtered["ess"]) == len(filtered["t"]) == len(filtered["std"]["x"]) == 50
    np.testing.assert_allclose(filtered["mean"]["x"], printed["estimates"]["x"][1:], atol=1e-9)


def test_a_generated_module_runs_like_its_problem(pfsgd, pfsgd_json):
    Path("car.py").write_bytes(pfsgd("compile", "dubins", "-o", "-").stdout_bytes)
    settings = ("--set", "sigma=1/5", "--set", "time.steps=20", "--set", "solver.method=sgd")
    assert pfsgd_json("run", "car.py", *settings) == pfsgd_json("run", "dubins", *settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan dubbins", "dubins"),
        ("plan missing.py", "cannot read missing.py"),
        ("plan dubins --set sigma", "not KEY=VALUE"),
        ("plan dubins --set sigma=", "not KEY=VALUE"),
        ("plan dubins --set sigm=1", "sigma"),
        ("plan dubins --seed -1", "seed is -1"),
        ("plan dubins --threads 0", "threads is 0"),
        ("run dubins --runs 0", "runs is 0"),
        ("run dubins --feedback truth", "belief"),
        ("run dubins --plant sigm=1", "did you mean 'sigma'"),
        ("run dubins --plant v=2x", "--plant v"),
        ("run dubins --plant v=[1,2]", "give one number"),
        ("filter dubins missing.csv", "missing.csv"),
    ],
)
def test_a_mistake_exits_2_with_nothing_on_stdout(pfsgd, arguments, message):
    result = pfsgd(*arguments.split(), "--json", exits=2)
    assert message in result.stderr
    assert not result.stdout


def test_a_failed_computation_exits_1(pfsgd):
    result = pfsgd("plan", "dubins", "--set", "v=1e200", "--json", exits=1)
    assert result.stderr.strip()
    assert not result.stdout


@pytest.mark.usefixtures("without_figures")
def test_earlier_results_are_replaced_and_other_files_never(pfsgd):
    pfsgd("plan", "dubins", "--out", ".")
    Path("log.csv").write_text("a day's measurements")
    assert "log.csv would be replaced" in pfsgd("run", "dubins", "--out", ".", exits=2).stderr
    assert Path("log.csv").read_text() == "a day's measurements"

    Path("log.csv").unlink()
    pfsgd("run", "dubins", "--out", ".")
    pfsgd("filter", "dubins", "log.csv", "--out", ".")
    pfsgd("run", "dubins", "--set", "time.steps=7", "--out", ".")
    assert len(read_table("log.csv")[1]) == 7
