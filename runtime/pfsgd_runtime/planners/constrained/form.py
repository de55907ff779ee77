"""`Form`: the `constrained` form of a model, and where each of its relations applies.

Arrays over relations are [step, relation], with a row for each of t_0 ... t_N of a plan.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfsgd_runtime.contract import Limits
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import (
    Floats,
    LaneRows,
    Struct,
    as_floats,
    is_finite,
    jit,
    lane_rows,
    largest,
    where,
)
from pfsgd_runtime.paths import hold_controls
from pfsgd_runtime.system import System

Mask = NDArray[np.bool_]
RelationsKernel: TypeAlias = Callable[[Floats, Floats, LaneRows, LaneRows, LaneRows], None]
RelationsAdjointKernel: TypeAlias = Callable[
    [Floats, Floats, LaneRows, LaneRows, LaneRows, LaneRows, LaneRows], None
]


class Columns(NamedTuple):
    """Views of the weights in a table, with a row for each of a plan's times."""

    penalties: Floats
    shifts: Floats
    softness: Floats
    barrier: Floats


class Form:
    """With `is_deciding` false, the decisions keep the values that they have as parameters."""

    def __init__(self, model: Model, is_deciding: bool) -> None:
        self.model, self.variant = model, model._variant("constrained")
        with np.errstate(all="ignore"):
            self.limits: Limits = self.variant._module.limits(model.parameters)
        relations, rates = self.limits.relations, self.limits.rates
        self.is_deciding = is_deciding and bool(self.limits.decisions)
        self.count = len(relations)
        self.names = tuple(relation.name for relation in relations)
        self.kinds = np.array([relation.kind for relation in relations], str)
        self.is_equality = np.array([relation.is_equality for relation in relations], bool)
        self.has_control = np.array([relation.has_control for relation in relations], bool)
        self.is_hard = (self.kinds == "rate") | (self.kinds == "bound")
        self.probabilities = np.array([relation.probability for relation in relations], float)
        self.rated = np.array([model.controls.index(rate.control) for rate in rates], np.intp)
        self.rates = np.array([rate.rate for rate in rates], float)
        self.previous = np.full(len(model.controls), np.nan)  # NaN leaves the first control free
        self.previous[self.rated] = [rate.previous for rate in rates]
        self.decisions = self.variant._guess[len(model.controls) :]
        self._check()

    def _check(self) -> None:
        model = self.model
        for name, probability in zip(self.names, self.probabilities, strict=True):
            if not 0 < probability < 1:
                raise InputError(
                    f"with these parameters, constraint {name!r} has probability {probability}; "
                    "it must lie between 0 and 1"
                )
        for j, (name, rate, previous) in zip(self.rated, self.limits.rates, strict=True):
            if not rate >= 0 or previous < model.lower[j] or previous > model.upper[j]:
                raise InputError(
                    f"with these parameters, control {name!r} has rate {rate} and previous "
                    f"{previous}; the rate must not be negative, nor `previous` out of bounds"
                )
        for name in self.limits.decided if self.is_deciding else ():
            if name in model._settings:
                raise InputError(f"{name} follows from a decision; set that decision's bounds")

    def by_name(self, hard: bool) -> Iterator[tuple[str, Mask]]:
        """Each constraint, and which relations are its own. With `hard`, rates and bounds too."""
        names = np.array(self.names, str)
        for name in dict.fromkeys(self.names):
            if hard or not self.is_hard[names == name].any():
                yield name, names == name

    def applies(self, first: int, steps: int, previous: Floats) -> Mask:
        """For the plan of `steps` steps from step `first`, after the control `previous`."""
        applies = np.ones((steps + 1, self.count), bool)
        applies[0], applies[-1] = self.has_control, ~self.has_control
        is_final = self.kinds == "final"
        applies[:-1, is_final], applies[-1, is_final] = False, first + steps == self.model.steps
        applies[0, self.kinds == "rate"] = np.isfinite(previous[self.rated]).repeat(2)
        applies[:, self.kinds == "bound"] &= self.is_deciding
        return applies

    def bounds(self, steps: int) -> tuple[Floats, Floats]:
        """[step, control of the form]. A decision's control can move at the first step alone."""
        model, variant, count = self.model, self.variant, len(self.model.controls)
        lower, upper = (np.tile(variant._guess, (steps, 1)) for _ in range(2))
        own = variant if self.is_deciding else model
        lower[:, :count], upper[:, :count] = own.lower[:count], own.upper[:count]
        if self.is_deciding:
            lower[0], upper[0] = variant.lower, variant.upper
        return lower, upper

    def extra_states(self, previous: Floats) -> Floats:
        """The form's states after the model's own."""
        return np.concatenate([np.nan_to_num(previous[self.rated]), self.decisions])

    def prepare(self, system: System) -> None:
        """Write the columns of a newly loaded table that no iteration changes."""
        system.T[0, 3 * self.count] = self.is_deciding
        system.T[:, 3 * self.count + 1] = self.model.dt

    def columns(self, system: System, row: int, steps: int) -> Columns:
        """For the plan from control step `row` of the system's table."""
        rows, count = system.T[row * system.substeps :: system.substeps][: steps + 1], self.count
        penalties, shifts, softness = (rows[:, k * count : (k + 1) * count] for k in range(3))
        return Columns(penalties, shifts, softness, rows[:, 3 * count + 2])

    def within_rates(self, controls: Floats, previous: Floats) -> Floats:
        """The model's controls [step, control], each moved into its bounds and rates in turn."""
        model, rated = self.model, self.rated
        controls = np.clip(controls, model.lower, model.upper)
        for j, most, before in zip(rated, self.rates * model.dt, previous[rated], strict=True):
            for i, control in enumerate(controls[:, j].tolist()):
                if abs(control - before) > most:
                    control = before + np.copysign(most, control - before)
                    if abs(control - before) > most:  # by rounding
                        control = np.nextafter(control, before)
                    controls[i, j] = control = min(max(control, model.lower[j]), model.upper[j])
                before = control
        return controls

    def decided(self, values: Floats) -> Model:
        """The model with the decisions at these values."""
        parameters: dict[str, list[float]] = {}
        for element, value in zip(self.limits.decisions, values, strict=True):
            parameters.setdefault(element.partition("[")[0], []).append(value)
        shapes = {name: np.shape(self.model.parameters[name]) for name in parameters}
        return self.model.with_settings(
            {n: np.reshape(parameters[n], s) for n, s in shapes.items()}
        )


