"""What a generated module's hazards mean: the limits of domains, and loss to rounding.

The compiler reduces the domain of every function to one of the limits in `_LIMITS`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfsgd_runtime.contract import Hazard
from pfsgd_runtime.model.model import Model

_OVERFLOW = 709.0  # exp of more is infinite
_HALF_THE_DIGITS = 1e-8  # a sum this much smaller than its terms has lost them
# A divisor is at a zero if it grows a thousandfold when the variables move by a hundredth.
_NUDGE, _GROWTH = 1e-2, 1e3
_STABLE_FORMS = "exprel(x) for (exp(x) - 1)/x, sinc(x) for sin(x)/x, expm1 or log1p"
_LIMIT_NEAR_ZERO = (
    f"write it with {_STABLE_FORMS}, or use a few terms of its Taylor series where "
    "the divisor is small, as in where(abs(x) < 1e-3, 1/2 + x/6, ...)"
)


class Fault(NamedTuple):
    what: str
    fix: str


def _log(x: float) -> Fault | None:
    if x == 0:
        return Fault(
            "takes the log of 0",
            "write a product a*log(b) whose `a` is 0 there as xlogy(a, b), "
            "or else set a floor, as in log(max(..., 1e-12))",
        )
    if x < 0:
        return Fault(f"takes the log of {x:.6g}", "set a floor, as in log(max(..., 1e-12))")
    return None


def _sqrt(x: float) -> Fault | None:
    return Fault(f"takes the square root of {x:.6g}", "write sqrt(max(..., 0))") if x < 0 else None


def _power(x: float, n: float) -> Fault | None:
    if x < 0 and n % 1 > 0:
        fix = "write max(..., 0) as the base"
        if abs(3 * n - round(3 * n)) < 1e-9:
            fix = f"write cbrt(...) for the real cube root, or else {fix}"
        return Fault(f"raises {x:.6g} to the power {n:.6g}", fix)
    return _quotient(1, x) if n < 0 else None


def _quotient(numerator: float, divisor: float) -> Fault | None:
    if divisor != 0:
        return None
    if numerator == 0:
        return Fault(
            "divides by zero, as 0/0",
            "give its limit there with `where`, or write it with exprel or sinc "
            "(a small number added to the divisor would make it 0, whatever its limit)",
        )
    return Fault("divides by zero", "say with `where` or `max` what the model does at that point")


def _arc(name: str, x: float) -> Fault | None:
    return (
        Fault(f"takes {name} of {x:.6g}", f"write {name}(clip(..., -1, 1))") if abs(x) > 1 else None
    )


def _growth(name: str, x: float) -> Fault | None:
    if (x if name == "exp" else abs(x)) > _OVERFLOW:
        return Fault(
            f"overflows, at {name}({x:.6g})",
            "write a logarithm or a ratio of exponentials with softplus, logaddexp or logistic, "
            "and otherwise check the units of its argument (clipping it would change the answer)",
        )
    return None


_LIMITS: dict[str, Callable[..., Fault | None]] = {
    "log": _log,
    "sqrt": _sqrt,
    "pow": _power,
    "div": _quotient,
    **{name: functools.partial(_arc, name) for name in ("asin", "acos")},
    **{name: functools.partial(_growth, name) for name in ("exp", "sinh", "cosh")},
    "tan": lambda x: None,  # no float is at its pole
    "cancellation": lambda *_: None,  # see `rounding_warnings`
}


def fault_of(hazard: Hazard, corners: bool = False) -> Fault | None:
    """What is wrong at one point. `corners` also counts a finite value with an infinite slope."""
    fault = _LIMITS[hazard.operation](*hazard.arguments)
    first, last = hazard.arguments[0], hazard.arguments[-1]
    if not fault and corners and hazard.operation in ("sqrt", "pow") and first == 0 and last < 1:
        return Fault(
            "has an infinite slope at 0",
            "add a number under the root that is too small to matter in its units",
        )
    return fault


def rounding_warnings(model: Model, t: ArrayLike, x: ArrayLike, u: ArrayLike) -> list[str]:
    """Name each quotient that this path takes so near to 0/0 that its value is rounding error.

    `t` has a time for each row of states in `x`, and `u` has a row of controls for each step.
    """
    if not _can_cancel(model.source):
        return []
    times, states, controls = (np.asarray(array, float) for array in (t, x, u))
    controls = controls[np.minimum(np.arange(len(times)), len(controls) - 1)]
    here = _cancellations(model, times, states, controls)
    lost = [np.abs(total) <= _HALF_THE_DIGITS * size for total, size, *_ in here.values()]
    if not any(mask.any() for mask in lost):
        return []
    # Unequal moves, so that a difference of two variables moves too.
    moved = (
        values + _NUDGE * (1 + np.abs(values)) * (1 + np.sqrt(np.arange(values.shape[1]) + offset))
        for values, offset in ((states, 0.0), (controls, 0.3))
    )
    beside = _cancellations(model, times, *moved)
    warnings = {}
    for (key, (_, _, divisor, taken)), mask in zip(here.items(), lost, strict=True):
        _, section, name = key
        rows = np.arange(len(times))
        counts = rows == rows[-1] if section == "terminal" else rows < rows[-1]
        mask = mask & counts & (_GROWTH * np.abs(divisor) < np.abs(beside[key][2]))
        if (mask := mask & (taken > 0)).any():
            warnings[name] = (
                f"{name} is nearly 0/0 at t = {times[mask.argmax()]:.6g}, where rounding error "
                "swamps it and its slope, so the plan and its cost cannot be trusted.\n"
                f"To mend it, {_LIMIT_NEAR_ZERO}."
            )
        elif not divisor[counts].any() and beside[key][3][counts].all():
            warnings[name] = (
                f"the plan stays on the 0/0 of {name}, where it sees only the slope of the "
                f"guard's other branch.\nIf that is not the true slope, {_LIMIT_NEAR_ZERO}."
            )
    return list(warnings.values())


@functools.lru_cache(maxsize=256)
def _can_cancel(source: str) -> bool:
    """Most problems have no such quotient, and then pay nothing for the check."""
    return '"cancellation"' in source


def _cancellations(
    model: Model, t: NDArray[Any], x: NDArray[Any], u: NDArray[Any]
) -> dict[tuple[int, str, str], NDArray[np.float64]]:
    """For each such hazard: its sum, the size of the terms, the divisor and `taken`, by time."""
    dt = np.full(len(t), model.dt / model.substeps)
    with np.errstate(all="ignore"):
        hazards = model._module.hazards(t, dt, x.T, u.T, model._values_at(t, dt))
    return {
        (k, h.section, f"`{h.text}`" + f" ({h.position})" * bool(h.position)): np.array(
            [np.broadcast_to(column, t.shape) for column in (*h.arguments, h.taken)], float
        )
        for k, h in enumerate(hazards)
        if h.operation == "cancellation" and h.section != "observations"
    }
