"""Files as earlier versions wrote them. Users have such files, so these are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from pfsgd_compile.cli import folders
from pfsgd_compile.cli.app import app
from pfsgd_compile.inspection import check_derivatives
from pfsgd_runtime import ComputationError, contract, load_model, path_gradient, simulate
from pfsgd_runtime.reports import summaries

HERE = Path(__file__).parent
MODULE = HERE / "contract-1.py.txt"
LOG = "t,gauge,u\n0.25,,1\n0.5,1.25,1\n0.75,,0.76\n1,1.72,0.54\n"


def test_each_version_has_its_examples():
    for version in range(1, contract.VERSION + 1):
        assert f"\nCONTRACT = {version}\n" in (HERE / f"contract-{version}.py.txt").read_text()
    for version in range(1, summaries.VERSION + 1):
        assert json.loads((HERE / f"summary-{version}-run.json").read_text())["version"] == version


def tank_cost(controls, dW, goal):
    level, cost, dt = 1.0, 0.0, 1 / 8
    for i, u in enumerate(np.repeat(controls, 2)):
        cost += i * dt * u**2 * dt
        level += (u - 0.2 * np.sqrt(level)) * dt + 0.01 * dW[i]
    return cost + (level - goal) ** 2


def test_a_module_of_contract_1_computes_what_it_did():
    model = load_model(MODULE).with_parameters(goal=1.5)
    controls, dW = np.array([0.9, 0.1, 0.6, 0.3]), np.linspace(-0.4, 0.3, 8)
    cost, gradient = path_gradient(model, [1, 0.2], controls, dW)
    slopes = [tank_cost(controls + 1e-20j * step, dW, 1.5).imag / 1e-20 for step in np.eye(4)]
    assert cost == pytest.approx(tank_cost(controls, dW, 1.5), rel=1e-12)
    np.testing.assert_allclose(gradient[:, 0], slopes, rtol=1e-10)
    assert [each for each in check_derivatives(model) if not each.passed] == []
    with pytest.raises(ComputationError, match=r"sqrt\(level\)"):
        path_gradient(model, [-1, 0.2], controls, dW)


def test_a_module_of_contract_1_runs_in_a_loop():
    model = load_model(MODULE)
    assert (model.lookahead, model.solver.particles) == (3, 200)
    result = simulate(model)
    assert np.isnan(result.observations[:, 0]).tolist() == [True, False, True, False]
    assert result.controls[0, 0] == 1  # at first the inflow is nearly free, and so at its bound
    np.testing.assert_allclose(result.estimates[:, 0], result.states[:, 0], atol=0.25)


def outline(value, path=()):
    """The place and the type of every value."""
    if not isinstance(value, dict | list):
        return {(path, type(value))}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {(path, type(value))}.union(*(outline(part, (*path, key)) for key, part in parts))


@pytest.mark.parametrize("arguments", [["plan"], ["run", "--runs", "2"], ["filter", "log.csv"]])
def test_a_summary_of_version_1_is_recognised_and_loses_no_key(arguments, tmp_path, monkeypatch):
    command, *rest = arguments
    stored = HERE / f"summary-1-{command}.json"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    Path("log.csv").write_text(LOG)
    Path("out").mkdir()
    shutil.copy(MODULE, "tank.py")
    shutil.copy(stored, "out/summary.json")

    result = CliRunner().invoke(app, [command, "tank.py", *rest, "--out", "out"])
    assert result.exit_code == 0, result.output
    old, new = (json.loads(path.read_text()) for path in (stored, Path("out/summary.json")))
    assert outline(old) - outline(new) == set()
    assert (new["format"], new["t"]) == (old["format"], old["t"])
