"""The `log` and `fit` sections, and a state's `reset`."""

import pickle

import numpy as np
import pytest
from frontend_support import CART, cart, mapping, mistakes

from pfsgd_compile import compile_problem
from pfsgd_runtime import Model
from pfsgd_runtime.errors import InputError


def test_the_layout_of_a_log_reaches_a_loaded_module(tmp_path):
    log = """log:
      time: [Date, 2]
      unit: hours
      start: 2024-03-01 08:00
      columns: {y: 'Level "(m)"', u: 4}
      controls: after
      missing: [-99.99, BAD]
    """
    (tmp_path / "cart.yaml").write_text(CART + log)
    log = Model(compile_problem(tmp_path / "cart.yaml").source).log
    assert (log.time, log.unit, log.start) == (["Date", 2], "hour", "2024-03-01 08:00")
    assert log.columns == {"y": 'Level "(m)"', "u": 4}
    assert (log.controls, list(log.missing)) == ("after", [-99.99, "BAD"])


def test_settings_mean_the_same_for_a_file_and_a_module(tmp_path):
    (path := tmp_path / "cart.yaml").write_text(CART + "log: {columns: {u: Force}}")
    settings = {"log.time": "when", "log.unit": 1000, "log.columns.y": 3}
    changed = pickle.loads(
        pickle.dumps(Model(compile_problem(path).source).with_settings(settings))
    )
    assert vars(changed.log) == vars(compile_problem(path, settings).log)
    assert changed.log.columns == {"u": "Force", "y": 3}
    with pytest.raises(InputError, match="did you mean 'after'"):
        changed.with_settings({"log.controls": "afer"})


def test_bounds_follow_the_parameters():
    parameters, fit = {"a": [1, 2], "b": 3, "c": 1}, {"a": {"min": [0, 1], "max": "2*b"}, "c": None}
    problem = mapping(parameters=parameters, dynamics={"dx": "c*sum(a)*dt"}, fit=fit)
    free = compile_problem(problem).with_parameters(b=5).free
    assert (list(free["a"].min), free["a"].max) == ([0, 1], 10)
    assert free["c"][1:] == (-np.inf, np.inf)


def test_set_frees_a_parameter_and_keeps_a_reset():
    settings = {"fit.mass.min": 1, "states.v": 2}
    problem = cart("v: 0", "v: {initial: 0, reset: y}", settings=settings)
    assert [(free.name, free.min[0].value) for free in problem.fit] == [("mass", 1)]
    assert (problem.states[1].reset, problem.states[1].arguments[0].value) == ("y", 2)


@pytest.mark.parametrize(
    ("line", "message", "fix"),
    [
        ("log: {unit: month}", "unknown unit", "second, minute"),
        ("log: {unit: -1}", "cannot be -1", "above zero"),
        ("log: {start: 1/2/2020}", "log.start", "ISO date"),
        ("log: {time: 0}", "log.time", "position from 1"),
        ("log: {columns: {Level: y}}", "unknown observation, control or input", "y, u"),
        ("log: {zone: Europe/Olso}", "unknown time zone", "Europe/Oslo"),
        ("log: {colums: {y: 2}}", "unknown `log` setting", "columns"),
        ("fit: [mas]", "not a parameter", "mass"),
        ("fit: {mass: {min: sigma}, sigma: }", "fitted too", "their difference"),
        ("fit: [x]", "not a parameter", "under `parameters`"),
        ("fit: {mass: {min: 2, max: 1}}", "not below", "room"),
        ("fit: {mass: {min: [0, 1]}}", "unlike its `min`", "one bound"),
    ],
)
def test_mistakes_have_a_place_and_a_fix(line, message, fix):
    (found,) = mistakes(CART + line)
    assert message in found.message
    assert fix in found.fix
    assert found.span.position.startswith("line 21,")
