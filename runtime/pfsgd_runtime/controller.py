"""`Controller`: the feedback loop of `simulate`, for a plant in the user's own loop."""

import os
import time
from collections.abc import Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from pfsgd_runtime.accuracy import ControllerCheck
from pfsgd_runtime.errors import ComputationError, InputError, warn_of
from pfsgd_runtime.loop.agent import ENDLESS, FILTER_KERNELS, Agent, decide, start_agent, take_in
from pfsgd_runtime.loop.belief import Belief, belief_of
from pfsgd_runtime.loop.budget import Budget
from pfsgd_runtime.loop.divergence import Watch
from pfsgd_runtime.loop.readings import Readings
from pfsgd_runtime.loop.saved import Saved, decode, encode, read_saved, restore_agent, write_saved
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.model.hazards import rounding_warnings
from pfsgd_runtime.model.inputs import is_revision, lacking_inputs, with_forecast
from pfsgd_runtime.native import Host
from pfsgd_runtime.native.host import compile_now
from pfsgd_runtime.optimise.status import CONVERGED, INFEASIBLE, STATUSES, TIME_LIMIT
from pfsgd_runtime.planners.methods import choose_method, planner_kernels
from pfsgd_runtime.planners.planner import Planner
from pfsgd_runtime.planners.policy.planner import Feedback
from pfsgd_runtime.planning import with_decisions_taken
from pfsgd_runtime.results import Array
from pfsgd_runtime.settings import checked_seed, positive, thread_count, unknown
from pfsgd_runtime.system import System

_FEEDBACKS = ("belief", "mean")
_CLOCK = ("horizon", "steps", "substeps", "lookahead")
_TABLE_MARGIN = 256  # steps tabulated beyond the window, when there is no last step


