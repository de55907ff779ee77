"""Calls through a function's address, so that a caller is compiled once for every callee."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class RoutineType(types.Callable):
    """The address of a compiled function that takes `arguments` and returns nothing."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments
        super().__init__(f"Routine({', '.join(map(str, arguments))})")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        fits = len(args) == len(self.arguments) and not kws
        if fits and None not in map(context.can_convert, args, self.arguments):
            return types.none(*self.arguments).replace(recvr=self)
        return None

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [types.none(*self.arguments)], False

    def get_impl_key(self, signature: Any) -> Any:
        return RoutineType

    def address_of(self, function: Any) -> int:
        """Compile a `jit` function or a kernel for these arguments."""
        return int(function.address_for(self.arguments))


register_model(RoutineType)(models.OpaqueModel)


class Method(Generic[Arguments, Result]):
    """A `jit` function with a struct for its first argument: how a struct offers an interface.

    A field `Method[[Floats], float]` takes `Method(function, record)`, and compiles it then.
    """

    def __init__(self, function: Callable[..., Result], record: Any) -> None:
        self.function, self.record = function, record

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return self.function(self.record, *args, **kwargs)


class MethodType(types.Callable):
    """The address of a compiled function, and that of the struct that it is given first."""

    def __init__(self, arguments: tuple[Any, ...], result: Any) -> None:
        self.arguments, self.result = arguments, result
        super().__init__(f"Method({', '.join(map(str, arguments))}) -> {result}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        fits = len(args) == len(self.arguments) and not kws
        if fits and None not in map(context.can_convert, args, self.arguments):
            return self.result(*self.arguments).replace(recvr=self)
        return None

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.result(*self.arguments)], False

    def get_impl_key(self, signature: Any) -> Any:
        return MethodType

    def locate(self, method: Any) -> tuple[int, int]:
        arguments = (method.record._numba_type_, *self.arguments)
        return int(method.function.address_for(arguments, self.result)), method.record._address


@register_model(MethodType)
class _MethodModel(models.StructModel):
    def __init__(self, manager: Any, kind: MethodType) -> None:
        super().__init__(manager, kind, [("code", types.voidptr), ("record", types.voidptr)])


def call_compiled(context: Any, builder: Any, function: Any, signature: Any, args: Any) -> Any:
    """Call by Numba's convention, and pass any exception on, in a third of its instructions.

    A function takes where to put its result, where to put an exception, and then its arguments.
    It returns zero unless it raised.
    """
    if isinstance(result := signature.return_type, types.Optional):
        raise TypeError("a compiled function returns a value on every path, or on none")
    place = cgutils.alloca_once(builder, context.call_conv.get_return_type(result).pointee)
    given = context.get_arg_packer(signature.args).as_arguments(builder, args)
    status = builder.call(function, [place, builder.function.args[1], *given])
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
        builder.ret(status)
    if result == types.none:
        return context.get_dummy_value()
    return context.get_returned_value(builder, result, builder.load(place))


def _call(context: Any, builder: Any, code: Any, signature: Any, args: Any) -> Any:
    convention = context.call_conv
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, code)):
        convention.return_user_exc(builder, RuntimeError, ("a routine was called but never set",))
    shape = convention.get_function_type(signature.return_type, signature.args)
    function = builder.bitcast(code, shape.as_pointer())
    return call_compiled(context, builder, function, signature, args)


@lower_builtin(RoutineType, RoutineType, types.VarArg(types.Any))
def _call_routine(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _call(context, builder, args[0], types.none(*signature.args[0].arguments), args[1:])


@lower_builtin(MethodType, MethodType, types.VarArg(types.Any))
def _call_bound(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, (code, record) = signature.args[0], cgutils.unpack_tuple(builder, args[0], 2)
    bound = kind.result(types.voidptr, *kind.arguments)
    return _call(context, builder, code, bound, [record, *args[1:]])
