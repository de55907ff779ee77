"""`jit`: how every function of the runtime is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import types
from numba.core.registry import CPUDispatcher

from pfsgd_runtime.native.cache import MachineCodeCache, digest, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's run time nothing can allocate or count references, and loading is quick.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class Dispatcher(CPUDispatcher):
    """A function compiled when first called, and kept on disk under `key`."""

    def __init__(self, function: Callable[..., Any], key: str, **options: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options)
        self._cache = MachineCodeCache(key)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise f(x, 0) and f(x, 1) would each compile f.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def jit(function: Function) -> Function:
    """Compile a function of structs, views, `Lanes` and numbers. It cannot allocate."""
    code = function.__code__
    # Numba names symbols by a counter that differs between processes, so the name must be unique.
    key = digest(source_digest(function.__module__), function.__qualname__, code.co_firstlineno)
    function.__qualname__ += f"_{key[:12]}"
    return cast(Function, Dispatcher(function, key))
