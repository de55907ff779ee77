"""Run a model that pfsgd compiled: plan, simulate, control a plant, or filter or fit a log."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pfsgd_runtime.controller import Controller
    from pfsgd_runtime.errors import ComputationError, InputError, PfsgdError, PfsgdWarning
    from pfsgd_runtime.fitting.fit import fit
    from pfsgd_runtime.fitting.result import Fit
    from pfsgd_runtime.gradient import path_gradient
    from pfsgd_runtime.logs.filtered import FilterResult, filter_log
    from pfsgd_runtime.model import Model, load_model
    from pfsgd_runtime.planning import plan
    from pfsgd_runtime.results import Plan, Run, Simulation
    from pfsgd_runtime.simulation import simulate

__all__ = [
    "ComputationError",
    "Controller",
    "FilterResult",
    "Fit",
    "InputError",
    "Model",
    "PfsgdError",
    "PfsgdWarning",
    "Plan",
    "Run",
    "Simulation",
    "filter_log",
    "fit",
    "load_model",
    "path_gradient",
    "plan",
    "simulate",
]

# Each is imported when first used, so that a command pays only for what it needs.
_HOMES = {
    "controller": ("Controller",),
    "errors": ("ComputationError", "InputError", "PfsgdError", "PfsgdWarning"),
    "fitting.fit": ("fit",),
    "fitting.result": ("Fit",),
    "gradient": ("path_gradient",),
    "logs.filtered": ("FilterResult", "filter_log"),
    "model": ("Model", "load_model"),
    "planning": ("plan",),
    "results": ("Plan", "Run", "Simulation"),
    "simulation": ("simulate",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