class Tracer(Struct):
    """Sixteen paths of the form, with the relations along them. Fill X[0], U and dW to `trace`."""

    system: System
    relations: RelationsKernel
    relations_adjoint: RelationsAdjointKernel
    U: LaneRows  # [integrator step, control], and a spare row for the end
    dW: LaneRows
    X: LaneRows
    kept: LaneRows
    J: LaneRows
    values: LaneRows  # [2 * step, relation]: left less right; in the next row, the larger size
    distances: LaneRows  # [kink], scratch
    extents: Floats  # [kink], the farthest that a path goes from it

    def __init__(self, form: Form, system: System, steps: int) -> None:
        fine = steps * system.substeps
        super().__init__(
            system=system,
            relations=form.variant._module.relations,
            U=lane_rows(fine + 1, system.controls),
            dW=lane_rows(fine, system.noises),
            X=lane_rows(fine + 1, system.states),
            kept=lane_rows(fine, system.kept),
            J=lane_rows(2),
            values=lane_rows(2 * steps + 2, form.count),
            distances=lane_rows(system.kinks),
            extents=np.zeros(system.kinks),
        )


@jit
def relate(tracer: Tracer, row: int, steps: int) -> None:
    """Fill `values`, from X and U as they are."""
    system, fine = tracer.system, tracer.system.substeps
    T, U, X = system.T[row * fine :], tracer.U, tracer.X
    for i in range(steps + 1):
        at = i * fine
        tracer.relations(system.P, T[at:], U[at:], X[at:], tracer.values[2 * i :])


@jit
def trace(tracer: Tracer, row: int, steps: int) -> None:
    system, fine = tracer.system, tracer.system.substeps
    T = system.T[row * fine :]
    system.forward(steps * fine, system.P, T, tracer.U, tracer.dW, tracer.X, tracer.kept, tracer.J)
    relate(tracer, row, steps)


@jit
def follow(tracer: Tracer, plan: Floats, row: int, steps: int) -> float:
    """Trace one plan in every lane. Returns its cost."""
    hold_controls(tracer.U, plan, steps, tracer.system)
    trace(tracer, row, steps)
    return float(as_floats(tracer.J)[0, 0] + as_floats(tracer.J)[1, 0])


@jit
def measure_kinks(tracer: Tracer, row: int, steps: int) -> None:
    """After `trace`, fill `extents`."""
    system, distances = tracer.system, tracer.distances
    for k in range(system.kinks):
        tracer.extents[k] = 0.0
    for i in range(steps * system.substeps + 1):
        T = system.T[row * system.substeps + i :]
        system.kink_distances(system.P, T, tracer.U[i:], tracer.X[i:], distances)
        for k in range(system.kinks):
            farthest = largest(where(is_finite(distances[k]), distances[k], 0.0))
            tracer.extents[k] = max(tracer.extents[k], farthest)
