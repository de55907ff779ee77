"""Maximise a likelihood by Fisher's scoring, and finish by Newton's method.

Each step maximises g's - s'(C + damping diag(C))s/2 within a box, and the damping follows how well
that predicted the gain (Madsen, Nielsen and Tingleff, Methods for Non-Linear Least Squares
Problems, 3.2). C is Fisher's information, which is never indefinite and makes the steps the same
in any units. Near the top, where it converges only linearly, the observed information takes over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.fitting.likelihood import Point
from pfsgd_runtime.native import Floats

Likelihood = Callable[[Floats], Point]

TOLERANCE = 1e-7  # a gain so small moves an estimate by under a thousandth of its standard error
_NEAR = 0.02  # from this predicted gain on, which is 0.2 standard errors, Newton's method is safe
_STILL_GOOD = 0.1  # a Hessian that predicted the gain this well serves for the next step too
_SETTLED = 1e-3  # a gain that rounding or a kink may keep out of reach, and that nobody would miss
_LONGEST_STEP = 1.5  # in any coordinate: a factor of 4.5
_MOST_DAMPING = 1e10
_RIDGE = 1e-12  # of the diagonal, so that parameters with the same effect have a step at all
_DIFFERENCE = 1e-4  # of a standard error, for the Hessian
MOST_ITERATIONS = 300


class Top(NamedTuple):
    point: Point
    status: str
    iterations: int


def maximise(
    likelihood: Likelihood,
    point: Point,
    report: Callable[[float], None] = lambda _: None,
    tolerance: float = TOLERANCE,
) -> Top:
    """Climb from a point. Coordinates that are infinite, and so on a bound, stay there."""
    damping, growth, first_gain = 0.0, 2.0, None
    curvature = newton = None
    for iteration in range(MOST_ITERATIONS):
        if curvature is None:
            curvature = point.information
            step, gain = _step(point, curvature, 0.0)
            if tolerance < gain < _NEAR:
                curvature = newton = (
                    _newton_curvature(likelihood, point) if newton is None else newton
                )
                step, gain = _step(point, curvature, 0.0)
            if gain <= tolerance:
                return Top(point, "converged", iteration)
            first_gain = first_gain or gain
            report(max(math.log(first_gain / gain) / math.log(first_gain / tolerance), 0))
        damped, predicted = _step(point, curvature, damping) if damping else (step, gain)
        trial = likelihood(point.z + damped)
        if trial.value > point.value:
            agreement = (trial.value - point.value) / predicted if predicted > 0 else 1.0
            damping = max(damping, 1e-3 * (agreement < 0.25)) * max(
                0.1, 1 - (2 * min(agreement, 1) - 1) ** 3
            )
            point, growth, curvature = trial, 2.0, None
            if abs(agreement - 1) > _STILL_GOOD or predicted > _NEAR:
                newton = None
        elif damping > _MOST_DAMPING or predicted < tolerance:
            return Top(point, "converged" if gain < _SETTLED else "stalled", iteration)
        else:
            damping, growth = max(damping * growth, 1e-3), 2 * growth
    return Top(point, "iteration_limit", MOST_ITERATIONS)


def _step(point: Point, curvature: Floats, damping: float) -> tuple[Floats, float]:
    """The step, and the gain that the undamped quadratic predicts for it."""
    scales = np.sqrt(np.diag(curvature))
    moving = scales > 0
    scales, step = scales[moving], np.zeros(len(moving))
    matrix = curvature[np.ix_(moving, moving)] / np.outer(scales, scales)
    matrix += (damping + _RIDGE) * np.eye(len(scales))
    # Damping alone would not shorten the step of a parameter that has little effect here.
    reach = scales * _LONGEST_STEP / (1 + damping) ** 0.5
    step[moving] = _within_box(matrix, point.gradient[moving] / scales, reach) / scales
    return step, float(step @ (point.gradient - curvature @ step / 2))


def _within_box(matrix: Floats, slope: Floats, reach: Floats) -> Floats:
    """Maximise slope's - s'(matrix)s/2 with no |s| above `reach`."""
    step = np.asarray(np.linalg.solve(matrix, slope), np.float64)
    if (np.abs(step) <= reach).all():
        return step
    from scipy.optimize import lsq_linear

    sizes, axes = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(sizes, _RIDGE))
    system, target = roots[:, None] * axes.T, axes.T @ slope / roots
    found = lsq_linear(
        system, target, (-reach, reach), "bvls", tol=1e-300, max_iter=10 * len(slope)
    )
    return np.asarray(found.x)


def observed_information(likelihood: Likelihood, point: Point) -> Floats:
    """Minus the Hessian, by differences of the exact gradient."""
    rows = np.zeros_like(point.information)
    for k in np.flatnonzero(sizes := np.diag(point.information)):
        step = _DIFFERENCE * min(sizes[k] ** -0.5, 1.0)
        beside = likelihood(point.z + step * (np.arange(len(rows)) == k))
        is_defined = math.isfinite(beside.value)
        rows[k] = (point.gradient - beside.gradient) / step if is_defined else point.information[k]
    return (rows + rows.T) / 2


def _newton_curvature(likelihood: Likelihood, point: Point) -> Floats:
    """The observed information, with the sign turned in any direction where it curves upward."""
    observed = observed_information(likelihood, point)
    scales = np.sqrt(np.maximum(np.abs(np.diag(observed)), np.diag(point.information)))
    outer = np.outer(scales, scales)
    sizes, axes = np.linalg.eigh(np.divide(observed, outer, np.zeros_like(outer), where=outer > 0))
    return np.asarray((axes * np.abs(sizes)) @ axes.T * outer)
