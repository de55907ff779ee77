"""From FILE and `--set` to a model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfsgd_compile.cli.options import pairs
from pfsgd_runtime.errors import InputError

if TYPE_CHECKING:
    from pfsgd_compile import CompiledModel
    from pfsgd_runtime import Model


def is_module(file: str) -> bool:
    """Only the name decides, so that nothing inside a problem file can have it run as code."""
    return Path(file).suffix.lower() == ".py"


def compiled(file: str, settings: list[str] | None) -> "CompiledModel":
    if is_module(file):
        raise InputError(f"{file} is a Python module; this command needs the problem file")
    from pfsgd_compile import compile_problem

    return compile_problem(file, pairs(settings, "--set"))


def runnable(file: str, settings: list[str] | None) -> "Model":
    if not is_module(file):
        return compiled(file, settings)
    from pfsgd_runtime import load_model

    model = load_model(file)
    if not settings:
        return model
    from pfsgd_compile.frontend.module_settings import settings_for

    return model.with_settings(settings_for(model, pairs(settings, "--set")))


def values_of(given: list[str] | None, option: str, model: "Model") -> dict[str, Any]:
    """Work out each KEY=VALUE. In a value, a parameter's name stands for the model's."""
    if not given:
        return {}
    from pfsgd_compile.frontend.module_settings import value_of

    texts = pairs(given, option)
    return {key: value_of(key, text, model.parameters, option) for key, text in texts.items()}
