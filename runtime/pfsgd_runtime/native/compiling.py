"""`jit`: how every function of the runtime is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import compiler, types
from numba.core.registry import CPUDispatcher, cpu_target
from numba.extending import lower_builtin, models, register_model

from pfsgd_runtime.native.background import can_defer, defer
from pfsgd_runtime.native.cache import MachineCodeCache
from pfsgd_runtime.native.libraries import EntryLibrary, PieceLibrary
from pfsgd_runtime.native.pipeline import LeanCompiler
from pfsgd_runtime.native.routines import call_compiled
from pfsgd_runtime.native.sources import digest, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's run time nothing can allocate or count references, and loading is quick.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


class EntryCompiler(LeanCompiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = EntryLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PieceType(types.Callable, types.Dummy):
    """A `jit` function as other compiled code sees it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.compiled: dict[tuple[Any, ...], Any] = {}
        super().__init__(f"{function.__module__}.{function.__qualname__}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return None
        arguments = tuple(map(types.unliteral, args))  # or f(0) and f(1) would each compile f
        if arguments not in self.compiled:
            self.compiled[arguments] = self._compile(arguments)
        return self.compiled[arguments].signature.replace(recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [result.signature for result in self.compiled.values()], True

    def get_impl_key(self, signature: Any) -> Any:
        return _PieceType

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), _OPTIONS)
        flags.no_compile = flags.no_cpython_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = PieceLibrary(target.codegen(), self.name)
        return compiler.compile_extra(
            typing, target, self.function, arguments, None, flags, {}, library, LeanCompiler
        )


register_model(_PieceType)(models.OpaqueModel)


@lower_builtin(_PieceType, _PieceType, types.VarArg(types.Any))
def _call_piece(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    result = signature.args[0].compiled[signature.args[1:]]
    context.add_linking_libs([result.library])
    function = context.declare_function(builder.module, result.fndesc)
    return call_compiled(context, builder, function, result.signature, args[1:])


class Dispatcher(CPUDispatcher):
    """A function compiled when Python first calls it, and kept on disk under `key`."""

    def __init__(
        self, function: Callable[..., Any], key: str, pipeline: Any = EntryCompiler, **options: Any
    ) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=pipeline)
        self._cache, self._piece = MachineCodeCache(key), _PieceType(function)
        self._addresses: dict[tuple[Any, ...], int] = {}
        self._entries: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *args: Any) -> Any:
        # Numba finds the type of a struct by a slow call, which also fills Python's type cache.
        kinds = tuple([getattr(arg, "_numba_type_", None) or type(arg) for arg in args])
        if (entry := self._entries.get(kinds)) is not None:
            return entry(*args)
        result = super().__call__(*args)
        if compiled := self.overloads.get(tuple(map(self.typeof_pyval, args))):
            self._entries[kinds] = compiled.entry_point
        return result

    @property
    def _numba_type_(self) -> _PieceType:
        return self._piece

    def is_slow_to_get(self, arguments: tuple[Any, ...]) -> bool:
        """Must it be compiled, and could another process do that meanwhile?"""
        is_ready = arguments in self.overloads or self._cache.holds(arguments, self.targetctx)
        return not is_ready and can_defer(self)

    def address_for(self, arguments: tuple[Any, ...], result: Any = types.none) -> int:
        """An address at which to call the function for these types."""
        if (address := self._addresses.get((arguments, result))) is not None:
            return address
        if self.is_slow_to_get(arguments):
            return defer(self, arguments, result)
        return self.compiled_address(arguments, result)

    def compiled_address(self, arguments: tuple[Any, ...], result: Any) -> int:
        """Compile now, or load from the cache."""
        self.compile(arguments)
        compiled = self.overloads[arguments]
        if compiled.signature.return_type != result:
            raise TypeError(f"{self} returns {compiled.signature.return_type}, not {result}")
        address = int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
        self._addresses[arguments, result] = address
        return address


def jit(function: Function) -> Function:
    """Compile a function of structs, views, `Lanes` and numbers. It cannot allocate."""
    code = function.__code__
    # Numba names symbols by a counter that differs between processes, so the name must be unique.
    key = digest(source_digest(function.__module__), function.__qualname__, code.co_firstlineno)
    function.__qualname__ += f"_{key[:12]}"
    return cast(Function, Dispatcher(function, key))
