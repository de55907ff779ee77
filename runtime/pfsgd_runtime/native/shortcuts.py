"""The commonest built-in functions, in a few instructions each.

Numba compiles a library for each mixture of types that `min` or `int` meets, and spends some sixty
instructions on a `range`, which LLVM must then remove.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

SHORTCUTS: dict[Any, Any] = {}  # what `jit` code calls in place of each

_WORD = cgutils.intp_t
_WHOLE = (types.Integer, types.Boolean)
_REAL = (*_WHOLE, types.Float)


def _define(builtin: Any, signature_for: Callable[..., Any], lower: Callable[..., Any]) -> None:
    def shortcut() -> None:
        """Only a name, for compiled code to call."""

    def generic(self: Any, args: Any, named: Any) -> Any:
        return None if named else signature_for(self.context, *map(types.unliteral, args))

    shortcut.__name__ = shortcut.__qualname__ = builtin.__name__
    template = type("Shortcut", (AbstractTemplate,), {"key": shortcut, "generic": generic})
    infer_global(shortcut, types.Function(template))
    lower_builtin(shortcut, types.VarArg(types.Any))(lower)
    SHORTCUTS[builtin] = shortcut


def _define_conversion(builtin: Any, kind: Any) -> None:
    def signature_for(context: Any, *args: Any) -> Any:
        return kind(kind) if len(args) == 1 and isinstance(args[0], _REAL) else None

    _define(builtin, signature_for, lambda context, builder, signature, args: args[0])


def _define_extreme(builtin: Any, beats: Any) -> None:
    def signature_for(context: Any, *args: Any) -> Any:
        if len(args) < 2 or not all(isinstance(arg, _REAL) for arg in args):
            return None
        kind = context.unify_types(*args)
        return kind(*[kind] * len(args))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, best = signature.return_type, args[0]
        compare = context.get_function(beats, types.boolean(kind, kind))
        for other in args[1:]:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    _define(builtin, signature_for, lower)


def _range_signature(context: Any, *args: Any) -> Any:
    fits = 1 <= len(args) <= 3 and all(isinstance(arg, _WHOLE) for arg in args)
    return types.range_state64_type(*[types.int64] * len(args)) if fits else None


def _range(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    limits = [_WORD(0)] * (len(args) == 1) + list(args) + [_WORD(1)] * (len(args) < 3)
    return cgutils.make_anonymous_struct(builder, limits)


def begin_range(builder: Any, limits: Any) -> Any:
    """An iterator as Numba lays it out: where its count is, its stop and step, and a spare."""
    start, stop, step = cgutils.unpack_tuple(builder, limits, 3)
    place = cgutils.alloca_once_value(builder, start)
    return cgutils.make_anonymous_struct(builder, [place, stop, step, place])


def next_in_range(builder: Any, iterator: Any) -> Any:
    """The count, and whether it is within the range."""
    place, stop, step = cgutils.unpack_tuple(builder, iterator, 3)
    count = builder.load(place)
    below, above = (builder.icmp_signed(sign, count, stop) for sign in "<>")
    is_within = builder.select(builder.icmp_signed(">", step, _WORD(0)), below, above)
    builder.store(builder.add(count, step, flags=("nsw",)), place)
    return cgutils.make_anonymous_struct(builder, [count, is_within])


def _tail_signature(context: Any, *args: Any) -> Any:
    """Only `v[i:]` has a meaning."""
    fits = len(args) == 2 and isinstance(args[0], _WHOLE) and args[1] == types.none
    return types.slice2_type(types.int64, types.none) if fits else None


def _tail(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.insert_value(context.get_constant_null(types.slice2_type), args[0], 0)


_define_conversion(int, types.int64)
_define_conversion(float, types.float64)
_define_conversion(bool, types.boolean)
_define_extreme(min, operator.lt)
_define_extreme(max, operator.gt)
_define(range, _range_signature, _range)
_define(slice, _tail_signature, _tail)
