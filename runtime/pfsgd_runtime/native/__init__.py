"""The small language, on top of Numba, in which kernels and the runtime's hot loops are written."""

from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.host import Host, call_method, pulse, shared_out
from pfsgd_runtime.native.lanes import LANES, Lanes, Mask
from pfsgd_runtime.native.primitives import (
    any_lane,
    clip,
    count_from,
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
    "call_method",
    "clip",
    "count_from",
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
