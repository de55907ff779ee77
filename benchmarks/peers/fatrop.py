"""A constrained problem file in CasADi, by multiple shooting, for Fatrop, compiled by gcc.

Fatrop wants stages that touch only their neighbours, so the decisions, and each rate-limited
control's last value, travel with the state. States are scaled by their sizes along the first guess.
"""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.gallery.casadi_reader import ProblemFile, column
from benchmarks.gallery.shooting import Shooting

COLD = {"print_level": 0, "tol": 1e-6, "max_iter": 1000}
WARM = COLD | {"mu_init": 1e-5}
_COMPILED = {
    "jit": True,
    "compiler": "shell",
    "jit_cleanup": False,
    "jit_options": {"flags": ["-O2", "-march=native"], "cleanup": False},
}


class Stages:
    """One stage's functions of (z, u, n): the scaled, extended state, the control and the step."""

    def __init__(self, path: Path) -> None:
        self.file = file = ProblemFile(path)
        self.problem = p = Shooting(file, {})
        self.rated = [k for k, keys in enumerate(file.controls.values()) if "rate" in keys]
        guess = p.first_guess()
        states = np.hstack(
            [p.start(guess.decisions)[0].full(), p.roll(guess.controls, guess.decisions)[1]]
        )
        extra = np.vstack([guess.decisions, p.guess[self.rated]])
        rolled = np.vstack([states, np.tile(extra, file.steps + 1)])
        size = abs(rolled).max(axis=1)
        self.size = np.where(size > 1e-9, size, 1)
        self.guess = np.vstack([rolled / self.size[:, None], np.tile(p.guess, file.steps + 1)]).T
        self.cost_size = max(abs(guess.cost), 1)
        self.last, self.dt = ca.SX.sym("last", len(self.rated)), p.horizon / file.steps

    def _function(self, *outputs: Any) -> ca.Function:
        p, z, n = self.problem, ca.SX.sym("z", len(self.size)), ca.SX.sym("n")
        timed = ca.substitute(list(map(ca.SX, outputs)), [p.t], [ca.SX(n * self.dt)])
        scaled = ca.substitute(timed, [ca.vertcat(p.x, p.d, self.last)], [z * self.size])
        return ca.Function("stage", [z, p.u, n], scaled, {"cse": True})

    def stage(self, is_first: bool, is_last: bool, has_end: bool) -> tuple[ca.Function, list[bool]]:
        """(next z, cost, constraints), and which constraints are equalities."""
        file, p = self.file, self.problem
        rows = [
            (margin, equal)
            for _, margin, equal in file.relations("always", p.point)
            if not (is_last if ca.depends_on(margin, p.u) else is_first)
        ]
        if is_last:
            rows += [row[1:] for row in file.relations("final", p.point) if has_end]
            after, cost = column([]), file.cost("terminal", p.point, None)
        else:
            after, cost = self._step()
            rows += self._rate_limits(is_first)
        if is_first and has_end:
            start = (p.x - p.start(p.d)[0]) / self.size[: p.x.numel()]
            rows += [(gap, True) for gap in ca.vertsplit(start)]
            rows += [(last, True) for last in self.last.elements()]  # which nothing reads
            for name, keys in file.decisions.items():
                rows.append((p.point[name] - file.value(keys["min"], {}), False))
                rows.append((file.value(keys["max"], {}) - p.point[name], False))
        if not is_last:
            for u, low, high in zip(p.u.elements(), p.low.flat, p.high.flat, strict=True):
                rows += [
                    (gap, False)
                    for gap, end in [(u - low, low), (high - u, high)]
                    if np.isfinite(end)
                ]
        margins = column([margin for margin, _ in rows])
        return self._function(after, cost / self.cost_size, margins), [equal for _, equal in rows]

    def _step(self) -> tuple[Any, Any]:
        file, p = self.file, self.problem
        x, cost, h = p.x, 0, self.dt / file.substeps
        for k in range(file.substeps):
            at = p.point | dict(zip(file.states, x.elements(), strict=True)) | {"t": p.t + k * h}
            x, paid = file.substep(at, h, None)
            cost += paid
        return ca.vertcat(x, p.d, *(p.u[k] for k in self.rated)) / self.size, cost

    def _rate_limits(self, is_first: bool) -> list[tuple[Any, bool]]:
        rows, file = [], self.file
        for last, k in zip(self.last.elements(), self.rated, strict=True):
            keys = list(file.controls.values())[k]
            if not is_first or "previous" in keys:
                change = self.problem.u[k] - (
                    file.value(keys["previous"], {}) if is_first else last
                )
                most = file.value(keys["rate"], {}) * self.dt
                rows += [(most - change, False), (most + change, False)]
        return rows


