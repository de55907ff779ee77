"""Say which of the user's expressions left its domain, where, and what would mend it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pfsgd_runtime.model.hazards import fault_of
from pfsgd_runtime.model.model import Model

_SMALLER_STEPS = "if the state should never get there, raise time.substeps or bound the controls"


def describe_point(model: Model, t: float, x: Sequence[float], u: Sequence[float]) -> str:
    pairs = [*zip(model.states, x, strict=True), *zip(model.controls, u, strict=True)]
    values = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:16])
    return f"t = {t:.6g}, with {values}{', ...' if len(pairs) > 16 else ''}"


def find_fault(
    model: Model,
    sections: Iterable[str],
    t: float,
    x: Sequence[float],
    u: Sequence[float],
    corners: bool = False,
) -> str | None:
    """Describe the first operation of these sections that is out of its domain at this point.

    `corners` also counts points where the value exists and its derivative does not.
    """
    sections = tuple(sections)
    dt = model.dt if sections == ("observations",) else model.dt / model.substeps
    point = np.float64(t), np.float64(dt), np.array(x, float), np.array(u, float)
    with np.errstate(all="ignore"):
        hazards = model._module.hazards(*point, model._values_at(*point[:2]))
    for hazard in hazards:
        if hazard.taken and hazard.section in sections and (fault := fault_of(hazard, corners)):
            where = f" ({hazard.position})" if hazard.position else ""
            return (
                f"`{hazard.text}`{where} {fault.what} at {describe_point(model, t, x, u)}.\n"
                f"To mend it, {fault.fix}; or, {_SMALLER_STEPS}."
            )
    return None


def explain_path(
    model: Model, t: Sequence[float], x: np.ndarray, u: np.ndarray, terminal: bool = True
) -> str:
    """Why a path's state, cost or gradient is not finite. Rows are integrator steps."""
    finite = np.isfinite(x).all(axis=1)
    last = len(x) - 1 if finite.all() else max(int(finite.argmin()) - 1, 0)
    for corners in (False, True):
        for i in range(last + 1):
            at_end = i == len(u)
            sections = ("terminal",) * terminal if at_end else ("dynamics", "running")
            if fault := find_fault(model, sections, t[i], x[i], u[i - at_end], corners):
                return fault
    point = describe_point(model, t[last], x[last], u[min(last, len(u) - 1)])
    is_sudden = not finite.all() and math.isnan(x[last + 1].sum()) and np.abs(x[last]).max() < 1e30
    if is_sudden and model._layout.integrator == "implicit":
        return (
            f"the implicit integrator finds no next state from {point}.\n"
            "Raise time.substeps. If the drift jumps there, as sign(x) does, smooth it with tanh; "
            "if it leaves its domain, guard each log, root and power with max(..., 0)."
        )
    if is_sudden:
        return (
            f"the dynamics leave their domain within the step from {point}.\n"
            f"Guard each log, root and power with max(..., 0); or, {_SMALLER_STEPS}."
        )
    return (
        f"the {'cost' if finite.all() else 'state'} overflows after {point}.\n"
        "If the model is stiff, set time.integrator to implicit, or raise time.substeps. "
        "If it is unstable, set time.lookahead, or give the controls a better `initial`."
    )
