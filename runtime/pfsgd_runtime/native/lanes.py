"""`Lanes`: a Numba type that is one vector of 16 doubles, so that code on it is always vectorised.

LLVM splits the vector over whatever registers the CPU has. Its loop vectoriser would give the same
code for small problems, but gives up in silence once a loop touches many arrays.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 16
_LANE = ir.IntType(32)

# In annotations: a vector in compiled code, and a float or NumPy array in plain Python.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any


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


class _Repeated(ir.Value):
    """A constant vector of one number. llvmlite would make and print an object for each lane."""

    def __init__(self, scalar: Any, count: int) -> None:
        self.type = ir.VectorType(scalar.type, count)
        self._text = f"<{', '.join([str(scalar)] * count)}>"

    def get_reference(self) -> str:
        return self._text


@functools.cache
def lane_numbers(*numbers: int) -> Any:
    """The constant by which a shuffle picks lanes."""
    return ir.VectorType(_LANE, len(numbers))([_LANE(number) for number in numbers])


def broadcast(builder: Any, scalar: Any, count: int = LANES) -> Any:
    """An LLVM vector with the scalar in every lane."""
    if isinstance(scalar, ir.Constant):
        return _Repeated(scalar, count)
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    first = builder.insert_element(empty, scalar, _LANE(0))
    return builder.shuffle_vector(first, empty, lane_numbers(*[0] * count))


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


def _comparison(sign: str) -> Callable[..., Any]:
    # As in Python, only != is true of a NaN.
    method = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, method)(sign, a, b)


_define((operator.add, operator.iadd), lanes_type, lanes_type, ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), lanes_type, lanes_type, ir.IRBuilder.fsub)
_define((operator.mul, operator.imul), lanes_type, lanes_type, ir.IRBuilder.fmul)
_define((operator.truediv, operator.itruediv), lanes_type, lanes_type, ir.IRBuilder.fdiv)
_define((operator.neg,), lanes_type, lanes_type, ir.IRBuilder.fneg)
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
