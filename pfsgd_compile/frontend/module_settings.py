"""`--set` for a generated module, with the meaning that it has for a problem file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pfsgd_compile.frontend import evaluate_constant, reporting
from pfsgd_compile.frontend.data_sections import plain_value
from pfsgd_compile.frontend.python_input import document_of
from pfsgd_compile.frontend.scope import Scope
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model

_WORDS = ("solver.method", "solver.policy", "time.integrator")


def value_of(key: str, text: str, parameters: Mapping[str, Any], option: str) -> Any:
    if key in _WORDS:
        return text
    if key.startswith("log."):
        with reporting() as report:
            item = document_of(text, f"{option} {key}", report)
            return plain_value(Scope(report), item, key.removeprefix("log."))
    return evaluate_constant(text, parameters, label=f"{option} {key}")


def settings_for(model: Model, texts: Mapping[str, str]) -> dict[str, Any]:
    """In a value, another parameter has its new value, and the one being set has its old one."""
    names = {key: key.removeprefix("parameters.") for key in texts}
    values: dict[str, Any] = {}

    def parameters_without(key: str) -> Mapping[str, Any]:
        given = {
            name: np.array(values[other])[()]
            for other, name in names.items()
            if other in values and other != key and name in model.parameters
            if np.shape(values[other]) == np.shape(model.parameters[name])
        }
        with np.errstate(all="ignore"):
            return dict(model._module.parameters(given))

    # The module does not say which parameter uses which, so each round settles one more.
    for _ in range(len(texts) + 1):
        old = dict(values)
        for key, text in texts.items():
            values[key] = value_of(key, text, parameters_without(key), "--set")
        if not (
            moving := [k for k in values if repr(_listed(values[k])) != repr(_listed(old.get(k)))]
        ):
            return values
    listed = ", ".join(moving)
    raise InputError(f"--set defines {listed} in a cycle; give one a value that needs no other")


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value
