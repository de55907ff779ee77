"""What was checked at the file's parameters, and must still hold when they are changed."""

import functools
import itertools
from collections.abc import Iterable, Iterator

from pfsgd_compile import graph
from pfsgd_compile.diagnostics import quoted
from pfsgd_compile.frontend.arrays import as_numbers, broadcast
from pfsgd_compile.frontend.distributions import DISTRIBUTIONS
from pfsgd_compile.frontend.elaboration import CONSTANT
from pfsgd_compile.frontend.scope import Scope
from pfsgd_compile.graph import Node, apply
from pfsgd_compile.problem import Problem, Requirement


def requirements_of(scope: Scope, problem: Problem) -> tuple[Requirement, ...]:
    found: dict[Node, str] = {}
    for condition, fault in itertools.chain(_of_sensors(problem), _of_functions(scope)):
        if condition.roles == CONSTANT:
            found.setdefault(condition, fault)
    return tuple(itertools.starmap(Requirement, found.items()))


def _of_sensors(problem: Problem) -> Iterator[tuple[Node, str]]:
    """Zero is let through: a plan has no use for the sensor, and a filter refuses it."""
    step = {graph.DT: problem.time.horizon / problem.time.steps}
    for sensor in problem.observations:
        family = DISTRIBUTIONS[sensor.distribution]
        for label, argument in zip(family.arguments, sensor.arguments, strict=False):
            (value,) = graph.substitute([argument], step)
            what = f"the {label} of {quoted(sensor.name)}"
            if label in family.positive + family.not_negative + family.probability:
                yield apply("le", 0, value), f"{what} is negative; make it positive"
            if label in family.probability:
                yield apply("le", value, 1), f"{what} is above 1; give a probability"


def _of_functions(scope: Scope) -> Iterator[tuple[Node, str]]:
    for call in scope.meanings:
        if call.kind != "call" or call.value not in ("clip", "interp"):
            continue
        arguments = [as_numbers(scope.meanings[child]) for child in call.children[1:]]
        where = f"{quoted(call.text)} ({call.span.position})"
        if call.value == "clip":
            _, pairs = broadcast(arguments, call.span)
            fault = f"the low end of {where} is above its high end; keep them in order"
            yield _all("le", pairs), fault
        else:
            fault = f"the knots of {where} do not increase; keep them in order"
            yield _all("lt", itertools.pairwise(arguments[0].items)), fault


def _all(relation: str, pairs: Iterable[tuple[Node, ...]]) -> Node:
    conditions = dict.fromkeys(apply(relation, *pair) for pair in pairs)
    return functools.reduce(functools.partial(apply, "and"), conditions)
