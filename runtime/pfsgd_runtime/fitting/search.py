"""Find the top of the Kalman likelihood: climb, settle on bounds, and look further if need be."""

import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from pfsgd_runtime.fitting.likelihood import KalmanLikelihood, Point
from pfsgd_runtime.fitting.scoring import Top, maximise
from pfsgd_runtime.fitting.uncertainty import listed
from pfsgd_runtime.native import Floats

_AS_GOOD = 1e-5  # of log-likelihood
_ROUGH = 1e-2  # the tolerance of a search that only looks for the right hill
_AS_HIGH, _FAR = 0.5, 5.0  # a rival is as likely as one standard error off, yet five away
_SHORT = 1000  # rows: too few for the residuals to be sure to show a wrong hill
_SHARES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
_OTHER_STARTS = 6
# Residuals are suspect if they are this far from white noise, and chance cannot explain it.
_CORRELATED, _TOO_LARGE, _SIGNIFICANT = 0.3, 2.0, 4.0


def search(
    likelihood: KalmanLikelihood,
    start: Point,
    random: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[Top, list[Floats]]:
    """The top, and any other places found that are about as high."""
    best = maximise(likelihood, start, lambda done: report(done / 2))
    hills = [best.point]
    if _may_be_local(likelihood, best):
        for z in _other_hills(likelihood, start.z, random):
            hills.append(likelihood(z))
            report(0.5 + 0.5 * len(hills) / (_OTHER_STARTS + 3))
            if hills[-1].value > best.point.value + _ROUGH:
                best = maximise(likelihood, hills[-1])
    best = _on_bounds(likelihood, _signs_kept(likelihood, best))
    if likelihood.checks or likelihood.free.allows(best.point.z):
        return best, [hill.z for hill in hills if hill.value > best.point.value - _AS_HIGH]
    likelihood.checks = True  # it ended on a value such as a negative spread
    return search(likelihood, start, random, report)


def _may_be_local(likelihood: KalmanLikelihood, top: Top) -> bool:
    """With no process noise to draw it back to the data, a path fits in many wrong ways."""
    linear, rows = likelihood.linear, sum(len(r.t) for log in likelihood.logs for r in log)
    if linear.exact and (top.status != "converged" or (not linear.uncertain and rows < _SHORT)):
        return True
    return bool(misfits(likelihood, top.point.z))


def rivals(
    likelihood: KalmanLikelihood, z: Floats, errors: Floats, hills: list[Floats]
) -> list[str]:
    """A warning of another top that the standard errors would rule out. Signs do not count."""
    free = likelihood.free
    for hill in hills:
        values = free.values(hill)
        if (far := np.abs(np.abs(values) - np.abs(free.values(z))) > _FAR * errors).any():
            # A rate too fast for the integrator can mimic a slow one.
            if (finer := likelihood.refined()) and finer(hill).value < finer(z).value - _FAR:
                continue
            others = ", ".join(f"{free.names[k]} = {values[k]:.4g}" for k in np.flatnonzero(far))
            warning = (
                f"the data cannot tell these estimates from quite different ones, {others}; "
                "set bounds that rule out the wrong ones"
            )
            return [warning]
    return []


def _other_hills(
    likelihood: KalmanLikelihood, start: Floats, random: np.random.Generator
) -> Iterator[Floats]:
    """A wrong frequency nearly fits a short log, so one search lengthens the log by steps."""
    z = start
    for share in _SHARES:
        z = _rough_top(_first_part(likelihood, share), z)
    yield z
    for _ in range(_OTHER_STARTS):
        yield _rough_top(likelihood, start + random.standard_normal(len(start)))


def _rough_top(likelihood: KalmanLikelihood, z: Floats) -> Floats:
    point = likelihood(z)
    return maximise(likelihood, point, tolerance=_ROUGH).point.z if point.value > -math.inf else z


def _first_part(likelihood: KalmanLikelihood, share: float) -> KalmanLikelihood:
    """Of each log, though never so little that the parameters could fit it exactly."""
    part = copy.copy(likelihood)
    part.pieces = []
    for log in likelihood.pieces:
        rows = sum(np.count_nonzero(pieces.left == 0) for _, pieces in log)
        wanted, kept = max(int(share * rows), 3 * len(likelihood.free.names)), []
        for stretch, pieces in log:
            y = stretch.y.copy()
            y[pieces.rows[0] + wanted :] = np.nan
            kept.append((stretch._replace(y=y), pieces))
            if (wanted := wanted - int((pieces.left == 0).sum())) <= 0:
                break
        part.pieces.append(kept)
    return part


def _signs_kept(likelihood: KalmanLikelihood, top: Top) -> Top:
    """A noise level with no bound fits as well with either sign. It keeps that of its start."""
    free = likelihood.free
    for k in np.flatnonzero(
        ~free.has_low & ~free.has_high & (top.point.z * (free.start + 1e-300) < 0)
    ):
        turned = likelihood(np.where(np.arange(len(free.start)) == k, -top.point.z, top.point.z))
        if turned.value > top.point.value - _AS_GOOD:
            top = top._replace(point=turned)
    return top


def _on_bounds(likelihood: KalmanLikelihood, top: Top) -> Top:
    """A coordinate only ever nears a bound. Put it there if that fits as well as any value."""
    free = likelihood.free
    for k in np.flatnonzero(free.has_low | free.has_high).tolist():
        point = top.point
        if not 0 < point.information[k, k] < 1:  # the bound is over a standard error away
            continue
        z = free.on_nearer_bound(k, point.z, likelihood.linear.spreads)
        there = likelihood(z)
        if there.value > point.value - _AS_GOOD and likelihood.free.allows(z):
            settled = maximise(likelihood, there)
            top = settled._replace(iterations=top.iterations + settled.iterations)
    return top


def misfits(likelihood: KalmanLikelihood, z: Floats) -> list[str]:
    """Warnings of residuals that the model says cannot happen."""
    model = likelihood.free.model
    correlated, large = [], []
    with np.errstate(all="ignore"):
        scaled = np.concatenate([log.residuals / log.spreads for log in likelihood.innovations(z)])
    for name, column in zip(model.observations, scaled.T, strict=True):
        column = column[np.isfinite(column)]
        if len(column) < 2 or not column.any():
            continue
        chance, held = _SIGNIFICANT / math.sqrt(len(column)), np.clip(column, -3, 3)
        if abs(held[1:] @ held[:-1]) > max(_CORRELATED, chance) * (held @ held):
            correlated.append(name)
        elif np.median(np.abs(column)) / 0.6745 > max(_TOO_LARGE, 1 + chance):
            large.append(name)
    return [
        f"the residuals of {listed(names)} {fault}, so the standard errors are too small; {fix}"
        for names, fault, fix in (
            (
                correlated,
                "follow a pattern in time",
                "the model lacks a term or a process noise, or needs a better start",
            ),
            (large, "are far larger than the model's noise", "free the noise levels too"),
        )
        if names
    ]
