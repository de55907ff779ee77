"""Whole studies on threads: their numbers, and what survives a fault."""

import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.studies import workers
from pfsgd_runtime import simulate
from pfsgd_runtime.errors import FailedRuns

SMALL = """
    problem: dubins
    runs: 20
    set: {time.steps: 6, solver.method: paper, solver.iterations: 5}
    grid: {solver.particles: [4, 16]}
    metrics: {cost: run.cost}
    figures: {effort: {series: {a: u}}}
"""

# A run fails if its plant starts below zero. The model's own start is far from there.
FRAGILE = """
    time: {horizon: 1, steps: 4}
    parameters: {start: 5}
    states: {x: "normal(start, 0.5)"}
    noises: [W]
    dynamics: {dx: 0.001*sqrt(x)*dt + 0.1*dW}
    observations: {y: "normal(x, 3)"}
"""


def columns(path):
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def stacked(simulation, field):
    return np.array([getattr(run, field) for run in simulation.runs])


@pytest.mark.filterwarnings("ignore:.*effective sample size")
def test_metrics_are_those_of_the_same_runs_made_directly(study_file, run_study):
    path = study_file("""
        problem: dubins
        runs: 20
        seed: 3
        set: {time.steps: 6, solver.method: paper, solver.particles: 8, solver.iterations: 5,
              plant.v: 1.4}
        references:
          other: {feedback: state, R: 5}
        definitions:
          error: [x - estimate.x, y - estimate.y]
        metrics:
          cost: run.cost
          running: {integral: R*miss/2 + K*u^2/2}
          terminal: {final: Q*miss}
          error: {rms: error}
          believed: {max: estimate.miss}
          narrowest: {min: spread.y + run.ess}
          opening: {first: u}
          closing: {final: u + t}
          apart: other.R*abs(u - other.u)
          gain: run.cost - other.run.cost
        """)
    found = columns(run_study(path).folder / "runs.csv")
    model = compile_problem("dubins", {"time.steps": 6})
    shared = {"method": "paper", "particles": 8, "iterations": 5, "plant": {"v": 1.4}}
    shared |= {"runs": 20, "keep": 20, "seed": 3}
    own = simulate(model, **shared)
    other = simulate(model.with_parameters(R=5), feedback="state", **shared)
    u, estimates = stacked(own, "controls")[..., 0], stacked(own, "estimates")[..., :2]
    reference = np.stack([np.sin(np.pi * own.t / 2), 1 - np.cos(np.pi * own.t / 2)], axis=1)
    ess = np.pad(stacked(own, "ess"), ((0, 0), (1, 0)), constant_values=8)
    expected = {
        "error": np.sqrt(((stacked(own, "states")[..., :2] - estimates) ** 2).sum(2).mean(1)),
        "believed": ((estimates - reference) ** 2).sum(2).max(1),
        "narrowest": (stacked(own, "spreads")[..., 1] + ess).min(1),
        "opening": u[:, 0],
        "closing": u[:, -1] + 5 / 6,
        "apart": 5 * abs(u - stacked(other, "controls")[..., 0]).mean(1),
        "gain": own.costs - other.costs,
    }
    np.testing.assert_array_equal(found["cost"], own.costs)
    np.testing.assert_allclose(found["running"] + found["terminal"], own.costs, rtol=1e-12)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-12, err_msg=name)


def test_only_missing_or_damaged_pieces_are_run_again(study_file, run_study):
    path = study_file(SMALL)
    first = run_study(path, "--threads", 1)
    assert "4 pieces computed, 0 found" in first.stderr
    gone, cut, swapped, kept = sorted((first.folder / "pieces").iterdir())
    gone.unlink()
    cut.write_bytes(cut.read_bytes()[:-100])
    swapped.write_bytes(kept.read_bytes())
    again = run_study(path, "--threads", 2, "--json")
    assert "3 pieces computed, 1 found" in again.stderr
    assert json.loads(again.stdout) == again.summary == first.summary


def test_a_changed_study_reuses_pieces_and_leaves_no_old_result(study_file, run_study):
    run_study(study_file(SMALL))
    path = study_file(SMALL.replace("[4, 16]", "[16, 9]").replace("effort", "turning"))
    changed = run_study(path)
    assert "2 pieces computed, 2 found" in changed.stderr
    assert changed.summary == run_study(path, out="fresh").summary
    assert {file.name for file in changed.folder.iterdir()} == {"pieces", *changed.summary["files"]}


