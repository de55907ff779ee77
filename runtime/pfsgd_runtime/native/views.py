"""Arrays as compiled code sees them: a pointer and the width of a row, with no checks or counts.

    v[i, j]   element j of row i
    v[k]      element k, counting through the rows
    v[i:]     the view that starts at row i

An element of `LaneRows` is a `Lanes`. In Python all three kinds are C-ordered NumPy arrays, and
`LaneRows` has a last axis of 16.
"""

import ctypes
import math
import operator
from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from pfsgd_runtime.native.lanes import LANES, broadcast, lanes_type

_WORD = ir.IntType(64)
CACHE_LINE = 64


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times quicker
    except (TypeError, ValueError):  # read-only or empty
        return int(array.ctypes.data)


class ViewType(types.Type):
    def __init__(self, name: str, element: Any, dtype: type) -> None:
        self.element, self.numpy_dtype = element, np.dtype(dtype)
        super().__init__(name)

    def locate(self, array: NDArray[Any]) -> tuple[int, int]:
        """The array's address and row width, once it is known to be of this kind."""
        in_lanes = self.element == lanes_type
        misshapen = in_lanes and array.shape[-1] != LANES
        if array.dtype != self.numpy_dtype or not array.flags.c_contiguous or misshapen:
            raise TypeError(f"a {array.dtype} array of shape {array.shape} is no {self.name}")
        return _address(array), math.prod(array.shape[1 : -1 if in_lanes else None])


floats_type = ViewType("Floats", types.float64, np.float64)
integers_type = ViewType("Integers", types.int64, np.int64)
lane_rows_type = ViewType("LaneRows", lanes_type, np.float64)
discarded_type = ViewType("Discarded", lanes_type, np.float64)
shared_type = ViewType("Shared", types.float64, np.float64)  # a kernel reads each into every lane

Floats: TypeAlias = Annotated[NDArray[np.float64], floats_type]
Integers: TypeAlias = Annotated[NDArray[np.int64], integers_type]
LaneRows: TypeAlias = Annotated[NDArray[np.float64], lane_rows_type]
# Nothing is written to this one, so LLVM drops the work that only it would have needed.
Discarded: TypeAlias = Annotated[NDArray[np.float64], discarded_type]


def lane_rows(*shape: int) -> LaneRows:
    """Zeros of shape (*shape, 16), aligned so that no vector straddles two cache lines."""
    size = math.prod(shape) * LANES
    spare = np.zeros(size + CACHE_LINE // 8)
    skip = -_address(spare) % CACHE_LINE // 8
    return spare[skip : skip + size].reshape(*shape, LANES)


class View:
    """An array passed straight to a compiled function: `View(array, LaneRows)`."""

    def __init__(self, array: NDArray[Any], kind: Any) -> None:
        self.array, self._numba_type_ = array, kind.__metadata__[0]
        self.address, self.width = self._numba_type_.locate(array)


@register_model(ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: ViewType) -> None:
        super().__init__(manager, view, [("data", types.voidptr), ("width", types.int64)])


def make_view(builder: Any, data: Any, width: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(data, cgutils.voidptr_t), width])


def python_attribute(python: Any, holder: Any, name: str) -> Any:
    """A new reference to it. The name is made once: Python's cache would keep each fresh copy."""
    builder, symbol = python.builder, f"pfsgd.name.{name}"
    if (kept := builder.module.globals.get(symbol)) is None:
        kept = ir.GlobalVariable(builder.module, python.pyobj, symbol)
        kept.linkage, kept.initializer = "internal", python.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(kept))):
        shape = ir.FunctionType(python.pyobj, [python.cstring])
        intern = cgutils.get_or_insert_function(builder.module, shape, "PyUnicode_InternFromString")
        text = python.context.insert_const_string(builder.module, name)
        builder.store(builder.call(intern, [text]), kept)
    return python.object_getattr(holder, builder.load(kept))


def unbox_word(unboxer: Any, holder: Any, name: str) -> Any:
    """Read an integer attribute of a Python object."""
    attribute = python_attribute(unboxer.pyapi, holder, name)
    word = unboxer.pyapi.long_as_longlong(attribute)
    unboxer.pyapi.decref(attribute)
    return word


@unbox(ViewType)
def _unbox_view(view: ViewType, holder: Any, unboxer: Any) -> Any:
    data = unboxer.builder.inttoptr(unbox_word(unboxer, holder, "address"), cgutils.voidptr_t)
    return NativeValue(make_view(unboxer.builder, data, unbox_word(unboxer, holder, "width")))


def _index_type(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.int64
    if isinstance(index, types.BaseTuple) and len(index) == 2:
        return types.UniTuple(types.int64, 2)
    return None


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: tuple[Any, ...], kws: Any) -> Any:
        view, index = args
        if not isinstance(view, ViewType):
            return None
        if isinstance(index, types.SliceType):
            return view(view, index)
        position = _index_type(index)
        element = lanes_type if view == shared_type else view.element
        return None if position is None else element(view, position)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: tuple[Any, ...], kws: Any) -> Any:
        view, index, _ = args
        if isinstance(view, ViewType) and (position := _index_type(index)) is not None:
            return types.none(view, position, view.element)
        return None


def _element_index(builder: Any, signature: Any, args: Any) -> Any:
    """Of the arguments of `v[...]`: the element that they name, counting through the rows."""
    index_type, (view, index) = signature.args[1], args[:2]
    if isinstance(index_type, types.Integer):
        return index
    # A pair's row and a slice's start are both the first member.
    offset = builder.mul(builder.extract_value(index, 0), builder.extract_value(view, 1))
    is_pair = isinstance(index_type, types.BaseTuple)
    return builder.add(offset, builder.extract_value(index, 1)) if is_pair else offset


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    element = context.get_value_type(signature.args[0].element)
    data = builder.bitcast(builder.extract_value(args[0], 0), element.as_pointer())
    return builder.gep(data, [_element_index(builder, signature, args)], inbounds=True)


@lower_builtin(operator.getitem, ViewType, types.Any)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = _pointer(context, builder, signature, args)
    if isinstance(signature.return_type, ViewType):
        return make_view(builder, pointer, builder.extract_value(args[0], 1))
    item = builder.load(pointer, align=8)
    return broadcast(builder, item) if signature.args[0] == shared_type else item


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    if signature.args[0] != discarded_type:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _recast(width: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return make_view(builder, builder.extract_value(args[0], 0), _WORD(width))

    return lower


@intrinsic
def _as_floats(typing_context: Any, rows: Any) -> Any:
    return floats_type(lane_rows_type), _recast(LANES)


@intrinsic
def _as_lanes(typing_context: Any, numbers: Any) -> Any:
    return lane_rows_type(floats_type), _recast(1)


as_floats: Any = _as_floats  # LaneRows as Floats: [k, lane] is one lane of element k
as_lanes: Any = _as_lanes  # Floats as LaneRows: [k] is the k-th run of 16 numbers
