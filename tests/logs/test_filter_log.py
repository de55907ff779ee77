import json

import numpy as np
import pytest
from typer.testing import CliRunner

from pfsgd_compile import compile_problem
from pfsgd_compile.cli.app import app
from pfsgd_runtime import filter_log, simulate
from pfsgd_runtime.logs.quantiles import LEVELS, Quantiles, find_quantiles
from pfsgd_runtime.native import LANES, Floats, Host, View
from pfsgd_runtime.particles import Particles


def test_the_log_of_a_run_gives_its_estimates_again(tmp_path):
    def command(*words):
        return json.loads(CliRunner().invoke(app, [*words, "--seed", "3", "--json"]).stdout)

    run = command("run", "dubins", "--out", str(tmp_path))
    found = command("filter", "dubins", str(tmp_path / "log.csv"))
    assert found["mean"] == {name: values[1:] for name, values in run["estimates"].items()}


def test_chunks_leave_no_trace(monkeypatch):
    model, fractions = compile_problem("dubins"), []
    run = simulate(model)
    log = dict(zip(model.observations, run.observations.T, strict=True), u=run.controls)
    np.testing.assert_array_equal(filter_log(model, log).std, run.spreads[1:])
    sparse = {name: values[2::3] for name, values in (log | {"t": run.t[1:]}).items()}
    whole = filter_log(model, sparse)
    monkeypatch.setattr("pfsgd_runtime.logs.table.ROWS", 7)
    monkeypatch.setattr("pfsgd_runtime.logs.pieces._TABLE_ROWS", 4)
    pieces = filter_log(model, sparse, progress=fractions.append)
    np.testing.assert_array_equal(pieces.quantiles, whole.quantiles)
    assert (abs(whole.mean - run.states[3::3]) < 4 * whole.std).all()
    assert fractions[-1] == 1


@pytest.mark.parametrize("count", [1, 3, 1000, 40_001])
def test_quantiles_are_exact(count):
    rng, particles = np.random.default_rng(count), Particles(5, count)
    normal, cauchy = rng.normal(size=count), rng.standard_cauchy(count)
    x = np.array([normal, 1e12 + normal, cauchy**3, rng.choice([0.0, 1, 7], count), np.ones(count)])
    weights = rng.random(count) ** 8 * (np.arange(count) % 5 != 1)
    weights /= weights.sum()
    place = np.divmod(np.arange(count), LANES)
    particles.x[place[0], :, place[1]] = np.where(weights > 0, x, np.nan).T
    particles.weights[place], particles.mean[:] = weights, x[:, 0] + (x - x[:, :1]) @ weights
    particles.std[:] = np.sqrt((x - particles.mean[:, None]) ** 2 @ weights)
    found = np.zeros((len(LEVELS), 5))
    find_quantiles(Quantiles(Host(), particles, np.zeros(5)), 5, View(found, Floats))
    for values, column in zip(x, found.T, strict=True):
        order = values.argsort()
        assert (
            column.tolist() == values[order][weights[order].cumsum().searchsorted(LEVELS)].tolist()
        )
