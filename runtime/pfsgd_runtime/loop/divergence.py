"""Notice a loop that has lost its plant: a state that runs away, or a run that dwarfs the rest."""

from collections.abc import Sequence

import numpy as np

from pfsgd_runtime.native import Floats

_GROWTH = 100.0
_LEVELS = np.log(_GROWTH) * np.linspace(-1, 0, 5)  # four equal factors, up to the last value
_SLOWING = 1.25  # each takes at most this much longer than the last; for t^4 it is a third longer
_QUICKENING = 4.0  # the first takes at most this many times the last, unlike a late, sudden move
_HALFWAY = 0.25  # of the last value; halfway through that growth, an exponential is at a tenth
_FEWEST_STEPS = 4
_OUTLYING, _FEWEST_RUNS = 1000.0, 8  # interquartile ranges above the median, and runs to tell them
_REMEMBERED, _CHECK_EVERY = 512, 8  # steps of a controller

_ADVICE = (
    "Unless that is meant, the plant is lost: widen the bounds on the controls, measure what is "
    "unstable, or lengthen time.lookahead. Open-loop plans hold such a plant only with a short one."
)


def runaway(names: Sequence[str], series: Floats) -> list[str]:
    """A warning if a state of `series`, (times, states), ends in exponential growth."""
    sizes = abs(series)
    for j in np.flatnonzero((sizes[-1] > _GROWTH * sizes[0]) & (sizes[-1] >= sizes.max(axis=0))):
        start = int((sizes[:, j] * _GROWTH >= sizes[-1, j]).argmax())
        if sizes[(start + len(sizes)) // 2 - 1, j] > _HALFWAY * sizes[-1, j]:
            continue  # a quick test, which nearly every sound run ends at
        records = np.log(np.maximum.accumulate(sizes[:, j]) / sizes[-1, j] + 1e-300)
        spans = np.diff(np.interp(_LEVELS, records, np.arange(len(records))))
        is_steady = (spans[1:] <= _SLOWING * spans[:-1]).all()
        if is_steady and spans[0] <= _QUICKENING * spans[-1] and spans.sum() >= _FEWEST_STEPS:
            growth = (
                f"grew a hundredfold in the last {spans.sum():.0f} steps, to {series[-1, j]:.3g}"
            )
            return [f"the loop diverges: {names[int(j)]} {growth}. {_ADVICE}"]
    return []


def outlying(numbers: Sequence[int], costs: Floats) -> list[str]:
    """A warning if the mean cost is mostly that of a few runs, far beyond the others."""
    if len(costs) < _FEWEST_RUNS:
        return []
    low, median, high = np.percentile(costs, [25, 50, 75])
    is_lost = costs - median > _OUTLYING * (high - low)
    if not (high > low and is_lost.any() and costs.mean() - median > high - low):
        return []
    worst = int(costs.argmax())
    text = (
        f"the loop diverged in {is_lost.sum()} of {len(costs)} runs, and the mean cost rests on "
        f"them: run {numbers[worst]} costs {costs[worst]:.3g}, and the median is {median:.3g}"
    )
    return [f"{text}. {_ADVICE}"]


class Watch:
    """Follows a controller's estimates, and warns once for each runaway."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.has_warned = names, False
        self.means, self.count = np.zeros((_REMEMBERED, len(names))), 0  # the rows form a ring

    def warnings(self, step: int, mean: Floats) -> list[str]:
        before = self.means[(self.count - 1) % _REMEMBERED]
        self.means[self.count % _REMEMBERED], self.count = mean, self.count + 1
        if step % _CHECK_EVERY or (self.has_warned and abs(mean).sum() > abs(before).sum()):
            return []
        rows = np.arange(max(self.count - _REMEMBERED, 0), self.count) % _REMEMBERED
        # Most of the time nothing has grown, which two rows are enough to show.
        has_grown = (abs(mean) > _GROWTH * abs(self.means[rows[0]])).any()
        found = runaway(self.names, self.means[rows]) if has_grown else []
        self.has_warned = bool(found)
        return found
