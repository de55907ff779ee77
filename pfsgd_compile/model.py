"""`CompiledModel`: what `compile_problem` returns."""

import functools
import pickle
from collections.abc import Callable
from typing import Any, Self

from pfsgd_compile.cache import cached
from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.problem import Problem
from pfsgd_compile.request import Request
from pfsgd_runtime.errors import InputError


class CompiledModel(DerivedModel):
    """A model that also knows its equations. Arrays follow the order of the file."""

    def __init__(
        self,
        source: str,
        warnings: tuple[str, ...],
        request: Request,
        read_problem: Callable[[], Problem] | None = None,
    ) -> None:
        super().__init__(source, read_problem or functools.cache(request.read))
        self.warnings, self._request = warnings, request

    @classmethod
    def from_source(cls, source: str) -> Self:
        raise InputError(
            "a generated module holds no equations; use pfsgd_runtime.Model.from_source"
        )

    def as_sympy(self, name: str) -> Any:
        """A function such as "b_x", in real symbols named as in the file."""
        from pfsgd_compile.inspection.symbolic import symbolic

        return symbolic(self._read_problem(), name)

    def _sensitivities(self, *request: tuple[str, ...]) -> str:
        """The module that `fit` needs. The request is as for `backend.sensitivities`."""

        def generate() -> str:
            from pfsgd_compile.backend.sensitivities import sensitivities

            return sensitivities(self._read_problem(), *request)

        return str(cached(("sensitivities", self.source, request), generate))

    def _repr_latex_(self) -> str:
        from pfsgd_compile.inspection.latex import notebook_latex

        return notebook_latex(self)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes

    def __reduce__(self) -> Any:
        """Pickled apart, the equations can be left out where the compiler is not installed."""
        restore, arguments, state = super().__reduce__()
        maker = functools.partial(CompiledModel, warnings=self.warnings, request=self._request)
        return restore, (*arguments, pickle.dumps(maker)), state
