"""States with `reset`, which return to their initial value after each time for a sensor.

The state keeps its value for that reading, and restarts as the next integrator step begins. Which
steps those are depends on the log or the grid, so the runtime supplies it, as it does an input.
"""

from collections.abc import Mapping
from typing import Any

from pfsgd_compile.graph import ZERO, Node, apply, named, substitute, symbol
from pfsgd_compile.problem import Problem
from pfsgd_runtime.contract import RESTART


class Restarts:
    """`flags` are the conditions under which each such state restarts with this step."""

    def __init__(self, problem: Problem) -> None:
        first = {group.name: group.elements[0] for group in problem.groups["observations"]}
        self.flags: dict[Node, Node] = {}
        self._starts: dict[Node, Node] = {}
        for state in problem.states:
            if state.reset:
                x, given = symbol("state", state.name), symbol("time", RESTART + first[state.reset])
                self.flags[x] = flag = apply("lt", 0, given)
                self._starts[x] = named(
                    f"{x.name}_start", apply("where", flag, *state.arguments, x)
                )

    def at_start(self, values: Mapping[Any, Node]) -> dict[Any, Node]:
        """The same expressions, of the states as the step starts from them."""
        return dict(zip(values, substitute(values.values(), self._starts), strict=True))

    def cut(self, slopes: Mapping[Node, Node]) -> dict[Node, Node]:
        """Derivatives by the states: none passes back through a restart."""
        cut = {x: apply("where", flag, 0, slopes.get(x, ZERO)) for x, flag in self.flags.items()}
        return {**slopes, **cut}
