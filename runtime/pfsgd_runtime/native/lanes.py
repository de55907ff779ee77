"""`Lanes`: a Numba type that is one vector of 16 doubles, so that code on it is always vectorised.

LLVM splits the vector over whatever registers the CPU has. Its loop vectoriser would give the same
code for small problems, but gives up in silence once a loop touches many arrays.
"""

import contextlib
import operator
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 16

# In annotations: a vector in compiled code, and a float or NumPy array in plain Python.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

# Only generated kernels fuse a*b + c. The runtime's code is inlined in several places, and each
# copy must round alike for results not to depend on the thread count.
_fusing = ContextVar("fusing", default=False)


@contextlib.contextmanager
def fusing_set_to(allowed: bool) -> Iterator[None]:
    token = _fusing.set(allowed)
    try:
        yield
    finally:
        _fusing.reset(token)


class VectorType(types.Type):
    """Numba's name for an LLVM vector of `element`."""

    def __init__(self, name: str, element: ir.Type) -> None:
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(name)


lanes_type = VectorType("Lanes", ir.DoubleType())
mask_type = VectorType("Mask", ir.IntType(1))


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def vector_type_of(numba_type: Any) -> VectorType | None:
    """The vector that a value of this type broadcasts to."""
    if isinstance(numba_type, VectorType):
        return numba_type
    if isinstance(numba_type, types.Boolean):
        return mask_type
    return lanes_type if isinstance(numba_type, types.Float | types.Integer) else None


def broadcast(builder: Any, scalar: Any, count: int = LANES) -> Any:
    """An LLVM vector with the scalar in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), count)(None))


@lower_cast(types.Float, VectorType)
@lower_cast(types.Integer, VectorType)
@lower_cast(types.Boolean, VectorType)
def _broadcast_scalar(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    element = types.boolean if target == mask_type else types.float64
    return broadcast(builder, context.cast(builder, value, source, element))


def _define(
    functions: tuple[Any, ...], operand: VectorType, result: VectorType, emit: Callable[..., Any]
) -> None:
    """Make Python operators work when one operand is a vector and the others broadcast to it."""

    def generic(self: Any, args: tuple[Any, ...], kws: Any) -> Any:
        if operand in args and all(vector_type_of(arg) == operand for arg in args):
            return result(*[operand] * len(args))
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *args)

    for function in functions:
        infer_global(function)(type("LaneOperator", (AbstractTemplate,), {"generic": generic}))
        unary = function in (operator.neg, operator.invert)
        lower_builtin(function, *[operand] * (1 if unary else 2))(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, *args: getattr(builder, instruction)(
        *args, flags=("contract",) if _fusing.get() else ()
    )


def _comparison(sign: str) -> Callable[..., Any]:
    # As in Python, only != is true of a NaN.
    method = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, method)(sign, a, b)


_define((operator.add, operator.iadd), lanes_type, lanes_type, _arithmetic("fadd"))
_define((operator.sub, operator.isub), lanes_type, lanes_type, _arithmetic("fsub"))
_define((operator.mul, operator.imul), lanes_type, lanes_type, _arithmetic("fmul"))
_define((operator.truediv, operator.itruediv), lanes_type, lanes_type, _arithmetic("fdiv"))
_define((operator.neg,), lanes_type, lanes_type, _arithmetic("fneg"))
_define((operator.lt,), lanes_type, mask_type, _comparison("<"))
_define((operator.le,), lanes_type, mask_type, _comparison("<="))
_define((operator.gt,), lanes_type, mask_type, _comparison(">"))
_define((operator.ge,), lanes_type, mask_type, _comparison(">="))
_define((operator.eq,), lanes_type, mask_type, _comparison("=="))
_define((operator.ne,), lanes_type, mask_type, _comparison("!="))
_define((operator.and_, operator.iand), mask_type, mask_type, ir.IRBuilder.and_)
_define((operator.or_, operator.ior), mask_type, mask_type, ir.IRBuilder.or_)
_define((operator.xor,), mask_type, mask_type, ir.IRBuilder.xor)
_define(
    (operator.invert,),
    mask_type,
    mask_type,
    lambda builder, mask: builder.xor(mask, mask_type.llvm([1] * LANES)),
)
