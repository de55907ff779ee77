"""Run the compiled form of a function of `pfsgd_runtime.maths` on arrays."""

import functools

import numpy as np
from numba.core.caching import NullCache

from pfsgd_runtime import distributions, maths
from pfsgd_runtime.native import LANES, LaneRows, View, jit, lane_rows


@functools.cache
def loop_over(name, arity):
    arguments = ", ".join(f"given[row, {k}]" for k in range(arity))
    scope = {
        "function": getattr(distributions if "logpdf" in name else maths, name),
        "__name__": __name__,
    }
    exec(
        f"def {name}(rows, given, out):\n"
        f"    for row in range(rows): out[row] = function({arguments})",
        scope,
    )
    loop = jit(scope[name])
    loop._cache = NullCache()  # the machine code is inspected, and this CPU may be a pretence
    return loop


def compiled(name, *arguments):
    columns = [np.ravel(column) for column in np.broadcast_arrays(*arguments)]
    rows = -(-columns[0].size // LANES)
    given, out = lane_rows(rows, len(columns)), lane_rows(rows)
    for k, column in enumerate(columns):
        given[:, k] = np.resize(column, (rows, LANES))
    loop_over(name, len(columns))(rows, View(given, LaneRows), View(out, LaneRows))
    return out.ravel()[: columns[0].size]
