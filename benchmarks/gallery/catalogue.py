"""Where the problems and their stored optima are. The tests read this too, without CasADi."""

import json
from pathlib import Path
from typing import Any

from pfsgd_compile import compile_problem
from pfsgd_runtime import Model

HERE = Path(__file__).parent
STORE = HERE / "optima.json"
GALLERY = ("fishing", "pendulum", "epidemic", "portfolio", "reactor", "quadrotor", "ferry")
TEXTBOOK = tuple(sorted(path.stem for path in HERE.glob("textbook/*.yaml")))


def model_of(name: str) -> Model:
    path = HERE / "textbook" / f"{name}.yaml"
    return compile_problem(path if name in TEXTBOOK else name)


def stored_optima() -> dict[str, Any]:
    return json.loads(STORE.read_text())["problems"]


def store_optimum(name: str, entry: dict[str, Any]) -> None:
    entries = sorted((stored_optima() | {name: entry}).items())
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    STORE.write_text(f'{{"version": 1, "problems": {{\n{lines}\n}}}}\n')
