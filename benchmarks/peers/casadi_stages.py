"""A gallery problem without its noise, as one stage of multiple shooting in CasADi.

States, controls, constraints and the cost are scaled to be about one.
"""

import operator
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.gallery.casadi_reader import column
from pfsgd_compile.graph import DT, Node, T, ordered, symbol
from pfsgd_compile.problem import Problem
from pfsgd_runtime import Model

_OPERATIONS: dict[str, Any] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", "lt", "le")},
    "div": operator.truediv,
    "abs": ca.fabs,
    "min": ca.fmin,
    "max": ca.fmax,
    "and": ca.logic_and,
    "where": ca.if_else,
    "named": lambda value: value,
}


def _sizes(values: Any) -> Any:
    """Of each row. One that stays near zero keeps its units."""
    size = abs(np.array(values)).max(axis=1, initial=0)
    return np.where(size > 1e-3, size, 1)


class Equations:
    """The problem's expressions in `x`, `u` and the step's number `n`."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self.problem, self.model, self.known = problem, model, dict[Node, Any]()
        self.x = self._symbols("state", problem.states)
        self.u = self._symbols("control", problem.controls)
        self.n = ca.SX.sym("n")
        for parameter in problem.parameters:
            for name, value in zip(parameter.elements, parameter.values, strict=True):
                self.known.setdefault(symbol("parameter", name), self.values([value]))
        self.dt = self.values([problem.time.horizon]) / model.steps
        self.h = self.known[DT] = self.dt / model.substeps

    def _symbols(self, role: str, variables: Sequence[Any]) -> Any:
        own = {symbol(role, variable.name): ca.SX.sym(variable.name) for variable in variables}
        self.known |= own
        return column(list(own.values()))

    def values(self, roots: Sequence[Node], t: Any = None, x: Any = None) -> Any:
        known = self.known | {T: t}
        if x is not None:
            states = [symbol("state", name) for name in self.model.states]
            known |= zip(states, x.elements(), strict=True)
        if t is not None:
            for each in self.problem.inputs:
                [known[each.value]] = self._walk([each.default], known)
        return column(self._walk(roots, known))

    @staticmethod
    def _walk(roots: Sequence[Any], known: dict[Node, Any]) -> list[Any]:
        for node in ordered(roots, known.__contains__):
            if node.op == "number":
                known[node] = ca.SX(node.value)
            elif node not in known:
                function = _OPERATIONS.get(node.op) or getattr(ca, node.op)
                known[node] = function(*(known[argument] for argument in node.args))
        return [known[root] for root in roots]

    def step(self) -> tuple[Any, Any]:
        """The next state and the step's cost, by the problem's own integrator."""
        problem, h, y = self.problem, self.h, ca.vertcat(self.x, 0)

        def slopes(t: Any, y: Any) -> Any:
            return self.values([*problem.drift, problem.running], t, y[:-1])

        for k in range(self.model.substeps):
            t = self.n * self.dt + k * h
            slope = slopes(t, y)
            if problem.time.integrator == "rk4":
                second = slopes(t + h / 2, y + h / 2 * slope)
                third = slopes(t + h / 2, y + h / 2 * second)
                slope = (slope + 2 * (second + third) + slopes(t + h, y + h * third)) / 6
            y = y + h * slope
        return y[:-1], y[-1]

    def step_covariance(self) -> Any:
        """What one step's noise adds to the covariance of the state."""
        problem = self.problem
        entries = self.values(list(problem.diffusion.values()), self.n * self.dt).elements()
        diffusion = ca.SX.zeros(len(problem.states), len(problem.noises))
        for place, entry in zip(problem.diffusion, entries, strict=True):
            diffusion[place] = entry
        flow, covariance = ca.SX.eye(len(problem.states)), 0
        slope = ca.jacobian(self.values(problem.drift, self.n * self.dt), self.x)
        for _ in range(self.model.substeps):
            covariance += self.h * flow @ diffusion @ diffusion.T @ flow.T
            flow += self.h * slope @ flow
        return covariance

    def relations(self, is_last: bool, covariance: Any) -> list[tuple[Any, bool]]:
        """What must be at most zero, and whether just zero. A chance has its Gaussian margin."""
        found = []
        for constraint in self.problem.constraints:
            for relation in constraint.relations if is_last or not constraint.is_final else ():
                value = self.values([relation.value], self.n * self.dt)
                if not (relation.is_equality or covariance.is_empty()):
                    variance = ca.bilin(covariance, ca.gradient(value, self.x))
                    quantile = NormalDist().inv_cdf(float(self.values([constraint.probability])))
                    value += quantile * ca.sqrt(variance + 1e-12)
                found.append((value, relation.is_equality))
        return found


