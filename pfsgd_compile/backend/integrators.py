"""One step of the state and of its adjoint, for Euler's method and for Runge-Kutta's.

In both, each stage starts from the step's first state and follows the slope of the stage before.
The exact adjoint of such a method is the same method run backward on H = b^T Y + f, with H's
derivatives taken at the forward stages.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pfsgd_compile.backend.switches import INSIDE, INSIDE_END
from pfsgd_compile.backend.terms import adjoint_of, hinted
from pfsgd_compile.graph import DT, ZERO, Node, T, named, ordered, rebuild, total

ByState = Mapping[Node, Node]


class Method(NamedTuple):
    offsets: tuple[float, ...]  # of each stage from the start of the step, in steps
    weights: tuple[int, ...]


EULER = Method((0,), (1,))
METHODS = {"euler": EULER, "rk4": Method((0, 0.5, 0.5, 1), (1, 2, 2, 1))}


@dataclass(frozen=True)
class Stage:
    suffix: str  # added to the names of what is computed here
    point: Mapping[Node, Node]  # what stands for t and for each state
    drift: ByState
    running: Node


@dataclass(frozen=True)
class AdjointStage:
    by_state: ByState  # H_x
    by_control: Mapping[Node, Node]  # H_u


def forward_stages(method: Method, drift: ByState, running: Node) -> tuple[Stage, ...]:
    if len(method.offsets) == 1:
        return (Stage("", {}, drift, running),)
    stages: list[Stage] = []
    for count, offset in enumerate(method.offsets, start=1):
        suffix, point = "", {}
        if stages:
            suffix = f"_s{count}"
            point = time_at(offset)
            point |= {x: _follow(x, offset, k, suffix) for x, k in stages[-1].drift.items()}
        cost, *slopes = at_point(point, suffix, [running, *drift.values()])
        slope_of = {x: named(f"k{count}_{x.name}", k) for x, k in zip(drift, slopes, strict=True)}
        stages.append(Stage(suffix, point, slope_of, named(f"f{count}", cost)))
    return tuple(stages)


def backward_stages(
    method: Method, stages: Sequence[Stage], by_state: ByState, by_control: Mapping[Node, Node]
) -> tuple[AdjointStage, ...]:
    """H_x and H_u at each forward stage, from the last to the first."""
    if len(stages) == 1:
        return (AdjointStage(by_state, by_control),)
    done: list[AdjointStage] = []
    for offset, (index, stage) in zip(method.offsets, list(enumerate(stages))[::-1], strict=True):
        label, point = f"_s{index + 1}", dict(stage.point)
        for x, slope in done[-1].by_state.items() if done else ():
            point[adjoint_of(x)] = _follow(adjoint_of(x), offset, slope, label)
        terms = {**by_state, **by_control}
        values = zip(terms, at_point(point, stage.suffix, terms.values()), strict=True)
        found = {s: named(f"H_{s.name}{label}", value) for s, value in values}
        done.append(
            AdjointStage({x: found[x] for x in by_state}, {u: found[u] for u in by_control})
        )
    return tuple(done)


def increment(method: Method, slopes: Iterable[Node]) -> Node:
    """The weighted mean of the stages' slopes, times dt."""
    weighted = total(weight * slope for weight, slope in zip(method.weights, slopes, strict=True))
    return weighted * (DT / sum(method.weights))


def time_at(offset: float) -> dict[Node, Node]:
    """What stands for the time, part of the way through a step."""
    if offset == 1:
        return {T: hinted("t_end", T + DT), INSIDE: INSIDE_END}
    return {T: hinted("t_half", T + offset * DT)}


def _follow(start: Node, offset: float, slope: Node, suffix: str) -> Node:
    return start if slope is ZERO else named(start.name + suffix, start + slope * (offset * DT))


def at_point(point: Mapping[Node, Node], suffix: str, roots: Iterable[Node]) -> list[Node]:
    """Substitute the point, and rename each definition that this changes."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        args = tuple(new[argument] for argument in node.args)
        if node.op == "named" and args != node.args:
            new[node] = named(node.name + suffix, args[0])
        else:
            new[node] = point.get(node) or rebuild(node, args)
    return [new[root] for root in roots]
