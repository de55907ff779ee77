"""The relations' exact quantiles, over so many paths that a set number fall beyond each.

The paths come in batches, and only each relation's worst values are kept.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.native import LANES, Floats
from pfsgd_runtime.planners.constrained.form import Form
from pfsgd_runtime.planners.constrained.quantiles import MEAN, Sample, run_sample

BATCH_BLOCKS = 128
LEAST_RISK = 1e-4  # which takes millions of paths
_SLACK = 0.02  # of the risk, by which a plan may exceed it; or of the deviation, for a mean


class Calibration(NamedTuple):
    """Arrays are [step, relation]."""

    values: Floats  # quantiles, or means
    slack: Floats  # how far above zero a value may be
    chances: Floats  # of holding
    costs: Floats  # the mean of each batch


def probabilities_of(form: Form) -> Floats:
    """For each relation: its probability, or `MEAN`."""
    for name, probability in zip(form.names, form.probabilities, strict=True):
        if min(probability, 1.0 - probability) < 0.999 * LEAST_RISK:
            raise InputError(
                f"constraint {name!r} has probability {probability:.12g}, which takes too many "
                f"paths; the limit is {1 - LEAST_RISK:g}, so add a margin to the constraint instead"
            )
    return np.where(form.is_equality | form.is_hard, MEAN, form.probabilities)


def risks_of(probabilities: Floats) -> Floats:
    """The share of paths on the nearer side of each quantile."""
    return np.where(probabilities == MEAN, 0.5, np.minimum(probabilities, 1.0 - probabilities))


def calibrate(
    sample: Sample,
    draw: Callable[[int], None],
    probabilities: Floats,
    paths: Floats,
    allowed: Floats,
) -> Calibration | None:
    """Over at least `paths` for each relation. `draw` makes a batch, given its number.

    Returns None if a controller's time runs out first.
    """
    rows, size = sample.paths.steps + 1, LANES * sample.paths.blocks
    batches = np.ceil(paths / size).astype(int)
    beyond = (1.0 - probabilities) * batches * size
    found, slack, chances = np.zeros((3, rows, sample.count))
    tails, costs = [np.empty((rows, 0))] * sample.count, np.zeros(batches.max(initial=1))
    for batch in range(len(costs)):
        if sample.paths.host.late:
            return None
        draw(batch)
        costs[batch] = run_sample(sample)
        for k in np.flatnonzero(batches > batch):
            values = sample.values[k : rows * sample.count : sample.count].reshape(rows, -1)
            if probabilities[k] == MEAN:
                found[:, k] += values.mean(axis=1) / batches[k]
                slack[:, k] += _SLACK * values.std(axis=1) / batches[k]
                continue
            chances[:, k] += np.count_nonzero(values <= allowed[k], axis=1) / (batches[k] * size)
            values = np.concatenate([tails[k], values], axis=1)
            kept = min(math.ceil((1.0 + _SLACK) * beyond[k]) + 1, values.shape[1])
            values.partition(-kept, axis=1)  # NaN counts as the worst
            tails[k] = values[:, -kept:]
    for k in np.flatnonzero(probabilities != MEAN):
        tail = np.sort(tails[k], axis=1)
        found[:, k] = tail[:, -1 - min(int(beyond[k]), tail.shape[1] - 1)]
        slack[:, k] = found[:, k] - tail[:, 0]
    return Calibration(found, np.where(np.isfinite(slack), slack, 0.0), chances, costs)
