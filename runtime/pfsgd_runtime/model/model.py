"""`Model`: a generated module with values for its parameters and settings."""

import contextlib
import copy
import os
import pickle
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from pfsgd_runtime.contract import RESTART, Free, Layout, Setup
from pfsgd_runtime.distributions.initial import check_initial
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import decode_text
from pfsgd_runtime.model.generated import check_control, first_guess, run_source
from pfsgd_runtime.model.log_format import LogFormat, log_value
from pfsgd_runtime.model.series import Array, Series
from pfsgd_runtime.settings import MAX_STEPS, Solver, positive, unknown, whole

_TIME_KEYS = ("horizon", "steps", "substeps", "lookahead")

Inputs = Mapping[str, Array] | None


class Model:
    """A compiled problem. It never changes: the `with_` methods return another, with no recompile.

    `states`, `controls`, `noises` and `observations` are names, in the order of every array.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self._settings: dict[str, Any] = {}
        self._series: Mapping[str, Series] = {}
        module = run_source(source)
        self.is_discrete = module.LAYOUT.integrator == "discrete"  # whatever a variant's step is
        self._adopt(module)

    def _adopt(self, module: Any) -> None:
        self._module = module
        self.has_limits = hasattr(module, "constrained")  # constraints, rates or decisions
        self._layout: Layout = self._module.LAYOUT
        self.name, self.description = self._layout.name, self._layout.description
        self.states, self.controls = self._layout.states, self._layout.controls
        self.noises = self._layout.noises
        self.observations = tuple(sensor.name for sensor in self._layout.sensors)
        self.inputs, self.required_inputs = self._layout.inputs, self._layout.required_inputs
        self._undefaulted = self.required_inputs + self._layout.planning_inputs
        self._columns = (*self.observations, *self.controls, *self.inputs)  # what a table may hold
        self._evaluate()

    def _variant(self, name: str) -> Self:
        """Another form of the problem that the module holds, with the same settings."""
        variant = copy.copy(self)
        variant._adopt(getattr(self._module, name))
        return variant

    @classmethod
    def from_source(cls, source: str) -> Self:
        """Load the text of a generated module. It is run as code."""
        return cls(source)

    @property
    def settings(self) -> dict[str, Any]:
        """What `with_settings` has changed from the source, as plain numbers, lists and text."""
        return copy.deepcopy(self._settings)

    def with_parameters(self, /, **values: Any) -> Self:
        """Change parameters. Those that the file computes from them follow."""
        for name in values:
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        return self.with_settings(values)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Change parameters, and keys such as `time.steps` and `solver.particles`."""
        changed = copy.copy(self)
        changed._settings = self._settings | dict(map(self._checked, settings.items()))
        changed._evaluate()
        return changed

    @property
    def decisions(self) -> tuple[str, ...]:
        """The parameters that a plan chooses. Until then, each has its first guess."""
        with np.errstate(all="ignore"):
            found = self.has_limits and self._module.constrained.limits(self.parameters).decisions
        return tuple(dict.fromkeys(element.partition("[")[0] for element in found or ()))

    def times(self) -> Array:
        """The N + 1 times at which steps begin and end."""
        return np.arange(self.steps + 1) * self.horizon / self.steps

    def _time_table(self, t: Array, dt: Array, inputs: Inputs = None) -> Array:
        """The kernels' `T`, for integrator steps that start at `t` and last `dt`."""
        return self._table(self._module.time_terms, t, dt, inputs)

    def _sensor_table(self, t: Array, dt: Array, inputs: Inputs = None) -> Array:
        """The same for measurements taken at `t`, each `dt` after the one before."""
        return self._table(self._module.sensor_terms, t, dt, inputs, over_steps=False)

    def _table(
        self,
        terms: Callable[..., Any],
        t: Array,
        dt: Array,
        inputs: Inputs = None,
        over_steps: bool = True,
    ) -> Array:
        """The columns that a generated function of (t, dt, p) returns, with a row for each time.

        `inputs` are a log's, with a value for each time. They need not include those that only
        costs use. The model's own series, and then the file's defaults, fill in the rest.
        """
        values = self._values_at(t, dt, inputs, over_steps)
        for name in self._undefaulted if inputs is None else self.required_inputs:
            if (lacking := np.isnan(values[name])).any():
                raise no_values(name, None if lacking.all() else t[lacking.argmax()])
        with np.errstate(all="ignore"):
            columns = terms(t, dt, values)
        table = np.empty((len(t), len(columns)))
        for k, column in enumerate(columns):
            table[:, k] = column
        return table

    def _values_at(
        self, t: Any, dt: Any, inputs: Inputs = None, over_steps: bool = False
    ) -> Mapping[str, Any]:
        """The `p` of generated functions: the parameters, and the inputs at these times."""
        if not (self.inputs or self._layout.resets):
            return self.parameters
        values = dict(self.parameters)
        for sensor in set(self._layout.resets.values()):
            period, key = self.dt * self._every[self.observations.index(sensor)], RESTART + sensor
            on_time = abs(t - period * np.round(t / period)) < 0.25 * dt
            values[key] = inputs[key] if inputs and key in inputs else 1.0 * on_time
        for name in self.inputs:
            if inputs and name in inputs:
                values[name] = inputs[name]
            elif name not in self._series:
                values[name] = np.full(np.shape(t), np.nan)[()]
            elif over_steps and not self.is_discrete:
                values[name] = self._series[name].over(t, dt)
            else:
                values[name] = self._series[name].at(t, np.minimum(dt, self.dt))[()]
        return values

    def _with_series(self, series: Mapping[str, Series]) -> Self:
        varying = [name for name, each in series.items() if np.ptp(each.values)]
        if varying and self.has_limits and self._decides_horizon():
            raise InputError(
                f"the input {varying[0]!r} cannot have a series while the horizon is a decision; "
                "write it as its default, with interp(t, [times], [values]), or fix the horizon"
            )
        changed = copy.copy(self)
        changed._series = {**self._series, **series}
        return changed

    def _decides_horizon(self) -> bool:
        with np.errstate(all="ignore"):
            return "time.horizon" in self._module.constrained.limits(self.parameters).decided

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.controls)} controls"
        return f"<Model {self.name!r}: {sizes}, {len(self.observations)} observations>"

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __reduce__(self) -> Any:
        return _restore, (self.source, self._settings), {"_series": self._series}

    def _checked(self, setting: tuple[str, Any]) -> tuple[str, Any]:
        key, value = setting
        section, _, name = str(key).partition(".")
        if section == "solver" and name:
            return key, None if value is None else getattr(Solver().updated({name: value}), name)
        if section == "log" and name.startswith("columns."):
            name = name.removeprefix("columns.")
            return key, log_value("columns", {name: value}, self._columns)[name]
        if section == "log" and name:
            return key, None if value is None else log_value(name, value, self._columns)
        if section == "time" and name in _TIME_KEYS:
            if name == "horizon":
                return key, positive(key, value)
            return key, None if value is None and name == "lookahead" else whole(key, value)
        if key == "time.integrator":
            raise InputError("time.integrator changes the code; set it on the problem file instead")
        name = name if section == "parameters" and name else key
        if name not in self.parameters:
            raise unknown("setting", key, [*self.parameters, *(f"time.{k}" for k in _TIME_KEYS)])
        return name, _parameter_value(name, value, np.shape(self.parameters[name]))

    def _section(self, section: str) -> dict[str, Any]:
        split = ((key.partition("."), value) for key, value in self._settings.items())
        return {name: value for (head, _, name), value in split if head == section and name}

    def _evaluate(self) -> None:
        given = {key: np.array(v)[()] for key, v in self._settings.items() if "." not in key}
        with np.errstate(all="ignore"):
            values = self._module.parameters(given)
            self._setup: Setup = self._module.setup(values)._replace(**self._section("time"))
            self._constants = np.array([*self._module.constants(values), 0.0], np.float64)
        for name, value in values.items():
            if np.isnan(value).any():
                raise InputError(f"parameter {name!r} comes out as NaN; check those it depends on")
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.parameters: Mapping[str, Any] = MappingProxyType(values)
        self.solver = Solver().updated(self._layout.solver).updated(self._section("solver"))
        log = LogFormat().updated(self._layout.log, self._columns)
        self.log = log.updated(self._section("log"), self._columns)
        self.free: Mapping[str, Free] = MappingProxyType({f.name: f for f in self._setup.free})
        self._read_time(self._setup)
        self._read_variables(self._setup)

    def _read_time(self, setup: Setup) -> None:
        self.horizon = positive("time.horizon", setup.horizon)
        self.steps = whole("time.steps", setup.steps, high=MAX_STEPS)
        self.substeps = whole("time.substeps", setup.substeps, high=MAX_STEPS)
        whole("time.steps times time.substeps", self.steps * self.substeps, high=MAX_STEPS)
        if self.is_discrete and self.substeps > 1:
            raise InputError("a discrete-time model has no time.substeps; leave it out")
        self.lookahead = None
        if setup.lookahead is not None:
            self.lookahead = whole("time.lookahead", setup.lookahead, high=MAX_STEPS)
        self.dt = self.horizon / self.steps

    def _read_variables(self, setup: Setup) -> None:
        check_initial(self.states, setup.initial)
        for name, control in zip(self.controls, setup.controls, strict=True):
            check_control(name, control)
        self.lower = np.array([control.min for control in setup.controls], np.float64)
        self.upper = np.array([control.max for control in setup.controls], np.float64)
        self._guess = np.array([first_guess(control) for control in setup.controls], np.float64)
        pairs = zip(self.observations, setup.every, strict=True)
        self._every = np.array([whole(f"`every` of {n!r}", e) for n, e in pairs], np.int64)