class Fatrop:
    """With a `window`, the start and its step are parameters, and there is no end condition."""

    def __init__(self, path: Path, window: int | None = None) -> None:
        self.stages = stages = Stages(path)
        self.steps, self.width = window or stages.file.steps, len(stages.size)
        controls = len(stages.file.controls)
        z = [ca.MX.sym("z", self.width) for _ in range(self.steps + 1)]
        u = [ca.MX.sym("u", controls) for _ in range(self.steps)] + [ca.DM.zeros(controls)]
        given = ca.MX.sym("given", self.width + 1)
        kinds = {k: stages.stage(*k, not window) for k in [(1, 0), (0, 0), (0, 1)]}
        cost, rows, equalities = 0, [], []
        for n in range(self.steps + 1):
            function, equal = kinds[n == 0, n == self.steps]
            after, paid, margins = function(z[n], u[n], given[-1] + n)
            gaps = [z[n + 1] - after] if n < self.steps else []
            gaps += [z[0] - given[:-1]] if window and n == 0 else []
            cost, rows = cost + paid, [*rows, *gaps, margins]
            equalities += [True] * (self.width * len(gaps)) + equal
        variables = ca.vertcat(*[part for pair in zip(z, u, strict=True) for part in pair][:-1])
        programme = {"x": variables, "p": given, "f": cost, "g": ca.vertcat(*rows)}
        options = _COMPILED | {"structure_detection": "auto", "equality": equalities}
        options |= {"print_time": False, "calc_lam_p": False, "fatrop": WARM if window else COLD}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            self.solver: Any = ca.nlpsol("planner", "fatrop", programme, options)
        self._bind(variables.numel(), np.array(equalities))

    def _bind(self, size: int, equalities: Any) -> None:
        """Calls through a buffer copy nothing."""
        self.buffer, self._solve = self.solver.buffer()
        self.given = {
            "x0": self.stages.guess.ravel()[:size].copy(),
            "p": np.zeros(self.width + 1),
            "lbx": np.full(size, -np.inf),
            "ubx": np.full(size, np.inf),
            "lbg": np.zeros(len(equalities)),
            "ubg": np.where(equalities, 0, np.inf),
        }
        self.found = {"x": np.zeros(size), "f": np.zeros(1)}
        for name, array in self.given.items():
            self.buffer.set_arg(self.solver.index_in(name), array.data)
        for name, array in self.found.items():
            self.buffer.set_res(self.solver.index_out(name), array.data)

    def plan(self) -> float:
        """The cost that it reaches from the file's guess."""
        self._solve()
        return float(self.found["f"][0]) * self.stages.cost_size

    def succeeded(self) -> bool:
        return bool(self.buffer.stats()["success"])

    def control(self, step: int, state: Any) -> float:
        """The first control of a window, from the last window's solution moved on by a step."""
        self.given["p"][:-1], self.given["p"][-1] = state / self.stages.size, step
        self._solve()
        stride, x = self.stages.guess.shape[1], self.found["x"]
        self.given["x0"][:-stride], self.given["x0"][-stride:] = x[stride:], x[-stride:]
        return float(x[self.width])
