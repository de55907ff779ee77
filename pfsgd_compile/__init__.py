"""The compiler: from a problem file to a model that `pfsgd_runtime` can run."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pfsgd_compile.diagnostics import ProblemError
    from pfsgd_compile.driver import compile_problem
    from pfsgd_compile.model import CompiledModel
    from pfsgd_compile.shipped import shipped_problems

__all__ = ["CompiledModel", "ProblemError", "compile_problem", "shipped_problems"]

# Each is imported when first used, so that `pfsgd --help` need not wait for Numba.
_HOMES = {
    "CompiledModel": "model",
    "ProblemError": "diagnostics",
    "compile_problem": "driver",
    "shipped_problems": "shipped",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
