"""What there is to draw for each variable of a result."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from pfsgd_runtime.reports.kinds import Array, Planned, Reportable, Simulated
from pfsgd_runtime.reports.series import Series, series_of

if TYPE_CHECKING:
    from pfsgd_runtime.reports.limits import Constraints

Kind = Literal["state", "control", "observation", "ess"]


class Curve(NamedTuple):
    name: str
    kind: Kind
    t: Array
    values: Array
    meaning: str = ""  # of the values, for a legend
    band: tuple[Array, Array] | None = None
    band_meaning: str = ""
    truth: Array | None = None
    bounds: tuple[float, ...] = ()
    limits: tuple[tuple[Array, Array], ...] = ()  # the times and levels of its constraints


def curves_of(result: Reportable) -> list[Curve]:
    series = series_of(result)
    if isinstance(result, Planned):
        return _states(series["states"], series["spreads"], "mean") + _controls(result)
    if isinstance(result, Simulated):
        beliefs = _states(series["estimates"], series["spreads"], "estimate")
        states = [c._replace(truth=x) for c, x in zip(beliefs, result.states.T, strict=True)]
        return states + _controls(result) + _plain(series["observations"], "observation")
    return _filtered(series["mean"], series["quantiles"]) + _plain(series["ess"], "ess")


def constraints_of(result: Reportable) -> "Constraints | None":
    if not (result.model.has_limits and isinstance(result, Planned | Simulated)):
        return None
    from pfsgd_runtime.reports.limits import Constraints

    return Constraints(result.model, result.t, result.states, result.controls)


def with_limits(curves: list[Curve], constraints: "Constraints | None") -> list[Curve]:
    """As with a bound, a distant limit would flatten the curve, and is left out."""

    def limited(curve: Curve) -> Curve:
        if constraints is None or curve.kind not in ("state", "control"):
            return curve
        parts = [curve.values, *(curve.band or ()), *([] if curve.truth is None else [curve.truth])]
        low, high = np.min(parts), np.max(parts)
        reach = high - low or abs(high) or 1.0
        return curve._replace(
            limits=tuple(constraints.limits(curve.name, low - reach, high + reach))
        )

    return list(map(limited, curves))


def plane_of(result: Reportable) -> tuple[Curve, Curve] | None:
    """The first two states that are not constants, if there are two."""
    constant = result.model._layout.constant_states
    moving = [c for c in curves_of(result) if c.kind == "state" and c.name not in constant]
    return (moving[0], moving[1]) if len(moving) > 1 else None


def are_alike(x: Array, y: Array) -> bool:
    """Whether two ranges are so close that one scale suits both, which keeps a circle round."""
    return bool(0 < np.ptp(x) / 3 <= np.ptp(y) <= 3 * np.ptp(x))


def _plain(series: Series, kind: Kind) -> list[Curve]:
    return [Curve(name, kind, series.t, values) for name, values in series.columns().items()]


def _states(means: Series, spreads: Series, meaning: str) -> list[Curve]:
    return [
        curve._replace(
            meaning=meaning,
            band=(curve.values - 2 * spread, curve.values + 2 * spread),
            band_meaning="± 2 standard deviations",
        )
        for curve, spread in zip(_plain(means, "state"), spreads.values.T, strict=True)
    ]


def _filtered(means: Series, quantiles: Series) -> list[Curve]:
    columns = quantiles.columns()
    return [
        curve._replace(
            meaning="mean",
            band=(columns[f"{curve.name} 5%"], columns[f"{curve.name} 95%"]),
            band_meaning="5% to 95%",
        )
        for curve in _plain(means, "state")
    ]


def _controls(result: Planned | Simulated) -> list[Curve]:
    model = result.model
    held = np.vstack([result.controls, result.controls[-1:]])  # the last lasts to the end
    meaning = "feedforward" if isinstance(result, Planned) and result.gains is not None else ""
    return [
        Curve(name, "control", result.t, values, meaning, bounds=(low, high))
        for name, values, low, high in zip(
            model.controls, held.T, model.lower, model.upper, strict=True
        )
    ]
