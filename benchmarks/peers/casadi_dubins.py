"""Dubins in CasADi by multiple shooting, compiled by gcc, warm-started and called without copies.

A solver's horizon is fixed, so there is one for every ten steps, and zero weights switch off the
steps past the end.
"""

import contextlib
import tempfile
from typing import Any

import casadi
import numpy as np

from benchmarks.peers.dubins import DT, SPEED, START, STEPS, X_REF, Y_REF, K, Q, R

STRIDE = 10
_QUIET = {"print_header": False, "print_iteration": False, "print_status": False}
_QRQP = {"print_header": False, "print_iter": False, "print_info": False}
_SQP = _QUIET | {"qpsol": "qrqp", "qpsol_options": _QRQP, "tol_pr": 1e-4, "tol_du": 1e-4}
_FATROP = {"print_level": 0, "tol": 1e-4, "mu_init": 1e-5}


def _programme(steps: int) -> dict[str, Any]:
    """The variables are x, y, theta, u for each step; the parameters, the start and references."""
    z, p = casadi.SX.sym("z", 4 * steps + 3), casadi.SX.sym("p", 3 * steps + 6)
    cost, gaps = casadi.SX(0), []
    for i in range(steps + 1):
        state, reference = z[4 * i : 4 * i + 3], p[3 * i + 3 : 3 * i + 6]
        cost += reference[2] * casadi.sumsqr(state[:2] - reference[:2])
        if i < steps:
            u = z[4 * i + 3]
            drift = casadi.vertcat(SPEED * casadi.sin(state[2]), SPEED * casadi.cos(state[2]), u)
            cost += K * DT * u**2 / 2
            gaps.append(z[4 * i + 4 : 4 * i + 7] - state - DT * drift)
        if i == 0:
            gaps.append(state - p[:3])
    return {"x": z, "p": p, "f": cost, "g": casadi.vertcat(*gaps)}


class _Solver:
    def __init__(self, steps: int, method: str) -> None:
        programme = _programme(steps)
        count = programme["g"].numel()
        options: dict[str, Any] = {"print_time": False, "calc_lam_p": False}
        options |= {"jit": True, "compiler": "shell", "jit_cleanup": False}
        options["jit_options"] = {"flags": ["-O1", "-march=native"], "cleanup": False}
        if method == "fatrop":
            options |= {
                "structure_detection": "auto",
                "equality": [True] * count,
                "fatrop": _FATROP,
            }
        else:
            options |= _SQP
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            self.solver: Any = casadi.nlpsol("dubins", method, programme, options)
        self.buffer: Any  # its stubs lack the forms that take a memoryview
        self.buffer, self.solve = self.solver.buffer()
        size = 4 * steps + 3
        self.given = {"x0": np.zeros(size), "p": np.zeros(3 * steps + 6), "lam_g0": np.zeros(count)}
        self.given |= {"lbx": np.full(size, -np.inf), "ubx": np.full(size, np.inf)}
        self.given |= {"lbg": np.zeros(count), "ubg": np.zeros(count)}
        self.found = {"x": np.zeros(size), "lam_g": np.zeros(count)}
        for name, array in self.given.items():
            self.buffer.set_arg(self.solver.index_in(name), array.data)
        for name, array in self.found.items():
            self.buffer.set_res(self.solver.index_out(name), array.data)


class CasadiPlanner:
    """`method` is "fatrop" or "sqpmethod"."""

    def __init__(self, method: str) -> None:
        self.solvers = [_Solver(steps, method) for steps in range(STEPS, 0, -STRIDE)]
        self.references = np.zeros((STEPS + STRIDE + 1, 3))
        weights = np.append(np.full(STEPS, R * DT / 2), Q)
        self.references[: STEPS + 1] = np.column_stack([X_REF, Y_REF, weights])
        # The guess and the multipliers cover all of time, so moving along them is the shift.
        self.guess = np.zeros((STEPS + STRIDE + 1, 4))
        self.multipliers = np.zeros((STEPS + STRIDE + 1, 3))

    def control(self, n: int, state: Any) -> float:
        if n == 0:
            self.guess[:], self.multipliers[:] = [*START, 0], 0
        solver = self.solvers[n // STRIDE]
        given, found = solver.given, solver.found
        guess = self.guess[n:].reshape(-1)[: len(given["x0"])]
        multipliers = self.multipliers[n + 1 :].reshape(-1)[: len(given["lam_g0"]) - 3]
        given["p"][:3], given["p"][3:] = state, self.references[n:].ravel()[: len(given["p"]) - 3]
        given["x0"][:], given["lam_g0"][:3], given["lam_g0"][6:] = (
            guess,
            multipliers[:3],
            multipliers[3:],
        )
        solver.solve()
        guess[:], multipliers[:3], multipliers[3:] = (
            found["x"],
            found["lam_g"][:3],
            found["lam_g"][6:],
        )
        return float(guess[3])
