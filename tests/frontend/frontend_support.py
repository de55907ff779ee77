"""A small problem to vary, and a way to see what a checked problem means."""

from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import ProblemError
from pfsgd_compile.frontend import read_problem, read_problem_text

GALLERY = sorted((Path(__file__).parents[2] / "problems").glob("*.yaml"))
CART = """\
time: {horizon: 2, steps: 20}
parameters:
  mass: 1.5
  sigma: 0.1
states:
  x: normal(1, 0.5)
  v: 0
controls:
  u: {min: -1, max: 1}
noises: [W]
definitions:
  force: u - x
dynamics:
  dx: v*dt
  dv: force/mass*dt + sigma*dW
observations:
  y: normal(x, 0.2)
cost:
  running: x^2 + u^2
  terminal: v^2
"""


def edited(*changes):
    """The cart, with each old text replaced by the new one after it."""
    text = CART
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def cart(*changes, settings=None):
    return read_problem_text(edited(*changes), "cart.yaml", settings)


def mapping(**sections):
    base = {"time": {"horizon": 1, "steps": 4}, "states": {"x": 0}, "dynamics": {"dx": 0}}
    return base | sections


def mistakes(source, settings=None):
    with pytest.raises(ProblemError) as caught:
        if isinstance(source, str):
            read_problem_text(source, "cart.yaml", settings)
        else:
            read_problem(source, settings)
    assert caught.value.diagnostics
    return caught.value.diagnostics


def values(problem, nodes, **point):
    """The nodes at the file's parameters, with `t`, `dt` and flat names given."""
    known = {}
    for parameter in problem.parameters:
        numbers = graph.evaluate(parameter.values, known)
        for element, value in zip(parameter.elements, numbers, strict=True):
            known[graph.symbol("parameter", element)] = value
    inputs = {s: point[s.name] for s in graph.symbols(nodes) if s not in known}
    return np.array(graph.evaluate(nodes, known | inputs))


def meaning(problem):
    """Everything but positions and texts. Equal expressions are the same node."""
    ignored = ("name", "description", "origins", "warnings", "requirements")
    return {key: value for key, value in vars(problem).items() if key not in ignored}
