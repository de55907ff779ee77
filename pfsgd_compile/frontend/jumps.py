"""Warn of a cost or dynamics that jumps, since a pathwise gradient cannot see a jump.

`sign`, `where`, `wrap` and `atan2` each switch across a surface, but the whole may be continuous
there, as x*sign(x) is. So we find points on the surface and compare the two sides.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import Report, quoted
from pfsgd_compile.frontend.numeric import evaluate_all
from pfsgd_compile.frontend.syntax import Syntax
from pfsgd_compile.graph import Node
from pfsgd_compile.operations import OPERATIONS
from pfsgd_compile.problem import Problem

_FIXES = {name: operation.jump for name, operation in OPERATIONS.items() if operation.jump}
_SAMPLES, _ROUNDS, _CROSSINGS, _HALVINGS = 256, 12, 24, 52
_MOST_WORK = 300_000  # evaluations of a node: about half a second


def warn_of_jumps(
    problem: Problem,
    parameters: Mapping[Node, float],
    written: Mapping[Node, Syntax],
    report: Report,
) -> None:
    switches = {
        node: part
        for node, part in written.items()
        if node.op in _FIXES and part.value not in ("interp", "inv")
    }
    if not switches or not problem.controls:  # with no controls there is no gradient to mislead
        return
    probe = _Probe(problem, parameters)
    for subject, roots in (
        ("the dynamics jump", problem.coefficients),
        ("the running cost jumps", [problem.running]),
        ("the terminal cost jumps", [problem.terminal]),
    ):
        order = graph.ordered(roots)
        found: set[Syntax] = set()
        for node in order:
            if node in switches and switches[node] not in found and probe.jumps(node, roots, order):
                found.add(part := switches[node])
                message = f"{subject} where {quoted(part.text)} switches"
                report.warn(
                    part.span, f"{message}, and the gradient cannot see a jump", _FIXES[node.op]
                )


def _surfaces(switch: Node) -> Iterator[Node]:
    """Functions that change sign where the node switches."""
    argument = graph.kink_of(switch)
    assert argument is not None
    if graph.is_condition(argument):
        tests = graph.ordered([argument], lambda node: node.op in ("lt", "le"))
        for test in tests:
            if test.op in ("lt", "le"):
                a, b = test.args
                yield b - a if test.op == "lt" else a - b
    else:
        yield argument


class _Probe:
    """A set of points is an array [variable, point], over the time, the states and the controls."""

    def __init__(self, problem: Problem, parameters: Mapping[Node, float]) -> None:
        horizon, steps = graph.evaluate([problem.time.horizon, problem.time.steps], parameters)
        self.constants: dict[Node, Any] = {**parameters, graph.DT: horizon / steps}
        self.random = np.random.default_rng(0)
        self.work = 0
        states = [graph.symbol("state", state.name) for state in problem.states]
        controls = [graph.symbol("control", control.name) for control in problem.controls]
        noisy = {i for i, _ in problem.diffusion}
        moving = (
            x for i, x in enumerate(states) if problem.drift[i] is not graph.ZERO or i in noisy
        )
        self.moving = {*moving, *controls}
        self.variables = [graph.T, *states, *controls]
        free = len(states)
        self.low = self._column(
            [0, *[-np.inf] * free, *(c.min or -np.inf for c in problem.controls)]
        )
        self.high = self._column(
            [horizon, *[np.inf] * free, *(c.max or np.inf for c in problem.controls)]
        )
        starts = (state.arguments[0] for state in problem.states)
        self.centre = self._column(
            [horizon / 2, *starts, *(c.initial or 0 for c in problem.controls)]
        )

    def _column(self, entries: list[Any]) -> np.ndarray:
        nodes = [entry if isinstance(entry, Node) else graph.number(entry) for entry in entries]
        return np.array(graph.evaluate(nodes, self.constants))[:, None]

    def jumps(self, switch: Node, roots: list[Node], order: list[Node]) -> bool:
        for surface in _surfaces(switch):
            if self.work > _MOST_WORK:
                break
            steps = graph.ordered([surface])
            self.work += len(steps)
            if self.moving.isdisjoint(steps):
                continue
            with np.errstate(all="ignore"):
                ends = self._either_side(steps)
                if ends and self._differs(switch, roots, order, self._narrowed(steps, *ends)):
                    return True
        return False

    def _at(
        self, order: list[Node], points: np.ndarray, fixed: Mapping[Node, Any] = {}
    ) -> dict[Node, Any]:
        self.work += len(order) + len(self.variables) // 8
        values = dict(zip(self.variables, points, strict=True)) | dict(fixed)
        return evaluate_all(order, ChainMap(values, self.constants))

    def _around(self, centre: np.ndarray) -> np.ndarray:
        """We know no units, so distances range over many powers of ten."""
        scales = np.geomspace(1e-3, 1e7, _SAMPLES)
        steps = self.random.standard_normal((len(centre), _SAMPLES)) * scales
        # Some variables move far less than others, but none stays on a special value such as 0.
        steps[:, ::2] *= self.random.choice([1, 1e-4], (len(centre), _SAMPLES // 2))
        return np.clip(centre + steps, self.low, self.high)

    def _either_side(self, steps: list[Node]) -> tuple[np.ndarray, np.ndarray] | None:
        """Pairs of points across the surface, found by a random search that closes in on it."""
        centre = self.centre
        for _ in range(_ROUNDS):
            points = self._around(centre)
            height = self._at(steps, points)[steps[-1]]
            above, below = np.flatnonzero(height > 0), np.flatnonzero(height <= 0)
            if above.size and below.size:
                picks = (
                    self.random.choice(side[: 4 * _CROSSINGS], _CROSSINGS)
                    for side in (below, above)
                )
                return points[:, next(picks)], points[:, next(picks)]
            if above.size or below.size:
                centre = points[:, [np.nanargmin(np.abs(height))]]
        return None

    def _narrowed(
        self, steps: list[Node], below: np.ndarray, above: np.ndarray
    ) -> list[np.ndarray]:
        """Points all but on the surface, one each side; then two a little further out."""
        margin = (above - below) * 2.0**-24 + np.sign(above - below) * np.abs(above) * 1e-11
        for _ in range(_HALVINGS):
            middle = (below + above) / 2
            is_above = self._at(steps, middle)[steps[-1]] > 0
            below, above = np.where(is_above, below, middle), np.where(is_above, middle, above)
        return [below, above, below - margin, above + 3 * margin]

    def _differs(
        self, switch: Node, roots: list[Node], order: list[Node], points: list[np.ndarray]
    ) -> bool:
        """Throwing this switch alone makes a difference that stays as the gap closes."""
        below, above, far_below, far_above = (self._at(order, each) for each in points)
        thrown = self._at(order, points[0], {switch: above[switch]})
        far_thrown = self._at(order, points[2], {switch: far_above[switch]})
        for root in roots:
            step = np.abs(thrown[root] - below[root])
            stays = step > 0.5 * np.abs(far_thrown[root] - far_below[root])
            is_real = step > 1e-13 * (np.abs(below[root]) + np.abs(below[switch]))
            is_uncancelled = np.abs(above[root] - below[root]) > 0.01 * step
            if np.any(stays & is_real & is_uncancelled):
                return True
        return False
