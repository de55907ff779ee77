"""The `@kernel` decorator of generated modules, and the kernels' signatures."""

import functools
import linecache
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import compiler, errors, funcdesc, types
from numba.core.environment import Environment

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.native.compiling import Dispatcher
from pfsgd_runtime.native.libraries import EntryLibrary, LongKernelLibrary
from pfsgd_runtime.native.lowering import OutsideError, lower_kernel
from pfsgd_runtime.native.sources import digest, source_digest
from pfsgd_runtime.native.structs import numba_type_for
from pfsgd_runtime.native.views import (
    Discarded,
    Floats,
    LaneRows,
    discarded_type,
    floats_type,
    shared_type,
)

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
_LONG = 4000  # instructions, above which LLVM's full optimisation takes a noticeable time


def _fingerprint(value: Any) -> Any:
    """All that a global can add to a kernel's machine code."""
    if isinstance(value, Kernel):
        return value.key
    if isinstance(value, FunctionType) and value.__module__ in sys.modules:
        return value.__qualname__, source_digest(value.__module__)
    return repr(value)


class _KernelCompiler:
    """Stands for Numba's passes, between its dispatcher and its code generator."""

    def __init__(self, lines: list[str], *given: Any) -> None:
        self.lines, self.given = lines, given
        self.typing, self.target, _, self.arguments, *_ = given

    def compile_extra(self, function: Any) -> Any:
        try:
            return self._lowered(function)
        except OutsideError as outside:
            reason = str(outside)
        try:  # it was edited by hand
            usual = compiler.Compiler(*self.given)
            usual.state.library = EntryLibrary(self.target.codegen(), function.__qualname__)
            usual.state.library.enable_object_caching()
            return usual.compile_extra(function)
        except (errors.NumbaError, errors.UnsupportedBytecodeError, TypeError):
            raise InputError(
                f"kernel {function.__name__} of the generated module does not compile ({reason}); "
                "write the module again with `pfsgd compile`"
            ) from None

    def _lowered(self, function: Any) -> Any:
        target, name, arguments = self.target, function.__qualname__, tuple(self.arguments)
        names = function.__code__.co_varnames[: len(arguments)]
        described = funcdesc.PythonFunctionDescriptor(
            True, __name__, name, name, "", None, types.none, None, names, (), argtypes=arguments
        )
        module = target.create_module(name)
        target.declare_env_global(module, target.get_env_name(described))
        body = target.declare_function(module, described)
        builder = ir.IRBuilder(body.append_basic_block())
        values = target.call_conv.decode_arguments(builder, arguments, body)
        lower_kernel(target, builder, function, self.lines, arguments, values)
        target.call_conv.return_value(builder, target.get_dummy_value())

        is_long = sum(len(block.instructions) for block in body.blocks) > _LONG
        library = (LongKernelLibrary if is_long else EntryLibrary)(target.codegen(), name)
        library.enable_object_caching()
        library.add_ir_module(module)
        environment = Environment.from_fndesc(described)
        return compiler.compile_result(
            typing_context=self.typing,
            target_context=target,
            entry_point=target.get_executable(library, described, environment),
            library=library,
            signature=types.none(*arguments),
            objectmode=False,
            lifted=(),
            fndesc=described,
            environment=environment,
            reload_init=[],
        )


class Kernel:
    """A kernel, known by its code alone: problems that share a kernel share its machine code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        code, known = function.__code__, function.__globals__
        used = [(name, _fingerprint(known.get(name))) for name in code.co_names]
        self.function, self.name = function, function.__name__
        self.key = digest(source_digest(__name__), code.co_code, code.co_consts, used)
        # Numba finds a symbol by name, and a cached function's module by importing it.
        function.__qualname__, function.__module__ = f"{self.name}_{self.key}", __name__
        # The lines are taken now, as the file may be written again before they are compiled.
        linecache.checkcache(code.co_filename)
        self._lines = linecache.getlines(code.co_filename, known)
        self._dispatcher = self._new_dispatcher()

    def _new_dispatcher(self) -> Dispatcher:
        pipeline = functools.partial(_KernelCompiler, self._lines)
        return Dispatcher(self.function, self.key, pipeline, no_cpython_wrapper=True)

    def _form(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        """The types to compile for. Plain numbers for `U` ask for the kernel's twin.

        In the twin all lanes follow one plan, so LLVM does the terms of controls alone once. It
        does not write Y, so LLVM drops any adjoint that no control depends on.
        """
        if self.name not in TWINNED or arguments[_U] != floats_type:
            return arguments
        special = {_U: shared_type, _Y: discarded_type}
        return tuple(special.get(place, kind) for place, kind in enumerate(arguments))

    def address_for(self, arguments: tuple[Any, ...]) -> int:
        """Compile now, or load from the cache."""
        return self._dispatcher.address_for(self._form(arguments))

    def assembly(self, signature: Any = None) -> str:
        """The machine code for this CPU, compiled afresh since a cached copy cannot be shown."""
        arguments = self._form(numba_type_for(signature or SIGNATURES[self.name]).arguments)
        fresh = self._new_dispatcher()
        fresh._cache.load_overload = lambda *_: None  # type: ignore[method-assign]
        fresh.compile(arguments)
        return str(fresh.inspect_asm(arguments))


def kernel(function: Callable[..., Any]) -> Kernel:
    """Mark one of the contract's kernels. Its name selects its signature."""
    return Kernel(function)
