"""The small language, on top of Numba, in which kernels and the runtime's hot loops are written."""

from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.host import APART, Host, call_method, pulse, shared_out
from pfsgd_runtime.native.lanes import LANES, Lanes, Mask
from pfsgd_runtime.native.primitives import (
    any_lane,
    begin_totals,
    clip,
    count_from,
    finish_totals,
    is_finite,
    largest,
    maximum,
    minimum,
    multiply_add,
    smallest,
    splat,
    sqrt,
    total,
    where,
)
from pfsgd_runtime.native.structs import Struct
from pfsgd_runtime.native.views import (
    Floats,
    Integers,
    LaneRows,
    View,
    as_floats,
    as_lanes,
    lane_rows,
)

__all__ = [
    "APART",
    "LANES",
    "Floats",
    "Host",
    "Integers",
    "LaneRows",
    "Lanes",
    "Mask",
    "Struct",
    "View",
    "any_lane",
    "as_floats",
    "as_lanes",
    "begin_totals",
    "call_method",
    "clip",
    "count_from",
    "finish_totals",
    "is_finite",
    "jit",
    "lane_rows",
    "largest",
    "maximum",
    "minimum",
    "multiply_add",
    "pulse",
    "shared_out",
    "smallest",
    "splat",
    "sqrt",
    "total",
    "where",
]
