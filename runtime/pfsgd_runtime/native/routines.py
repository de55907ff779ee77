"""Calls through a function's address, so that a caller is compiled once for every callee."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model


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


@lower_builtin(RoutineType, RoutineType, types.VarArg(types.Any))
def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, arguments = context.call_conv, signature.args[0].arguments
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, args[0])):
        convention.return_user_exc(builder, RuntimeError, ("a routine was called but never set",))
    shape = convention.get_function_type(types.none, arguments)
    function = builder.bitcast(args[0], shape.as_pointer())
    status, _ = convention.call_function(builder, function, types.none, arguments, args[1:])
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return context.get_dummy_value()