class Controller:
    """Call `act`, apply its control for `model.dt`, pass the measurement to `observe`, and repeat.

    `time_budget` is the seconds that one `act` may take. Other keywords are `solver` settings.
    With `lookahead` the controller runs on past the horizon, and always looks that far.
    All compilation happens here. A call that raises leaves the controller as it was.
    """

    def __init__(
        self,
        model: Model,
        *,
        seed: int = 0,
        feedback: str = "belief",
        time_budget: float | None = None,
        threads: int | None = None,
        **solver: Any,
    ) -> None:
        self._read_options(model, threads, seed, feedback, time_budget, **solver)
        self._build(with_decisions_taken(model, self._solver, self._seed, self._host, feedback))
        method = self._agent.planner.method
        if isinstance(method, Feedback) and not lacking_inputs(self.model):
            method.search_ahead()

    def _read_options(
        self,
        model: Model,
        threads: int | None,
        seed: int,
        feedback: str,
        time_budget: float | None,
        **solver: Any,
    ) -> None:
        self._solver = checked_model(model).solver.updated(solver)
        if feedback not in _FEEDBACKS:
            raise unknown("feedback", feedback, _FEEDBACKS)
        self._feedback, self._seed = feedback, checked_seed(seed)
        self._budget = None if time_budget is None else Budget(positive("time_budget", time_budget))
        self._host = Host(thread_count(threads))

    def _build(self, model: Model) -> None:
        self._system = System(model, planner_kernels(self._solver) + FILTER_KERNELS)
        window, last = model.lookahead or model.steps, ENDLESS if model.lookahead else model.steps
        planner = Planner(self._system, self._host, window)
        choose_method(planner, self._solver, self._feedback)
        self._agent = Agent(planner, self._solver, self._feedback, last)
        self._step_check, self._watch = ControllerCheck(model), Watch(model.states)
        self._readings, self._has_acted, self._timed_out = Readings(model), False, False
        start_agent(self._agent, self._seed, 0)
        self._tabulate()
        planner.method.prepare()
        compile_now(decide, take_in)

    @property
    def model(self) -> Model:
        """The model, with the parameters now in force."""
        return self._system.model

    @property
    def step(self) -> int:
        """How many steps have been observed."""
        return self._agent.step

    @property
    def t(self) -> float:
        return self.step * self.model.horizon / self.model.steps

    @property
    def belief(self) -> Belief:
        """A copy of the belief at time `t`."""
        return belief_of(self._agent.filter)

    @property
    def plan(self) -> Array:
        """The controls planned from time `t` on, (steps ahead, controls)."""
        return self._agent.planner.controls().copy()

    @property
    def timed_out(self) -> bool:
        """Did the last `act` return the best plan so far because its time was up?"""
        return self._timed_out

    @property
    def status(self) -> str:
        """How the last `act`'s plan ended. With a fixed count of steps it is `iteration_limit`."""
        return STATUSES[TIME_LIMIT if self._timed_out else self._agent.planner.status]

    @property
    def converged(self) -> bool:
        return self.status == STATUSES[CONVERGED]

    def act(self, inputs: Mapping[str, ArrayLike] | None = None) -> Array:
        """The control to hold from `t` to the next step.

        Each of `inputs` is one value, or one for each step from now. The last is held.
        """
        agent, planner = self._agent, self._agent.planner
        self._check_not_over()
        if self._has_acted:
            raise InputError(
                f"act() was called twice at step {self.step}; call observe(...) in between, "
                "with {} if nothing was measured"
            )
        self._host.allow(self._budget.allowance() if self._budget else None)
        memory, model = planner.memory(), self.model
        try:
            self._take_inputs(inputs)
            decide(agent)
            if planner.failed:
                raise ComputationError(f"at step {self.step}, {agent.why_no_plan()}")
            warn_of([*([] if self._budget else self._accuracy_doubts()), *self._solver_doubts()])
        except BaseException:
            planner.recall(memory)
            if self.model is not model:
                self._use(model)
            raise
        self._has_acted, self._timed_out = True, self._host.late
        if self._budget and self._timed_out:
            self._budget.note_delay(time.perf_counter() - self._host.deadline)
        return agent.control.copy()

    def observe(
        self,
        measurement: Mapping[str, Any] | ArrayLike | None = None,
        control: Mapping[str, Any] | ArrayLike | None = None,
    ) -> None:
        """End the step with what was measured at its end. None, NaN or no entry is missing.

        `control` is what was really applied, if not what `act` returned.
        """
        agent, readings = self._agent, self._readings
        self._check_not_over()
        if not self._has_acted and control is None and self._system.controls:
            raise InputError(
                f"observe() was called before act() at step {self.step}; call act() first, "
                "or pass control=... to say what was applied"
            )
        self._take_inputs(None)
        readings.take(measurement, control, agent.control if self._has_acted else None)
        self._host.allow(None)
        if self._budget and self._has_acted:  # `act` had no time for this
            warn_of(self._accuracy_doubts())
        step = agent.step
        try:
            take_in(agent, *readings.views)
        finally:  # Ctrl-C leaves the controller before the step or after it, never within
            self._has_acted &= agent.step == step
            agent.filter.roll_back()
        if agent.filter.failed:
            raise ComputationError(agent.filter.failure())
        if agent.step - self._system.origin >= _TABLE_MARGIN and agent.last_step == ENDLESS:
            self._tabulate()
        lost = self._watch.warnings(agent.step, agent.filter.particles.mean)
        warn_of([*lost, *agent.filter.warnings()])

    def set_parameters(self, /, **values: Any) -> None:
        """Change parameters, such as a set point, from now on."""
        old, new = self.model, self.model.with_parameters(**values)
        if any(getattr(old, key) != getattr(new, key) for key in _CLOCK):
            raise InputError(
                f"changing {', '.join(values)} would change the `time` section, which a running "
                "controller cannot follow; make a new Controller"
            )
        self._use(new)
        self._agent.planner.is_revised = True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that `load` needs beside the model. The file holds data, and no code."""
        write_saved(path, self._encoded())

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Model, threads: int | None = None) -> Self:
        """Resume a saved controller of this model, with its saved parameters and settings."""
        return cls._resumed(read_saved(path, checked_model(model)), threads)

    def __reduce__(self) -> Any:
        return type(self)._unpickled, (self._encoded(), self.model, self._host.threads)

    @classmethod
    def _unpickled(cls, data: bytes, model: Model, threads: int) -> Self:
        return cls._resumed(decode(data, "the pickle", model), threads)

    def _encoded(self) -> bytes:
        budget = self._budget and self._budget.seconds
        options = {"seed": self._seed, "feedback": self._feedback, "time_budget": budget}
        flags = {"has_acted": self._has_acted, "timed_out": self._timed_out}
        return encode(self._agent, options | vars(self._solver), flags)

    @classmethod
    def _resumed(cls, saved: Saved, threads: int | None) -> Self:
        controller = cls.__new__(cls)  # its decisions stand, as the saved parameters have them
        controller._read_options(saved.model, threads, **saved.options)
        controller._build(saved.model)
        restore_agent(controller._agent, saved)
        controller._has_acted = bool(saved.flags.get("has_acted"))
        controller._timed_out = bool(saved.flags.get("timed_out"))
        controller._tabulate()
        return controller

    def _accuracy_doubts(self) -> list[str]:
        """Whether the time step or rounding spoils the plan just made."""
        if not self._step_check.is_due(self.step):
            return []
        mean, plan = self._agent.filter.particles.mean, self.plan
        return [
            *self._step_check.warnings(self.model, self.step, mean, plan),
            *rounding_warnings(self.model, [self.t] * 2, [mean] * 2, plan[:1]),
        ]

    def _solver_doubts(self) -> list[str]:
        planner = self._agent.planner
        is_solved = planner.status in (CONVERGED, INFEASIBLE)
        if is_solved or self._host.late or not self._solver.stops_by_itself:
            return []
        reason = planner.method.explain()
        return [f"the plan at step {self.step} did not converge; see `status`. {reason}"]

    def _check_not_over(self) -> None:
        if self._agent.step >= self._agent.last_step:
            raise InputError(
                f"the horizon ended after {self.step} steps; "
                "to run on for ever, set time.lookahead in the problem"
            )

    def _take_inputs(self, inputs: Mapping[str, ArrayLike] | None) -> None:
        old, planner = self.model, self._agent.planner
        if inputs is not None:
            self._use(with_forecast(old, self.step, inputs))
            planner.is_revised |= is_revision(old, self.model, self.step, planner.window - 1)
        for name in lacking_inputs(self.model):
            fix = f"pass it, as in act(inputs={{{name!r}: values}}), or give it a default"
            raise InputError(f"the input {name!r} has no value; {fix}")

    def _use(self, model: Model) -> None:
        self._system.take_values(model)
        self._tabulate()

    def _tabulate(self) -> None:
        if lacking_inputs(self.model):  # `act` will bring them
            return
        agent = self._agent
        is_endless = agent.last_step == ENDLESS
        count = agent.planner.window + _TABLE_MARGIN if is_endless else agent.last_step - agent.step
        self._system.load_steps(agent.step, count)
