"""file -> load -> check -> derive -> lower -> emit -> model

The stages are imported where they are used, because a cached module needs none of them.
"""

import functools
import os
import warnings
from collections.abc import Mapping
from typing import Any

from pfsgd_compile.cache import cached
from pfsgd_compile.model import CompiledModel
from pfsgd_compile.problem import Problem
from pfsgd_compile.request import Request
from pfsgd_runtime.errors import PfsgdWarning


def compile_problem(
    problem: str | os.PathLike[str] | Mapping[Any, Any], settings: Mapping[str, Any] | None = None
) -> CompiledModel:
    """Compile a problem file, a shipped problem's name, or a mapping of a file's shape.

    `settings` replaces entries, as `--set` does: `{"sigma": "1/5", "time.steps": 100}`.
    """
    request = Request.of(problem, settings)
    read = functools.cache(request.read)
    if request.text is None:
        source, notes = generate(read())
    else:
        source, notes = cached(tuple(request), lambda: generate(read()))
    for text in notes:
        warnings.warn(text, PfsgdWarning, stacklevel=2)
    return CompiledModel(source, tuple(notes), request.detached(), read)


def generate(problem: Problem) -> tuple[str, tuple[str, ...]]:
    """The module's text, and the warnings."""
    from pfsgd_compile.backend.derive import derive
    from pfsgd_compile.backend.emit import emit
    from pfsgd_compile.backend.lower import lower
    from pfsgd_compile.backend.size import check_size

    notes = problem.warnings + check_size(problem)
    return emit(lower(derive(problem))), notes
