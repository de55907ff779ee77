"""A checked problem, as the front end hands it to the back end.

Everything is scalar: a vector `Y` has become `Y[0]`, `Y[1]`, and a matrix `A[0,0]`, `A[0,1]`, row
by row. Expressions refer to a parameter by its symbol, so that its value can change at run time,
and to a definition by its `named` node. A "constant" depends on parameters alone, perhaps through
definitions.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pfsgd_compile.graph import DT, ZERO, Node, apply, named, symbol, symbols

Shape = tuple[int, ...]  # (), (length,) or (rows, columns)


def flat_names(name: str, shape: Shape) -> tuple[str, ...]:
    """The names of an array's elements, row by row. A scalar keeps its name."""
    if not shape:
        return (name,)
    indices = itertools.product(*map(range, shape))
    return tuple(f"{name}[{','.join(map(str, index))}]" for index in indices)


def drift_of_map(state: Node, value: Node) -> Node:
    """The drift that takes a state to this value in one step of Euler's method."""
    return ZERO if value is state else (value - state) / DT


def next_value(state: Node, drift: Node) -> Node:
    """The inverse of `drift_of_map`, without the rounding of going there and back."""
    if drift is drift_of_map(state, ZERO):
        return ZERO
    if drift.op == "div" and drift is drift_of_map(state, (drift.args[0].args or (state,))[0]):
        return drift.args[0].args[0]
    return state + drift * DT


@dataclass(frozen=True)
class Group:
    """One name that the user declared, and its shape."""

    name: str
    shape: Shape

    @property
    def elements(self) -> tuple[str, ...]:
        return flat_names(self.name, self.shape)


@dataclass(frozen=True)
class Parameter(Group):
    """Its elements are `symbol("parameter", element)`."""

    values: tuple[Node, ...]  # constants, of earlier parameters only
    structural: bool = False  # it sets a size, an index or a solver setting, and so is fixed


@dataclass(frozen=True)
class Definition(Group):
    values: tuple[Node, ...]  # `named(element, expression)`


@dataclass(frozen=True)
class Time:
    """All constants."""

    horizon: Node
    steps: Node
    substeps: Node
    lookahead: Node | None
    integrator: str  # euler, rk4 or implicit; or discrete, for a model that gives `x_next`


@dataclass(frozen=True)
class State:
    """`symbol("state", name)`. The arguments of `choice` are n values and then n weights."""

    name: str
    distribution: str  # fixed, or a family of `frontend.distributions`
    arguments: tuple[Node, ...]  # constants
    reset: str | None = None  # the observation after each of whose times it restarts


@dataclass(frozen=True)
class Control:
    """`symbol("control", name)`. Each field is a constant, or None if it was not given."""

    name: str
    min: Node | None
    max: Node | None
    initial: Node | None
    rate: Node | None = None
    previous: Node | None = None


class Relation(NamedTuple):
    """left <= right, or left == right."""

    left: Node
    right: Node
    is_equality: bool = False

    @property
    def value(self) -> Node:
        return self.left - self.right


@dataclass(frozen=True)
class Constraint:
    """One relation for each element, and for each link of a chain."""

    name: str
    is_final: bool
    relations: tuple[Relation, ...]
    probability: Node  # a constant


@dataclass(frozen=True)
class Input:
    """A known signal. Like t it is the same on every path, so its symbol has the role of time."""

    name: str
    default: Node | None  # of t and parameters

    @property
    def given(self) -> Node:
        """The series that the runtime supplies, which is NaN where there is none."""
        return symbol("time", self.name)

    @property
    def value(self) -> Node:
        if self.default is None:
            return self.given
        is_given = apply("eq", self.given, self.given)
        return named(self.name, apply("where", is_given, self.given, self.default))


@dataclass(frozen=True)
class Observation:
    """One scalar measurement. Its arguments may use t, dt, states, controls and parameters."""

    name: str
    distribution: str  # a family of `frontend.distributions`
    arguments: tuple[Node, ...]  # in the order in which the user writes them
    every: Node  # a constant


@dataclass(frozen=True)
class Free(Group):
    """A parameter to be fitted. A bound is a constant for each element, or None if not given."""

    min: tuple[Node, ...] | None
    max: tuple[Node, ...] | None


@dataclass(frozen=True)
class Requirement:
    condition: Node  # of parameters
    fault: str  # what is wrong if it fails, and the fix


@dataclass(frozen=True)
class Origin:
    """Where an operation was written."""

    position: str  # "line 12, column 9", or a key such as "dynamics.dx" if there is no file
    text: str  # the user's expression for this operation alone, on one line


@dataclass(frozen=True)
class Problem:
    """dX_i = drift[i] dt + sum over k of diffusion[i, k] dW_k.

    Drift and diffusion hold neither dt nor a noise. Where they came through a definition `g` that
    does, its parts are `named` nodes called `g/dt` and `g/dW[0]`. The costs hold no noise, and the
    terminal cost holds no control, but either may use dt.

    A discrete-time model's drift comes from `drift_of_map`, and its coefficients may hold dt.
    """

    name: str
    description: str
    parameters: tuple[Parameter, ...]  # each after those that it uses, else in the file's order
    time: Time
    states: tuple[State, ...]
    controls: tuple[Control, ...]
    noises: tuple[str, ...]  # `W` or `W[0]`; `symbol("noise", name)` is the increment
    definitions: tuple[Definition, ...]  # each after those that it uses
    drift: tuple[Node, ...]
    diffusion: Mapping[tuple[int, int], Node]  # by (state, noise), sorted, with zeros left out
    observations: tuple[Observation, ...]
    running: Node
    terminal: Node
    solver: Mapping[str, str | int | float]  # only the settings that were given
    groups: Mapping[str, tuple[Group, ...]]  # for states, controls, noises and observations
    origins: Mapping[Node, Origin]  # for each operation that has a limited domain or a jump
    warnings: tuple[str, ...]
    log: Mapping[str, Any] = field(default_factory=dict)  # only the settings that were given
    fit: tuple[Free, ...] = ()
    inputs: tuple[Input, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    decisions: tuple[Control, ...] = ()  # each is also a parameter, whose value is its `initial`

    @property
    def has_limits(self) -> bool:
        """Whether it has a constraint, a rate or a decision."""
        return bool(self.constraints or self.decisions or any(u.rate for u in self.controls))

    @property
    def decided(self) -> list[Node]:
        """The symbols of the decisions, and of the parameters that depend on them."""
        found = dict.fromkeys(symbol("parameter", decision.name) for decision in self.decisions)
        for parameter in self.parameters if found else ():
            for name, value in zip(parameter.elements, parameter.values, strict=True):
                if any(used in found for used in symbols([value])):
                    found[symbol("parameter", name)] = None
        return list(found)

    @property
    def coefficients(self) -> list[Node]:
        """Those of the dynamics: the drift, and then the diffusion."""
        return [*self.drift, *self.diffusion.values()]

    @property
    def sensor_arguments(self) -> list[Node]:
        return [argument for sensor in self.observations for argument in sensor.arguments]
