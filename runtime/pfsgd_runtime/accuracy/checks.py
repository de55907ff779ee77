"""When an integration error is material, for each kind of answer, and what to tell the user."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfsgd_runtime.accuracy.refinement import (
    ANSWER,
    COARSE,
    FINE,
    LOCAL,
    PEAK,
    PEAK_TIME,
    SPREAD,
    SURPRISE,
    Refinement,
    clear,
    span,
    walk,
)
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Floats
from pfsgd_runtime.native.host import compile_now, compile_soon

MATERIAL = 0.1  # of a state's range or of the cost: an error that shows at a glance on a plot
# Twice that, for what is known only roughly: the range of a replay, and what feedback corrects.
_GROSS = 0.2
# A filter is misled when one step's error is this share of what its prediction is uncertain by.
_MISLEADING = 0.3
_INVISIBLE = 1e-3  # of a state's range: no error this small is reported, however sure the filter
_UNDER_FEEDBACK = 0.9  # of an error, left after a step: readings correct it within about ten
_STRETCH = 1024  # intervals tabulated at once, so that memory does not grow with the horizon
_SETTLED = 16  # steps that a controller must see, before its states' ranges mean anything

_last = threading.local()  # setting up takes longer than checking a small loop, so one is kept


def expect_check(model: Model) -> None:
    """Let a spare core compile the check meanwhile."""
    if not model.is_discrete:
        compile_soon(walk, clear)


def check_plan(
    model: Model,
    controls: Floats,
    cost: float,
    states: Floats | None = None,
    spreads: Floats | None = None,
) -> tuple[str, ...]:
    """The warning, if any. For a plan with feedback, give its mean states and their spreads."""
    if model.is_discrete:
        return ()
    check = Refinement(model, "forward", 1.0 if states is None else _UNDER_FEEDBACK)
    _walk_horizon(check, model, controls, states, spreads)
    return _warning(check, model, cost)


def check_runs(plant: Model, runs: Sequence[Any], has_feedback: bool = True) -> tuple[str, ...]:
    """The warning, if any, from the first of these `Run`s of the plant."""
    if plant.is_discrete or not runs:
        return ()
    is_loaded = getattr(_last, "plant", None) is plant and plant.steps <= _STRETCH
    if is_loaded:
        clear(check := _last.check)
    else:
        check = Refinement(plant, "forward", 1.0)
    _last.plant, check.retention = None, _UNDER_FEEDBACK if has_feedback else 1.0
    _walk_horizon(check, plant, runs[0].controls, runs[0].states, None, is_loaded)
    _last.plant, _last.check = plant, check
    return _warning(check, plant, runs[0].cost)


class FilterCheck:
    """Follows a filter's estimates along a log."""

    def __init__(self, model: Model) -> None:
        self.model, self.check = model, Refinement(model, "advance", _UNDER_FEEDBACK)

    def add(
        self,
        t: Floats,
        dt: Floats,
        controls: Floats,
        means: Floats,
        spreads: Floats,
        inputs: Mapping[str, Floats] | None = None,
    ) -> None:
        """The next intervals, which start at `t` and last `dt`, at most a step of the model.

        The estimates are at their ends, and are NaN where there is none.
        """
        for first in range(0, 0 if self.model.is_discrete else len(t), _STRETCH):
            part = slice(first, first + _STRETCH)
            held = inputs and {name: values[part] for name, values in inputs.items()}
            self.check.load(self.model, t[part], dt[part], held)
            _walk(self.check, 0, controls[part], means[part], spreads[part])

    def warnings(self) -> tuple[str, ...]:
        return _warning(self.check, self.model) if self.check.factor else ()


