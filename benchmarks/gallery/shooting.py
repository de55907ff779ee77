"""IPOPT's optimum of a noise-free problem file, by multiple shooting on the file's own steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from benchmarks.gallery.casadi_reader import Epigraph, ProblemFile, column

Array = NDArray[np.float64]
OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.tol": 1e-9,
    "ipopt.max_iter": 400,
    "ipopt.bound_relax_factor": 0,
}
# A barrier of the usual size would push a good guess out of its own basin.
NEARBY = {"ipopt.mu_init": 1e-6, "ipopt.bound_push": 1e-8, "ipopt.bound_frac": 1e-8}
SOLVED = ("Solve_Succeeded", "Search_Direction_Becomes_Too_Small")  # the second is by rounding
COST_SIZE = 1e3  # the cost is scaled to this, so that IPOPT's absolute tolerance is a fine one
MOST_EXPANDED = 20  # substeps; more make too large a scalar graph


@dataclass(frozen=True)
class Solution:
    cost: float
    controls: Array  # (controls, steps)
    decisions: Array
    active: Sequence[str] = ()


class Shooting:
    """`units` are the sizes of the controls that have no bounds.

    `floor` keeps IPOPT's iterates where the model makes sense, and must not bind at the optimum.
    """

    def __init__(self, file: ProblemFile, units: dict[str, float], floor: float = -np.inf) -> None:
        self.file, self.floor = file, floor
        self.x, self.u, self.d = (
            ca.SX.sym("v", len(names)) for names in (file.states, file.controls, file.decisions)
        )
        self.t = ca.SX.sym("t")
        names = ["t", *file.states, *file.controls, *file.decisions]
        symbols = ca.vertsplit(ca.vertcat(self.t, self.x, self.u, self.d))
        self.point = dict(zip(names, symbols, strict=True))
        self.horizon = file.value(file.time["horizon"], self.point)
        start = column([file.value(text, self.point) for text in file.states.values()])
        self.start = ca.Function("start", [self.d], [start, self.horizon / file.steps])
        self.low, self.high, self.guess = self._ranges(file.controls)
        given = np.array([[units.get(name, 1.0)] for name in file.controls])
        self.unit = np.where(np.isfinite(self.high - self.low), self.high - self.low, given)

    def _ranges(self, entries: dict[str, Any]) -> tuple[Array, Array, Array]:
        low, high, guess = (
            np.array(
                [self.file.value(e[key], {}) if key in e else usual for e in entries.values()],
                float,
            ).reshape(-1, 1)
            for key, usual in (("min", -np.inf), ("max", np.inf), ("initial", 0))
        )
        return low, high, guess.clip(low, high)

    def _substep(self, substeps: int, kinks: Epigraph | None) -> ca.Function:
        """(x, t, u, d, slacks) -> (next x, cost, margins of the slacks)."""
        h = self.horizon / self.file.steps / substeps
        after, cost = self.file.substep(self.point, h, kinks)
        kinks = kinks or Epigraph()
        inputs = [self.x, self.t, self.u, self.d, column(kinks.slacks)]
        outputs = [after, cost, column(kinks.margins)]
        return ca.Function("substep", inputs, outputs, {"cse": True})

    def roll(self, controls: Array, decisions: Array, finer: int = 1) -> tuple[float, Array]:
        """The cost with its kinks as written, and the states after each step."""
        substeps = self.file.substeps * finer
        count, (x0, dt) = self.file.steps * substeps, self.start(decisions)
        times, held = np.arange(count)[None] * float(dt) / substeps, controls.repeat(substeps, 1)
        path = self._substep(substeps, None).mapaccum(count)
        states, costs, _ = path(x0, times, held, decisions, [])
        terminal = self._at_end(self.file.cost("terminal", self.point, None))
        cost = ca.sum2(costs) + terminal(states[:, -1], decisions, [])
        return float(cost), states.full()[:, substeps - 1 :: substeps]

    def _at_end(self, value: Any, slacks: Sequence[Any] = ()) -> ca.Function:
        value = ca.substitute(ca.SX(value), self.t, ca.SX(self.horizon))
        return ca.Function("end", [self.x, self.d, column(list(slacks))], [value])

    def first_guess(self) -> Solution:
        controls = np.tile(self.guess, self.file.steps)
        decisions = self._ranges(self.file.decisions)[2]
        return Solution(self.roll(controls, decisions)[0], controls, decisions)

    def guesses(self, count: int) -> Iterator[Solution]:
        """The file's own, then random ones: constant, and straight between ever more knots."""
        first, rng = self.first_guess(), np.random.default_rng(0)
        yield first
        bounded = np.isfinite(self.high - self.low)
        low = np.where(bounded, self.low, self.guess - self.unit)
        for index in range(count - 1):
            knots = rng.random((len(low), 1 + index % 6)) * np.where(bounded, 1, 2)
            at = np.linspace(0, knots.shape[1] - 1, self.file.steps)
            curves = np.array([np.interp(at, np.arange(len(row)), row) for row in knots])
            controls = (low + self.unit * curves).clip(self.low, self.high)
            yield Solution(self.roll(controls, first.decisions)[0], controls, first.decisions)

    def _constraints(self, x0: Any, x: Any, u: Any, d: Any, dt: Any) -> list[tuple[str, Any, bool]]:
        file, rows = self.file, []
        times = ca.DM(np.arange(file.steps)).T * dt
        for name, margin, equal in file.relations("always", self.point):
            at = ca.Function("margin", [self.t, self.x, self.u, self.d], [margin]).map(file.steps)
            if ca.depends_on(margin, self.u):
                rows.append((name, at(times, ca.horzcat(x0, x[:, :-1]), u, d), equal))
            else:
                rows.append((name, at(times + dt, x, u, d), equal))
        for name, margin, equal in file.relations("final", self.point):
            rows.append((name, self._at_end(margin)(x[:, -1], d, []), equal))
        for index, (name, keys) in enumerate(file.controls.items()):
            if "rate" in keys:
                before = [file.value(keys["previous"], {})] if "previous" in keys else []
                change = ca.diff(ca.horzcat(*before, u[index, :]), 1, 1)
                most = file.value(keys["rate"], {}) * dt
                rows.append((f"{name}.rate", ca.horzcat(most - change, most + change), False))
        return rows

    def solve(self, guess: Solution, nearby: bool = False) -> Solution | None:
        """A local minimum, with the states and the cost scaled by their sizes at the guess."""
        file, running, ending = self.file, Epigraph(), Epigraph()
        steps, substeps = file.steps, file.substeps
        substep = self._substep(substeps, running)
        terminal = file.cost("terminal", self.point, ending)
        states = self.roll(guess.controls, guess.decisions)[1]
        if not np.isfinite(states).all():
            return None
        size = abs(states).max(axis=1, keepdims=True)
        size = np.where(size > 1e-14, size, 1)
        d_low, d_high, _ = self._ranges(file.decisions)
        slack_floors = np.tile(np.reshape(running.floors, (-1, 1)), steps * substeps)
        end_floors = np.reshape(ending.floors, (-1, 1))
        blocks = [  # first value, lower and upper bound, unit
            (guess.controls, self.low, self.high, self.unit),
            (guess.decisions, d_low, d_high, d_high - d_low),
            (states, self.floor, np.inf, size),
            (np.ones_like(slack_floors), slack_floors, np.inf, 1),
            (np.ones_like(end_floors), end_floors, np.inf, 1),
        ]
        blocks = [np.broadcast_arrays(*block) for block in blocks]
        scaled = [ca.MX.sym("v", *block[0].shape) for block in blocks]
        u, d, x, slacks, last = (v * ca.DM(b[3]) for v, b in zip(scaled, blocks, strict=True))
        x0, dt = self.start(d)
        times = ca.DM(np.arange(steps * substeps)).T * dt / substeps
        held = u[:, np.arange(steps).repeat(substeps).tolist()]
        inner, costs, margins = substep.mapaccum(substeps).map(steps)(
            ca.horzcat(x0, x[:, :-1]), times, held, d, slacks
        )
        cost = ca.sum2(costs) + self._at_end(terminal, ending.slacks)(x[:, -1], d, last)
        named = self._constraints(x0, x, u, d, dt)
        rows = [
            ("", (inner[:, substeps - 1 :: substeps] - x) / ca.DM(blocks[2][3]), True),
            ("", margins, False),
            ("", self._at_end(column(ending.margins), ending.slacks)(x[:, -1], d, last), False),
            *named,
        ]
        scale = COST_SIZE / (abs(guess.cost) or 1)
        g = ca.veccat(*(row for _, row, _ in rows))
        nlp = {"x": ca.veccat(*scaled), "f": scale * cost, "g": g}
        options = OPTIONS | {"expand": substeps <= MOST_EXPANDED} | (NEARBY if nearby else {})
        solver = ca.nlpsol("shooting", "ipopt", nlp, options)
        first, low, high = (
            np.concatenate([(block[side] / block[3]).ravel("F") for block in blocks])
            for side in range(3)
        )
        most = np.concatenate([np.full(r.numel(), 0 if equal else np.inf) for _, r, equal in rows])
        result = solver(x0=first, lbx=low, ubx=high, lbg=0, ubg=most)
        if solver.stats()["return_status"] not in SOLVED:
            return None
        unpack = ca.Function("unpack", [nlp["x"]], [u, d])
        controls, decisions = (part.full() for part in unpack(result["x"]))
        names = np.concatenate([[name] * row.numel() for name, row, _ in rows])
        binding = abs(result["lam_g"].full().ravel()) > 1e3 * abs(result["g"].full().ravel())
        active = [name for name in dict.fromkeys(names[binding].tolist()) if name]
        return Solution(self.roll(controls, decisions)[0], controls, decisions, active)
