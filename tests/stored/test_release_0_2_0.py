"""What pfsgd 0.2.0 stored opens whole and carries on. Only public names are used here."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller, filter_log, load_model, plan

HERE = Path(__file__).parent / "0.2.0"
EXPECTED = json.loads((HERE / "expected.json").read_text())
LOG = {name: np.array(values, float) for name, values in EXPECTED["log"].items()}


@pytest.fixture(scope="module")
def sensors():
    return load_model(HERE / "sensors.py.txt")


@pytest.mark.parametrize("name", EXPECTED["plans"])
def test_a_module_reaches_the_optimum_that_it_did(name):
    then, now = EXPECTED["plans"][name], plan(load_model(HERE / f"{name}.py.txt"))
    error = 4 * np.hypot(then["cost_se"], now.cost_se)
    # 0.2.0 could stop up to 1.5% high on a cost of kinks, so there a lower cost is no fault.
    below = 0.015 if name == "kinked" else 1e-4
    assert then["cost"] * (1 - below) - error <= now.cost <= then["cost"] * (1 + 1e-4) + error
    assert now.converged


def test_a_module_filters_as_it_did(sensors):
    then, now = EXPECTED["filtered"], filter_log(sensors, LOG, particles=20_000)
    assert now.log_likelihood == pytest.approx(then["log_likelihood"], abs=0.15)
    assert (abs(now.mean[-1] - then["mean"]) < 0.1 * np.array(then["std"])).all()
    np.testing.assert_allclose(now.std[-1], then["std"], rtol=0.1)


def test_a_pickled_model_keeps_its_module_and_settings(sensors):
    model = pickle.loads((HERE / "model.pickle").read_bytes())
    assert model.source == sensors.source
    assert dict(model.parameters) == {"target": 1.5, "aim": 1.5, "gust": 0.2}
    assert model.settings == {"target": 1.5, "solver.particles": 300}
    assert (model.solver.particles, model.lookahead) == (300, 6)
    assert model.with_parameters(target=2).parameters["aim"] == 2


def assert_as_saved(controller, then):
    assert (controller.step, controller.t) == (3, pytest.approx(0.6))
    assert dict(controller.model.parameters) == {"target": 1.5, "aim": 1.5, "gust": 0.2}
    assert controller.plan.tolist() == then["plan"]
    belief = controller.belief
    assert belief.particles.shape == (200, 4)
    for key in ("mean", "std", "ess"):
        np.testing.assert_allclose(getattr(belief, key), then[key], rtol=1e-9)
    np.testing.assert_allclose(belief.weights @ belief.particles**3, then["third_moments"])


def assert_carries_on(controller, then):
    controls, has_acted = [], then["control"] is not None
    for n in range(3, 6):
        if n > 3 or not has_acted:
            controls.append(controller.act()[0])
        reading = {name: LOG[name][n] for name in controller.model.observations}
        controller.observe(reading, control=[LOG["force"][n]])
    errors = (np.array(controls) - then["next_controls"]) / then["spread_over_seeds"]
    assert abs(errors).max() < 4


@pytest.mark.parametrize("name", EXPECTED["controllers"])
def test_a_saved_controller_opens_whole_and_carries_on(name, sensors, tmp_path):
    then, controller = EXPECTED["controllers"][name], Controller.load(HERE / name, sensors)
    assert_as_saved(controller, then)
    controller.save(tmp_path / "again.npz")
    assert_as_saved(Controller.load(tmp_path / "again.npz", sensors), then)
    assert_carries_on(controller, then)


@pytest.mark.parametrize("name", [name for name in EXPECTED["controllers"] if "after" in name])
def test_a_controller_saved_after_acting_remembers_its_control(name, sensors):
    told, untold = (Controller.load(HERE / name, sensors) for _ in range(2))
    told.observe({"position": 0.5}, control=EXPECTED["controllers"][name]["control"])
    untold.observe({"position": 0.5})
    assert untold.belief.mean.tolist() == told.belief.mean.tolist()


def test_a_saved_controller_opens_with_its_problem_compiled_again():
    name = "sgd-before-act.npz"
    controller = Controller.load(HERE / name, compile_problem(HERE / "sensors.yaml"))
    assert_as_saved(controller, EXPECTED["controllers"][name])
    assert_carries_on(controller, EXPECTED["controllers"][name])


def test_a_study_runs_again_into_its_folder_with_the_same_results(tmp_path):
    out = shutil.copytree(HERE / "study", tmp_path / "study")
    command = [sys.executable, "-m", "pfsgd_compile", "study", HERE / "study.yaml", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    then, now = (json.loads((each / "summary.json").read_text()) for each in (HERE / "study", out))
    assert then.keys() <= now.keys()
    assert (now["format"], now["files"]) == (then["format"], then["files"])
    for old, new in zip(then["points"], now["points"], strict=True):
        assert new["settings"] == old["settings"]
        for metric, value in old["metrics"].items():
            error = np.hypot(value["se"], new["metrics"][metric]["se"])
            assert new["metrics"][metric]["mean"] == pytest.approx(value["mean"], abs=3 * error)
    for table in (HERE / "study").glob("*.csv"):
        assert (out / table.name).read_text().split()[0] == table.read_text().split()[0]
    assert (out / "cost.png").stat().st_size > 0
