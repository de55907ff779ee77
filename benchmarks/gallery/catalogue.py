"""Where the problems and their stored optima are. The tests read this too, without CasADi."""

import json
from pathlib import Path
from typing import Any

from pfsgd_compile import compile_problem
from pfsgd_runtime import Model

HERE = Path(__file__).parent
SHIPPED = HERE.parents[1] / "problems"
STORE = HERE / "optima.json"
GALLERY = ("fishing", "pendulum", "epidemic", "portfolio", "reactor", "quadrotor", "ferry")


def _names(folder: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in HERE.glob(f"{folder}/*.yaml")))


TEXTBOOK, CLASSICS = _names("textbook"), _names("classics")
CONSTRAINED = ("gantry", *_names("constrained"))
FEEDBACK = ("light_dark", "unknown_gain", *_names("feedback"))


def path_of(name: str) -> Path:
    return next(HERE.glob(f"*/{name}.yaml"), SHIPPED / f"{name}.yaml")


def model_of(name: str) -> Model:
    return compile_problem(path_of(name))


def stored_optima() -> dict[str, Any]:
    """Of the gallery and the textbook problems, with noise and without."""
    return json.loads(STORE.read_text())["problems"]


def folder_optima(folder: str) -> dict[str, Any]:
    return json.loads((HERE / folder / "optima.json").read_text())


def store_optimum(name: str, entry: dict[str, Any]) -> None:
    entries = sorted((stored_optima() | {name: entry}).items())
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    STORE.write_text(f'{{"version": 1, "problems": {{\n{lines}\n}}}}\n')