def no_values(name: str, t: float | None = None) -> InputError:
    when = "" if t is None else f" at t = {t:.6g}"
    return InputError(
        f"the input {name!r} has no value{when}; give it a column in the log or in `--inputs` "
        f"(`inputs=` in Python), or a default, as in `--set inputs.{name}=0`"
    )


def _parameter_value(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    try:
        array = np.asarray(value)
        array = array.astype(np.float64) if array.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"parameter {name!r} is {value!r}; give finite numbers")
    if array.shape != shape:
        wanted = f"shape {shape}" if shape else "one number"
        raise InputError(f"parameter {name!r} was given shape {array.shape}; give {wanted}")
    return array.tolist()


def _restore(source: str, settings: Mapping[str, Any], subclass: bytes | None = None) -> Model:
    """`subclass` is the pickled maker of a richer model, whose package may not be installed."""
    make = Model
    if subclass:
        with contextlib.suppress(ImportError):
            make = pickle.loads(subclass)
    return make(source).with_settings(settings)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Load a module that `pfsgd compile` wrote. It is run as code, so it must be trusted."""
    try:
        return Model(decode_text(Path(path).read_bytes()).replace("\r\n", "\n"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model, and got {type(model).__name__}; "
            "make one with pfsgd_compile.compile_problem or pfsgd_runtime.load_model"
        )
    return model
