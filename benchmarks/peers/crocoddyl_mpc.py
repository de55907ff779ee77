"""Model predictive control by Crocoddyl's Box-FDDP, on compiled stages and warm-started.

It bounds the controls, and knows no other constraint.
"""

import ctypes
import importlib.metadata
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.measuring import require
from benchmarks.peers import gcc
from benchmarks.peers.casadi_mpc import COLD_ITERATIONS, TOLERANCE, WARM_ITERATIONS
from benchmarks.peers.casadi_stages import Stages


def _solver_library() -> ctypes.CDLL:
    prefix = Path(str(importlib.metadata.distribution("libcrocoddyl").locate_file("cmeel.prefix")))
    # No -march here: Eigen must align its arrays as it does in the installed library.
    flags = ["-O3", "-DNDEBUG", "-std=c++17", f"-I{prefix}/include", f"-I{prefix}/include/eigen3"]
    flags += [f"-L{prefix}/lib", f"-Wl,--disable-new-dtags,-rpath,{prefix}/lib"]
    source = Path(__file__).with_suffix(".cpp").read_text()
    library = ctypes.CDLL(str(gcc.library(source, "c++", [*flags, "-lcrocoddyl", "-lstdc++"])))
    integer, pointer = ctypes.c_int, ctypes.c_void_p
    library.make_window.argtypes = [*[integer] * 4, *[pointer] * 3, ctypes.c_double]
    library.make_window.restype = pointer
    library.solve.argtypes = [pointer, pointer, integer, ctypes.c_bool]
    return library


def _kernels(stages: Stages) -> Any:
    """The values and the slopes of a stage, then of the end. The cost has its exact Hessian."""
    code, names = ca.CodeGenerator("stages"), []
    for kind, part in (("stage", stages.stage), ("last", stages.last)):
        z, n = ca.SX.sym("z", stages.width), ca.SX.sym("n")
        u = ca.SX.sym("u", part.numel_in(0) - stages.width)
        cost, gaps = part(ca.vertcat(z, u), n)
        after = -gaps if kind == "stage" else z
        by_z, by_u = ca.gradient(cost, z), ca.gradient(cost, u)
        second = [ca.jacobian(*pair) for pair in ((by_z, z), (by_z, u), (by_u, u))]
        slopes = [ca.jacobian(after, z), ca.jacobian(after, u), by_z, by_u, *second]
        for name, outputs in ((f"{kind}_values", [after, cost]), (f"{kind}_slopes", slopes)):
            code.add(ca.Function(name, [z, u, n], ca.cse([ca.densify(each) for each in outputs])))
            names.append(name)
    library = ctypes.CDLL(str(gcc.library(code.dump())))
    return (ctypes.c_void_p * 4)(*(ctypes.cast(library[name], ctypes.c_void_p) for name in names))


class CrocoddylPlanner:
    """A warm start keeps the last plan's states, or rolls them out again from the new mean.

    The first suits an unstable plant. The second suits active bounds, which Box-FDDP's gains
    ignore until the gaps between stages have closed.
    """

    def __init__(self, stages: Stages, rolls_out: bool) -> None:
        require(not stages.model.has_limits, "Crocoddyl's problem has only bounds on its controls")
        self.stages, self.rolls_out, self.library = stages, rolls_out, _solver_library()
        steps, width, stride = stages.model.steps, stages.width, len(stages.size)
        self.plan = np.zeros(len(stages.guess))
        bounds = stages.lower[width:].ctypes.data, stages.upper[width:].ctypes.data
        shared = steps, _kernels(stages), *bounds, TOLERANCE
        self.windows = [
            self.library.make_window(width, stride - width, step, *shared) for step in range(steps)
        ]
        # These cover all of time, so moving along them is the shift of a warm start.
        self.rest = [self.plan[step * stride :] for step in range(steps)]
        self.addresses = [rest.ctypes.data for rest in self.rest]

    def control(self, step: int, mean: Any) -> Any:
        size, width, here = self.stages.size, self.stages.width, self.rest[step]
        if step == 0:
            self.plan[:] = self.stages.guess
        here[:width] = mean / size[:width]
        iterations = WARM_ITERATIONS if step else COLD_ITERATIONS
        self.library.solve(self.windows[step], self.addresses[step], iterations, self.rolls_out)
        return here[width : len(size)] * size[width:]