class ControllerCheck:
    """Checks a controller's plans: at first often, and then once in each window. It warns once."""

    def __init__(self, model: Model, kernel: str = "forward") -> None:
        self.check, self.is_over = Refinement(model, kernel, _UNDER_FEEDBACK), model.is_discrete
        self.window = model.lookahead or model.steps
        self.loaded: tuple[Model | None, range] = None, range(0)
        compile_now(walk)

    def is_due(self, step: int) -> bool:
        return not self.is_over and (step & (step - 1) == 0 or step % self.window == 0)

    def warnings(self, model: Model, step: int, mean: Floats, plan: Floats) -> tuple[str, ...]:
        """`plan` holds the controls from this step on, and `mean` is the state's estimate."""
        check, plan = self.check, plan[:_STRETCH]
        loaded_model, steps = self.loaded
        if model is not loaded_model or step not in steps or step + len(plan) > steps.stop:
            spare = _STRETCH // 4 if model.lookahead and not model.inputs else 0
            self.loaded = model, (steps := range(step, step + len(plan) + spare))
            _load_steps(check, model, steps)
        check.start_at(mean)
        _walk(check, step - steps.start, plan, None, None)
        if step + len(plan) < min(model.steps, _SETTLED):
            return ()
        found = _warning(check, model)
        self.is_over = bool(found)
        return found


def _load_steps(check: Refinement, model: Model, steps: range) -> None:
    t = np.arange(steps.start, steps.stop) * model.horizon / model.steps
    check.load(model, t, np.full(len(t), model.dt))


def _walk(
    check: Refinement, first: int, controls: Floats, ends: Floats | None, spreads: Floats | None
) -> None:
    shape = len(controls), check.states
    check.u = np.ascontiguousarray(controls)
    check.ends = np.full(shape, np.nan) if ends is None else np.ascontiguousarray(ends)
    check.spreads = np.zeros(shape) if spreads is None else np.ascontiguousarray(spreads)
    walk(check, first, len(controls))


def _walk_horizon(
    check: Refinement,
    model: Model,
    controls: Floats,
    states: Floats | None,
    spreads: Floats | None,
    is_loaded: bool = False,
) -> None:
    if states is not None:
        check.start_at(states[0])
    for first in range(0, len(controls), _STRETCH):
        last = min(first + _STRETCH, len(controls))
        if not is_loaded:
            _load_steps(check, model, range(first, last))
        ends, widths = (a if a is None else a[first + 1 : last + 1] for a in (states, spreads))
        _walk(check, 0, controls[first:last], ends, widths)


def _state_finding(check: Refinement, name: str, tally: list[float]) -> str | None:
    width = span(tally, ANSWER)
    if check.has_cost and (1 - _GROSS) * min(width, span(tally, COARSE)) > span(tally, FINE):
        return f"{name} moves over a range of {span(tally, FINE):.3g} in place of {width:.3g}"
    if tally[PEAK] > (MATERIAL if check.retention == 1 else _GROSS) * width:
        return (
            f"{name} changes by about {tally[PEAK]:.3g} at t = {tally[PEAK_TIME]:.6g}, "
            f"against a whole range of {width:.3g}"
        )
    if tally[SPREAD] and not check.has_cost:
        local = math.sqrt(tally[LOCAL] / check.known)
        doubt = math.sqrt((tally[SPREAD] + tally[SURPRISE]) / check.known)
        if local > max(_MISLEADING * doubt, _INVISIBLE * width):
            return (
                f"a prediction of {name} changes by about {local:.3g}, "
                f"against an uncertainty of {doubt:.3g}"
            )
    return None


def _finding(check: Refinement, model: Model, cost: float) -> str | None:
    """What the finer step changes materially, if anything."""
    for name, tally in zip(model.states, check.tally.tolist(), strict=True):
        if found := _state_finding(check, name, tally):
            return found
    if abs(check.cost_error) > MATERIAL * (size := max(check.cost_size, abs(cost))):
        return f"the running cost changes by about {check.cost_error:.3g}, against {size:.3g}"
    if check.failed_at < math.inf:
        return f"the states have no finite value at t = {check.failed_at:.6g}"
    return None


def _warning(check: Refinement, model: Model, cost: float = 0.0) -> tuple[str, ...]:
    if (finding := _finding(check, model, cost)) is None:
        return ()
    others = {
        "euler": ", or set time.integrator to rk4, or to implicit if the model is stiff. "
        "A model that is meant to move in whole steps should give x_next in place of dx",
        "rk4": ", or set time.integrator to implicit if the model is stiff",
        "implicit": "; time.integrator is already implicit, and rk4 suits only what is not stiff",
    }
    finer = model.substeps * check.factor
    text = (
        f"the time step is too coarse for this answer: with {finer} substeps in place of "
        f"{model.substeps}, {finding}. Raise time.substeps to {finer} or more, until this warning "
        f"stops{others[model._layout.integrator]}."
    )
    return (text,)