class Stages:
    """`stage` and `last` map (x, p) to (f, g), in the terms of `nlpsol`.

    x is the scaled state z, and in `stage` the scaled control after it. p is the step's number and
    the state's predicted covariance. g is minus the next z, in `stage`, and then the constraints.
    `guess` is a whole plan, scaled: z0, u0, z1, u1, ..., zN.
    """

    def __init__(self, problem: Problem, model: Model, start: Any) -> None:
        self.model, self.equations = model, (e := Equations(problem, model))
        z, (after, cost) = e.x, e.step()
        self.width, self.w = z.numel(), ca.vertcat(z, e.u)

        path, costs = self._roll(start, after, cost)
        terminal = e.values([problem.terminal], e.n * e.dt)
        self.cost_size = abs(costs.sum() + self._along(terminal, path)[0, -1]) / model.steps
        reach = np.nan_to_num([model.lower, model.upper], posinf=0, neginf=0).T
        self.size = np.append(_sizes(path[: self.width]), _sizes(reach))
        self.guess = (path.T / self.size).ravel()[: model.steps * len(self.size) + self.width]
        free = np.full(self.width, np.inf)
        self.lower = np.append(-free, model.lower) / self.size
        self.upper = np.append(free, model.upper) / self.size

        spread = len(start) if problem.constraints and problem.noises else 0
        covariance = ca.SX.sym("covariance", spread, spread)
        self.p = ca.vertcat(e.n, ca.vec(covariance))
        self.covariances = self._predict(path, after[:spread], spread)
        rows, end_rows = e.relations(False, covariance), e.relations(True, covariance)
        self.equal = np.array([True] * self.width + [equal for _, equal in rows])
        self.equal_last = np.array([equal for _, equal in end_rows], bool)
        gaps = -after / self.size[: self.width]
        self.stage = self._scaled(self.w, cost, ca.vertcat(gaps, self._rows(rows, path)))
        self.last = self._scaled(z, terminal, self._rows(end_rows, path))

    def _roll(self, start: Any, after: Any, cost: Any) -> tuple[Any, Any]:
        """The file's first guess: a column of z and u for each time, and each step's cost."""
        e, steps, guess = self.equations, self.model.steps, self.model._guess
        step = ca.Function("step", [self.w[: self.width], e.u, e.n], [after, cost])
        states, costs = step.mapaccum(steps)(start, guess, np.arange(steps)[None])
        states = np.column_stack([start, states.full()])
        return np.vstack([states, np.tile(guess[:, None], steps + 1)]), costs.full()

    def _along(self, value: Any, path: Any) -> Any:
        function = ca.Function("along", [self.w, self.equations.n], [value])
        return function.map(path.shape[1])(path, np.arange(path.shape[1])[None]).full()

    def _predict(self, path: Any, after: Any, spread: int) -> Any:
        """The covariance at each number of steps ahead, linearised along the first guess."""
        e, covariances = self.equations, np.zeros((self.model.steps + 1, spread, spread))
        if spread:
            parts = [ca.jacobian(after, e.x), e.step_covariance()]
            linearised = ca.Function("linearised", [self.w, e.n], parts)
            for n in range(self.model.steps):
                flow, added = (part.full() for part in linearised(path[:, n], n))
                covariances[n + 1] = flow @ covariances[n] @ flow.T + added
        return covariances.reshape(len(covariances), -1)

    def _rows(self, rows: list[tuple[Any, bool]], path: Any) -> Any:
        values = column([value for value, _ in rows])
        plain = ca.substitute(values, self.p[1:, 0], ca.SX.zeros(self.p.numel() - 1))
        return values / _sizes(self._along(plain, path)) if rows else values

    def _scaled(self, variables: Any, cost: Any, rows: Any) -> ca.Function:
        x = ca.SX.sym("x", variables.numel())
        outputs = [cost / self.cost_size, rows]
        outputs = ca.substitute(outputs, [variables], [x * self.size[: x.numel()]])
        return ca.Function("stage", [x, self.p], ca.cse(outputs), ["x", "p"], ["f", "g"])