def test_failed_runs_are_reported_and_the_others_kept(study_file, run_study):
    problem = study_file(FRAGILE, "fragile.yaml")
    path = study_file("""
        problem: fragile.yaml
        runs: 20
        set: {solver.particles: 16}
        grid: {plant.start: [-9, 0.3, 5]}
        references: {large: {replay: 32}}
        metrics: {end: {final: x}, replayed: large.estimate.x}
        figures: {ends: {x: plant.start}}
        """)
    with pytest.raises(FailedRuns) as caught:
        simulate(compile_problem(problem), runs=20, keep=20, plant={"start": 0.3}, particles=16)
    failed, finished = caught.value.failures, caught.value.finished
    assert 0 < len(failed) < 20
    result = run_study(path, exits=1)
    none, some, every = result.summary["points"]
    assert none["metrics"]["end"] == {"mean": None, "se": None, "runs": 0}
    assert {f["run"]: f["message"] for f in some["failures"]} == failed
    assert some["metrics"]["end"]["mean"] == pytest.approx(
        stacked(finished, "states")[:, -1].mean()
    )
    assert some["metrics"]["replayed"]["runs"] == 20 - len(failed)
    assert (every["metrics"]["end"]["runs"], every["failures"]) == (20, [])
    assert f"({20 - len(failed)} of 20)" in result.stdout
    assert f"{20 + len(failed)} runs failed" in result.stderr


def test_a_metric_that_is_not_a_number_is_a_failure(study_file, run_study):
    path = study_file(SMALL.replace("run.cost", "{final: log(y - 1000)}"))
    assert "run 0: metric cost is nan" in run_study(path, exits=1).stderr


def test_a_piece_that_crashes_is_tried_again_at_the_next_start(study_file, run_study, monkeypatch):
    def short_of_memory(piece, *arguments, compute=workers.compute):
        if piece.runs.start:
            raise MemoryError("no room")
        return compute(piece, *arguments)

    path = study_file(SMALL)
    with monkeypatch.context() as patch:
        patch.setattr(workers, "compute", short_of_memory)
        assert "run 16: MemoryError: no room" in run_study(path, exits=1).stderr
    assert "2 pieces computed, 2 found" in run_study(path).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 130), ("SIGTERM", 143)])
def test_a_killed_study_keeps_its_finished_pieces(study_file, run_study, tmp_path, name, status):
    text = SMALL.replace("solver.iterations: 5", "solver.particles: 4")
    text = text.replace("solver.particles: [4, 16]", "solver.iterations: [5, LAST]")
    finite = study_file(text.replace("LAST", "50"), "finite.yaml")
    expected = run_study(finite, out="whole").summary
    endless, folder = study_file(text.replace("LAST", "10^11")), tmp_path / "out"
    command = [sys.executable, "-m", "pfsgd_compile", "study", endless, "--out", folder]

    def hear_ctrl_c():  # a test run in the background would pass on its deafness
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command += ["--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c) as process:
        try:
            deadline = time.monotonic() + 300
            while len(list(folder.glob("pieces/*.npz"))) < 2:
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            process.send_signal(getattr(signal, name))
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == status
    resumed = run_study(finite)
    assert "2 pieces computed, 2 found" in resumed.stderr
    assert resumed.summary == expected


def test_studies_run_together_share_their_pieces(study_file, run_study):
    paths = study_file(SMALL, "a.yaml"), study_file(SMALL.replace("16]", "16, 32]"), "b.yaml")
    result = run_study(*paths, "--json")
    assert "6 pieces computed" in result.stderr
    a, b = json.loads(result.stdout)["studies"]
    assert a["points"] == b["points"][:2]
    assert (result.folder / "b" / "metrics.csv").is_file()
    assert "share a folder" in run_study(paths[0], paths[0], exits=2).stderr


def test_a_file_that_no_study_wrote_is_not_replaced(study_file, run_study, tmp_path):
    (tmp_path / "out").mkdir()
    mine = study_file("mine", "out/runs.csv")
    assert "would be replaced" in run_study(study_file(SMALL), exits=2).stderr
    assert mine.read_text() == "mine"
    assert "cannot write" in run_study(study_file(SMALL), out="out/runs.csv/in", exits=2).stderr


def test_every_kind_of_figure_draws_and_text_stays_text(study_file, run_study):
    path = study_file(r"""
        name: "../\e[31m"
        problem: dubins
        runs: 1
        set: {time.steps: 3, solver.method: paper, solver.iterations: 2}
        grid: {feedback: [belief, state], solver.particles: [4, 64]}
        metrics: {cost: run.cost, ess: run.ess}
        figures:
          words: {x: feedback, y: cost, title: '$\frac{$'}
          guided: {x: ess, slope: -1/2}
          map: {plane: {'=1+1 $\bad{$': [x, y], _posts: [[0, 1], [1, 1]]}}
        """)
    result = run_study(path)
    assert "\x1b" not in result.output
    assert (result.folder / "map.csv").read_text().startswith("t,'=1+1")
    for name in ("words", "guided", "map"):
        assert (result.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    fits = {(f["metric"], f["against"], *f["where"].values()) for f in result.summary["slopes"]}
    assert ("ess", "solver.particles", "belief") in fits
