"""Checks on the values that users set, and the solver's settings."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from pfsgd_runtime.errors import InputError


class MethodEntry(NamedTuple):
    """A value of `solver.method`. A planner is named as module.Class, within `planners`."""

    planner: str
    with_step_size: str  # the planner if `step_size` is given
    iterations: int  # unless they are given, or the planner stops by itself
    paths: Callable[["Solver", int], float]  # roughly, in one iteration of runs side by side
    kernels: tuple[str, ...] = ("forward", "backward")
    has_plain_filter: bool = False  # it resamples at every step, and does nothing more


_DESCENT, _PAPER = "gradient_descent.GradientDescent", "paper.Paper"
METHODS = {
    "sgd": MethodEntry("saa.Saa", _DESCENT, 1000, lambda solver, runs: solver.batch or 64),
    "paper": MethodEntry(
        _PAPER,
        _PAPER,
        1000,
        paths=lambda solver, runs: 16 / runs,
        kernels=("forward", "backward", "backward_paper"),
        has_plain_filter=True,
    ),
    "full-gradient": MethodEntry(
        _DESCENT, _DESCENT, 100, lambda solver, runs: solver.particles * (solver.batch or 1)
    ),
}
POLICIES = ("feedback", "open-loop")
MAX_STEPS = 10**7  # steps times substeps
MAX_PARTICLES = 10**8
MAX_COUNT = 10**12  # iterations, paths and runs
MAX_THREADS = 1024
MAX_MEMORY = 8 * 2**30  # bytes for the particles, the paths or the results of one computation


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`."""
    names = list(known)
    near = difflib.get_close_matches(str(name), names, n=1)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    fix = f"did you mean {near[0]!r}?" if near else f"choose from: {listed}"
    return InputError(f"unknown {kind} {name!r}; {fix if names else 'there are none'}")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    return str(value) if _is_real(value) else repr(value)


def whole(name: str, value: Any, low: int = 1, high: int = MAX_COUNT) -> int:
    """A whole number within limits. One computed as 0.3/0.1 counts."""
    if type(value) is int and low <= value <= high:
        return value
    is_whole = _is_real(value) and (
        isinstance(value, numbers.Integral)
        or (math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12))
    )
    if not is_whole or round(value) < low:
        raise InputError(f"{name} is {_shown(value)}; give a whole number, {low} or more")
    if round(value) > high:
        raise InputError(f"{name} is {_shown(value)}, above the limit of {high:,}; lower it")
    return round(value)


def positive(name: str, value: Any) -> float:
    if not _is_real(value) or not 0 < value < math.inf:
        raise InputError(f"{name} is {_shown(value)}; give a finite number above zero")
    return float(value)


def checked_seed(seed: Any) -> int:
    return whole("seed", seed, 0, 2**63 - 1)


def thread_count(threads: Any) -> int:
    """The threads asked for, or every core that this process may use."""
    if threads is not None:
        return whole("threads", threads, 1, MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_memory(doubles: float, what: str, fix: str) -> None:
    """Refuse at once what would otherwise exhaust the machine slowly."""
    if 8 * doubles > MAX_MEMORY:
        raise InputError(
            f"{what} would need {8 * doubles / 2**30:,.0f} GiB of memory, "
            f"above the limit of {MAX_MEMORY // 2**30} GiB; {fix}"
        )


@dataclasses.dataclass(frozen=True)
class Solver:
    """The `solver` section. None leaves the choice to the method."""

    method: str = "sgd"
    particles: int = 1000
    iterations: int | None = None
    batch: int | None = None
    step_size: float | None = None
    policy: str | None = None

    @property
    def stops_by_itself(self) -> bool:
        """Otherwise the settings fix the work, and a plan that ends at that limit is no fault."""
        return (self.method, self.iterations, self.step_size) == ("sgd", None, None)

    def updated(self, settings: Mapping[str, Any]) -> "Solver":
        """These settings with others laid over them. A value of None changes nothing."""
        known = vars(self)
        values = dict(known)
        for name, value in settings.items():
            if name not in known:
                raise unknown("solver setting", name, known)
            if value is not None:
                values[name] = _solver_value(name, value)
        return self if values == known else Solver(**values)


def _solver_value(name: str, value: Any) -> Any:
    if choices := {"method": METHODS, "policy": POLICIES}.get(name):
        if not isinstance(value, str) or value not in choices:
            raise unknown(name, value, choices)
        return value
    if name == "step_size":
        return positive("solver.step_size", value)
    limits = {"particles": MAX_PARTICLES, "batch": MAX_PARTICLES, "iterations": MAX_COUNT}
    return whole(f"solver.{name}", value, 0 if name == "iterations" else 1, limits[name])
