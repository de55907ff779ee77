"""A controller has all its machine code before its first step, whichever way it plans."""

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller
from pfsgd_runtime.native.compiling import Dispatcher

WALL = {
    "time": {"horizon": 1, "steps": 10, "lookahead": 6},
    "parameters": {"goal": 0.2},
    "states": {"x": "normal(-0.5, 0.3)"},
    "controls": {"u": {"min": -3, "max": 3}},
    "noises": ["W"],
    "dynamics": {"dx": "u*dt + 0.4*dW"},
    "observations": {"y": "normal(x, 0.02)"},
    "cost": {"running": "5*(x - goal)^2 + u^2/2 + 100*max(0, x)^2"},
}
LIMIT = {"constraints": {"wall": "x <= 0"}}


@pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")
@pytest.mark.parametrize(
    ("sections", "options"),
    [({}, {}), ({}, {"feedback": "mean"}), (LIMIT, {}), (LIMIT, {"policy": "open-loop"})],
    ids=["gains", "mean", "chance", "open-loop chance"],
)
def test_no_step_asks_for_code_that_its_constructor_did_not(sections, options, monkeypatch):
    """Other tests have loaded most functions already, so this compares what is asked for."""
    prepared, called = set(), set()

    def noting(method, functions):
        def noted(self, *args):
            functions.add(self.py_func)
            return method(self, *args)

        return noted

    with monkeypatch.context() as patch:
        for name in ("compile", "address_for", "__call__"):
            patch.setattr(Dispatcher, name, noting(getattr(Dispatcher, name), prepared))
        controller = Controller(compile_problem(WALL | sections), **options)
    monkeypatch.setattr(Dispatcher, "__call__", noting(Dispatcher.__call__, called))
    x, random = -0.5, np.random.default_rng(0)
    for step in range(30):
        x += 0.1 * controller.act()[0] + random.normal(0, 0.1) + 3 * (step == 10)
        controller.observe([x])
        if step == 20:
            controller.set_parameters(goal=-1)
    assert called
    assert called <= prepared
