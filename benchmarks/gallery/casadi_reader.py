"""A noise-free problem file of scalars, read into CasADi with no code of the compiler's."""

import ast
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import casadi as ca
import yaml

ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")},
    "abs": ca.fabs,
    "max": ca.fmax,
    "norm": lambda parts: ca.norm_2(ca.vertcat(*parts)),
}


@dataclass
class Epigraph:
    """Replaces each kink by a slack above it, which is exact where the cost rises with the kink."""

    slacks: list[Any] = field(default_factory=list)
    floors: list[float] = field(default_factory=list)
    margins: list[Any] = field(default_factory=list)  # each must be at least zero

    def functions(self) -> dict[str, Callable[..., Any]]:
        return {"abs": lambda a: self._max(a, -a), "max": self._max, "norm": self._norm}

    def _slack(self, floor: float) -> Any:
        self.slacks.append(ca.SX.sym("slack"))
        self.floors.append(floor)
        return self.slacks[-1]

    def _max(self, a: Any, b: Any) -> Any:
        slack = self._slack(-math.inf)
        self.margins += [slack - a, slack - b]
        return slack

    def _norm(self, parts: list[Any]) -> Any:
        slack = self._slack(0)
        self.margins.append(slack - ca.sumsqr(column(parts)) / slack)  # concave, unlike s^2 - |x|^2
        return slack


def column(parts: list[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *parts)


class ProblemFile:
    """`point` arguments map the names of states, controls, decisions and `t` to their values."""

    def __init__(self, path: Path) -> None:
        self.sections = yaml.load(path.read_text(), yaml.BaseLoader)
        self.states, self.time = self.sections["states"], self.sections["time"]
        self.controls = {name: keys or {} for name, keys in self.sections["controls"].items()}
        self.decisions = self.sections.get("decisions", {})
        self.steps, self.substeps = int(self.time["steps"]), int(self.time.get("substeps", 1))
        self.named = {"pi": repr(math.pi)} | self.sections.get("parameters", {})
        self.named |= self.sections.get("definitions", {})

    def value(self, text: str, point: dict[str, Any], kinks: Epigraph | None = None) -> Any:
        return self._value(_parse(text), point, FUNCTIONS | (kinks.functions() if kinks else {}))

    def _value(self, node: ast.expr, point: dict[str, Any], functions: dict[str, Any]) -> Any:
        def of(node: ast.expr) -> Any:
            return self._value(node, point, functions)

        match node:
            case ast.Constant(number):
                return number
            case ast.Name(name):
                return point[name] if name in point else of(_parse(self.named[name]))
            case ast.UnaryOp(ast.USub(), operand):
                return -of(operand)
            case ast.BinOp(left, operation, right):
                return ARITHMETIC[type(operation)](of(left), of(right))
            case ast.List(parts):
                return [of(part) for part in parts]
            case ast.Call(ast.Name(name), arguments):
                return functions[name](*map(of, arguments))
        raise ValueError(f"cannot read {ast.unparse(node)}")

    def cost(self, kind: str, point: dict[str, Any], kinks: Epigraph | None) -> Any:
        return self.value(self.sections["cost"].get(kind, "0"), point, kinks)

    def substep(self, point: dict[str, Any], h: Any, kinks: Epigraph | None) -> tuple[Any, Any]:
        """The next state and the cost of one step of the classical Runge-Kutta method."""
        if self.time["integrator"] != "rk4":
            raise ValueError("the references take rk4 alone")
        first = column([point[name] for name in self.states])

        def rates(offset: Any, slope: Any) -> Any:
            x = ca.vertsplit(first + offset * slope)
            at = point | dict(zip(self.states, x, strict=True)) | {"t": point["t"] + offset}
            drift = [
                self.value(self.sections["dynamics"][f"d{s}"], at | {"dt": 1}) for s in self.states
            ]
            return column([*drift, self.cost("running", at, kinks)])

        k1 = rates(0, 0)
        k2 = rates(h / 2, k1[:-1])
        k3 = rates(h / 2, k2[:-1])
        change = h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(h, k3[:-1]))
        return first + change[:-1], change[-1]

    def relations(self, kind: str, point: dict[str, Any]) -> list[tuple[str, Any, bool]]:
        """(name, what must be at least zero, whether it must be just zero), `always` or `final`."""
        found = []
        for name, entry in self.sections.get("constraints", {}).items():
            text = (entry if isinstance(entry, dict) else {"always": entry}).get(kind)
            if text is None:
                continue
            chain = _parse(text)
            sides = [
                self._value(side, point, FUNCTIONS) for side in (chain.left, *chain.comparators)
            ]
            for left, relation, right in zip(sides, chain.ops, sides[1:], strict=False):
                margin = right - left if isinstance(relation, ast.LtE) else left - right
                found.append((name, margin, isinstance(relation, ast.Eq)))
        return found


def _parse(text: str) -> Any:
    return ast.parse(text.replace("^", "**"), mode="eval").body
