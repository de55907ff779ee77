"""The `@kernel` decorator of generated modules, and the kernels' signatures."""

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

from pfsgd_runtime.native.compiling import Dispatcher, EntryCompiler
from pfsgd_runtime.native.lanes import fusing_set_to
from pfsgd_runtime.native.sharing import TWIN_SUFFIX, TwinLibrary, adjoint_type, controls_type
from pfsgd_runtime.native.sources import digest, source_digest
from pfsgd_runtime.native.structs import numba_type_for
from pfsgd_runtime.native.views import Discarded, Floats, LaneRows, discarded_type, floats_type

PathKernel: TypeAlias = Callable[
    [int, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, LaneRows], None
]
AdjointKernel: TypeAlias = Callable[
    [int, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, LaneRows, LaneRows, bool], None
]
SharedPathKernel: TypeAlias = Callable[
    [int, Floats, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows], None
]
SharedAdjointKernel: TypeAlias = Callable[
    [int, Floats, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, LaneRows, bool], None
]
CostlessKernel: TypeAlias = Callable[
    [int, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, Discarded], None
]
BlockKernel: TypeAlias = Callable[[int, Floats, Floats, LaneRows, LaneRows, LaneRows], None]
LikelihoodKernel: TypeAlias = Callable[
    [int, Floats, Floats, LaneRows, LaneRows, Floats, LaneRows], None
]
TangentKernel: TypeAlias = BlockKernel
HessianKernel: TypeAlias = Callable[
    [int, Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, bool], None
]

SIGNATURES: dict[str, Any] = {
    "forward": PathKernel,
    "backward": AdjointKernel,
    "backward_paper": PathKernel,
    "advance": BlockKernel,
    "log_likelihood": LikelihoodKernel,
    "sensors": BlockKernel,
}
TWINNED = ("forward", "backward")
_U, _Y = 3, 8  # their places among a kernel's arguments


def _fingerprint(value: Any) -> Any:
    """All that a global can add to a kernel's machine code."""
    if isinstance(value, Kernel):
        return value.key
    if isinstance(value, FunctionType) and value.__module__ in sys.modules:
        return value.__qualname__, source_digest(value.__module__)
    return repr(value)


class _KernelCompiler(EntryCompiler):
    def define_pipelines(self) -> Any:
        # No variable of a kernel changes type, and this pass is quadratic in the states.
        self.state.flags.enable_ssa = False
        return super().define_pipelines()


class _KernelDispatcher(Dispatcher):
    pipeline = _KernelCompiler

    def compile(self, sig: Any) -> Any:
        with fusing_set_to(True):
            return super().compile(sig)


class _TwinCompiler(_KernelCompiler):
    library = TwinLibrary


class _TwinDispatcher(_KernelDispatcher):
    pipeline = _TwinCompiler


class Kernel:
    """A kernel, known by its code alone: problems that share a kernel share its machine code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        code, known = function.__code__, function.__globals__
        used = [(name, _fingerprint(known.get(name))) for name in code.co_names]
        self.function, self.name = function, function.__name__
        self.key = digest(source_digest(__name__), code.co_code, code.co_consts, used)
        # Numba finds a symbol by name, and a cached function's module by importing it.
        function.__qualname__, function.__module__ = f"{self.name}_{self.key}", __name__
        kinds = {False, self.name in TWINNED}
        self._dispatchers = {twinned: self._new_dispatcher(twinned) for twinned in kinds}

    def _new_dispatcher(self, twinned: bool) -> Dispatcher:
        kind = _TwinDispatcher if twinned else _KernelDispatcher
        return kind(self.function, self.key, no_cpython_wrapper=True)

    def _form(self, arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], bool]:
        """The types to compile for a caller with these, and whether that makes a twin too."""
        if self.name not in TWINNED or discarded_type in arguments:
            return arguments, False
        special = {_U: controls_type, _Y: adjoint_type}
        return tuple(special.get(place, kind) for place, kind in enumerate(arguments)), True

    def address_for(self, arguments: tuple[Any, ...]) -> int:
        """Compile now, or load from the cache. With plain numbers for `U`, this is the twin's."""
        compiled_for, twinned = self._form(arguments)
        suffix = TWIN_SUFFIX if arguments[_U] == floats_type else ""
        return self._dispatchers[twinned].address_for(compiled_for, suffix)

    def assembly(self, signature: Any = None) -> str:
        """The machine code for this CPU, compiled afresh since a cached copy cannot be shown."""
        routine = numba_type_for(signature or SIGNATURES[self.name])
        arguments, twinned = self._form(routine.arguments)
        fresh = self._new_dispatcher(twinned)
        fresh._cache.load_overload = lambda *_: None  # type: ignore[method-assign]
        fresh.compile(arguments)
        return str(fresh.inspect_asm(arguments))


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark one of the contract's kernels. Its name selects its signature."""
    return Kernel(function)
