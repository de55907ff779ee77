"""A kernel's twin: the same code, for when all lanes follow one plan.

The twin reads each control as one number, so LLVM does the terms of controls alone once, not in
every lane. It is cloned after Numba's work, which is most of the time that compiling takes.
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

_READER = "pfsgd.read_control"
_READER_SHAPE = ir.FunctionType(lanes_type.llvm, [cgutils.voidptr_t, ir.IntType(64)])


class _ControlsType(ViewType):
    """`LaneRows` in the kernel itself, and `Floats` in its twin."""


controls_type = _ControlsType("Controls", lanes_type, np.float64)
register_model(_ControlsType)(ViewModel)


@lower_builtin(operator.getitem, _ControlsType, types.UniTuple)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    reader = cgutils.get_or_insert_function(builder.module, _READER_SHAPE, _READER)
    index = element_index(builder, signature, args)
    return builder.call(reader, [builder.extract_value(args[0], 0), index])


def _define_reader(module: Any, stored: ir.Type) -> None:
    definition = ir.Module()
    definition.triple, definition.data_layout = module.triple, module.data_layout
    reader = ir.Function(definition, _READER_SHAPE, _READER)
    builder, (data, index) = ir.IRBuilder(reader.append_basic_block()), reader.args
    pointer = builder.gep(builder.bitcast(data, stored.as_pointer()), [index], inbounds=True)
    value = builder.load(pointer, align=8)
    builder.ret(value if stored == lanes_type.llvm else broadcast(builder, value))
    module.link_in(llvm.parse_assembly(str(definition)))
    module.get_function(_READER).linkage = "internal"


class TwinLibrary(EntryLibrary):
    """Holds the kernel, and its twin under the same name with `TWIN_SUFFIX`."""

    def _optimize_final_module(self) -> None:
        own, twin = self._final_module, self._final_module.clone()
        for function in twin.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.name += TWIN_SUFFIX
        _define_reader(own, lanes_type.llvm)
        _define_reader(twin, ir.DoubleType())
        own.link_in(twin)
        super()._optimize_final_module()
