"""A kernel's twin: the same code, for when all lanes follow one plan and only G is wanted.

The twin reads each control as one number, so LLVM does the terms of controls alone once, not in
every lane. It does not write Y, so LLVM drops any adjoint that no control depends on, such as that
of an unknown constant. It is cloned after Numba's work, which is most of the time to compile.
"""

import operator
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, register_model

from pfsgd_runtime.native.lanes import broadcast, lanes_type
from pfsgd_runtime.native.libraries import EntryLibrary
from pfsgd_runtime.native.views import ViewModel, ViewType, element_index

TWIN_SUFFIX = "_shared"

_READ, _WRITE = "pfsgd.read_control", "pfsgd.write_adjoint"
_PLACE = [cgutils.voidptr_t, ir.IntType(64)]
_SHAPES = {
    _READ: ir.FunctionType(lanes_type.llvm, _PLACE),
    _WRITE: ir.FunctionType(ir.VoidType(), [*_PLACE, lanes_type.llvm]),
}


class _ControlsType(ViewType):
    """`LaneRows` in the kernel itself, and `Floats` in its twin."""


class _AdjointType(ViewType):
    """`LaneRows`, which the twin only reads."""


controls_type = _ControlsType("Controls", lanes_type, np.float64)
adjoint_type = _AdjointType("Adjoint", lanes_type, np.float64)
register_model(_ControlsType)(ViewModel)
register_model(_AdjointType)(ViewModel)


def _access(name: str, builder: Any, signature: Any, args: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, _SHAPES[name], name)
    place = builder.extract_value(args[0], 0), element_index(builder, signature, args)
    return builder.call(function, [*place, *args[2:]])


@lower_builtin(operator.getitem, _ControlsType, types.UniTuple)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _access(_READ, builder, signature, args)


@lower_builtin(operator.setitem, _AdjointType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    _access(_WRITE, builder, signature, args)
    return context.get_dummy_value()


def _begin(module: ir.Module, name: str, element: ir.Type) -> tuple[Any, Any]:
    """A builder in a new function, and a pointer to the element that its arguments name."""
    function = ir.Function(module, _SHAPES[name], name)
    builder, (data, index, *_) = ir.IRBuilder(function.append_basic_block()), function.args
    return builder, builder.gep(builder.bitcast(data, element.as_pointer()), [index], inbounds=True)


def _define_accesses(module: Any, is_twin: bool) -> None:
    definitions = ir.Module()
    definitions.triple, definitions.data_layout = module.triple, module.data_layout

    builder, pointer = _begin(definitions, _READ, ir.DoubleType() if is_twin else lanes_type.llvm)
    value = builder.load(pointer, align=8)
    builder.ret(broadcast(builder, value) if is_twin else value)

    builder, pointer = _begin(definitions, _WRITE, lanes_type.llvm)
    if not is_twin:
        builder.store(builder.function.args[-1], pointer, align=8)
    builder.ret_void()

    module.link_in(llvm.parse_assembly(str(definitions)))
    for name in _SHAPES:
        module.get_function(name).linkage = "internal"


class TwinLibrary(EntryLibrary):
    """Holds the kernel, and its twin under the same name with `TWIN_SUFFIX`."""

    def _optimize_final_module(self) -> None:
        own, twin = self._final_module, self._final_module.clone()
        for function in twin.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.name += TWIN_SUFFIX
        _define_accesses(own, is_twin=False)
        _define_accesses(twin, is_twin=True)
        own.link_in(twin)
        super()._optimize_final_module()
