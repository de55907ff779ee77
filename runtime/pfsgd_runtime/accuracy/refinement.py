"""Estimate the integrator's error along a trajectory, by taking each step again in finer ones.

With F the model's step and R the refined one, under the same control and Brownian path:

    d_i     = R(x_i) - F(x_i)                                  the local error
    e_{i+1} = d_i + retention * limited(R(x_i + e_i) - R(x_i))    the global error

This is the estimate by step doubling, carried along by the flow (Hairer, Norsett and Wanner,
Solving Ordinary Differential Equations I, II.3 and II.4). `limited` lets the flow turn and shrink
an error but not grow it: an unstable plant magnifies any error, but a plan or a loop on the finer
grid would correct that at no cost. That hides a small error from which the answer itself runs away,
so the controls are also replayed on both grids with no correction, to compare how far each goes.

The 16 lanes are 8 mirrored pairs of Brownian paths. The work is at most 15 passes over them,
through a kernel that the caller has already compiled.
"""

import math
from typing import Any

import numpy as np

from pfsgd_runtime.contract import RESTART
from pfsgd_runtime.filtering.prior import Prior, draw_initial
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import (
    LANES,
    Floats,
    LaneRows,
    Lanes,
    Struct,
    count_lanes,
    is_finite,
    jit,
    lane_rows,
    largest,
    smallest,
    splat,
    sqrt,
    total,
    where,
)
from pfsgd_runtime.native.kernels import BlockKernel, PathKernel
from pfsgd_runtime.randomness import STREAM_ROWS, fill_antithetic, seed_lanes

FACTOR = 4  # it shows three quarters of Euler's error, and nearly all of a higher order's
_SCAN = 2**14  # times at which the terms of time are searched for pulses: about a millisecond
_UNSEEN = 0.25  # of a term's variation; sampling a resolved term misses far less of its integral
_ROUNDING = 1e-9  # of a state's size: a range below this is no movement
_KEY = 0  # the check always draws the same paths, so it never changes a result's random numbers

# The columns of `tally`, which has a row for each state. The first three are pairs: the least and
# greatest value in the answer and in each replay. Then the largest global error and its time. Last,
# summed over known states, the squared local error, spread, and distance from the prediction.
ANSWER, COARSE, FINE = 0, 2, 4
PEAK, PEAK_TIME, LOCAL, SPREAD, SURPRISE = range(6, 11)


class Refinement(Struct):
    """`load` tabulates intervals of time, and `walk` adds a trajectory over them to the tallies."""

    states: int
    controls: int
    noises: int
    substeps: int
    factor: int
    retention: float
    has_cost: bool
    forward: PathKernel
    advance: BlockKernel
    P: Floats
    coarse_T: Floats
    fine_T: Floats
    t: Floats  # where each interval starts
    dt: Floats
    prior: Prior
    stream: LaneRows

    # The trajectory: an interval's control, and the state and its spread at the end. A NaN state
    # is not known, and there each lane carries on along its own path.
    u: Floats
    ends: Floats
    spreads: Floats

    U: LaneRows  # the kernels' arrays, for one interval
    X: LaneRows
    kept: LaneRows
    J: LaneRows
    coarse_dW: LaneRows
    fine_dW: LaneRows
    x: LaneRows  # [state], as are the rest
    replayed_coarse: LaneRows
    replayed_fine: LaneRows
    start: LaneRows
    error: LaneRows
    coarse: LaneRows
    fine: LaneRows

    tally: Floats
    known: int
    cost_size: float  # the integral of the running cost's absolute value
    cost_error: float
    failed_at: float  # the first time at which only the refined step has no value

    def __init__(self, model: Model, kernel: str, retention: float) -> None:
        """`kernel` is `forward`, or `advance` to leave the cost out."""
        states = len(model.states)
        super().__init__(
            states=states,
            controls=len(model.controls),
            noises=len(model.noises),
            retention=retention,
            has_cost=kernel == "forward",
            prior=Prior(model),
            stream=lane_rows(STREAM_ROWS),
            J=lane_rows(1, 2),
            tally=np.zeros((states, SURPRISE + 1)),
            **{name: lane_rows(states) for name in ("x", "start", "error", "coarse", "fine")},
            replayed_coarse=lane_rows(states),
            replayed_fine=lane_rows(states),
            **{kernel: getattr(model._module, kernel)},
        )
        clear(self)

    def load(self, model: Model, t: Floats, dt: Floats, inputs: Any = None) -> None:
        """Intervals that start at `t` and last `dt`, with a log's inputs over each."""

        restarts = {RESTART + sensor for sensor in model._layout.resets.values()}

        def table(parts: int, restarting: bool = True) -> Floats:
            starts = t[:, None] + dt[:, None] * (np.arange(parts) / parts)
            held = inputs and {name: values.repeat(parts) for name, values in inputs.items()}
            for key in restarts & set(held or ()):  # only an interval's first part restarts
                held[key] = held[key] * (np.arange(starts.size) % parts == 0)
            if restarts and not restarting:
                held = (held or {}) | dict.fromkeys(restarts, np.zeros(starts.size))
            return model._time_table(starts.ravel(), (dt / parts).repeat(parts), held)

        densest = FACTOR**2
        while len(t) * model.substeps * densest * FACTOR <= _SCAN:
            densest *= FACTOR
        # A restart takes one integrator step however short that is, but it is no pulse.
        factor = _factor_that_resolves(table(model.substeps * densest, restarting=False), densest)
        self.P, self.t, self.dt = model._constants, t.copy(), dt.copy()
        # `forward` reads one more row, for a terminal cost that is not used here.
        tables = table(model.substeps), table(model.substeps * factor)
        self.coarse_T, self.fine_T = (np.concatenate([each, each[-1:]]) for each in tables)
        if (factor, model.substeps) != (self.factor, self.substeps):
            self.factor, self.substeps, rows = factor, model.substeps, factor * model.substeps
            self.U, self.X = lane_rows(rows, self.controls), lane_rows(rows + 1, self.states)
            self.kept = lane_rows(rows + 1, model._layout.kept)
            self.coarse_dW, self.fine_dW = (lane_rows(rows, self.noises) for _ in range(2))

    def start_at(self, state: Floats) -> None:
        self.x[:] = self.replayed_coarse[:] = self.replayed_fine[:] = state[:, None]
        self.error[:] = 0.0


def span(tally: list[float], pair: int) -> float:
    """The range that a row of the tally holds for `ANSWER`, `COARSE` or `FINE`."""
    low, high = tally[pair : pair + 2]
    return max(high - low, _ROUNDING * abs(low), _ROUNDING * abs(high))


def _factor_that_resolves(table: Floats, densest: int) -> int:
    """The least refinement that sees every pulse in a table with `densest` rows to a step."""
    factor = FACTOR
    with np.errstate(all="ignore"):
        for column in table.T:
            if (column == column[0]).all():
                continue
            # On the plateau between pulses, the median is the plateau's value.
            variation = abs(column - np.median(column[::densest])).sum() / densest
            by_step = column.reshape(-1, densest)
            means = by_step.mean(axis=1)
            while factor < densest:
                sampled = by_step[:, :: densest // factor].mean(axis=1)
                if not abs(sampled - means).sum() > _UNSEEN * variation:
                    break
                factor *= FACTOR
    return factor


@jit
def clear(check: Refinement) -> None:
    """Forget every trajectory, and start the next from the initial distribution."""
    check.known, check.cost_size, check.cost_error, check.failed_at = 0, 0.0, 0.0, math.inf
    draw_initial(check.prior, check.x, 1, _KEY)
    for j in range(check.states):
        check.error[j] = 0.0
        check.replayed_coarse[j] = check.replayed_fine[j] = check.x[j]
        for column in range(SURPRISE + 1):
            check.tally[j, column] = 0.0
        for pair in (ANSWER, COARSE, FINE):
            check.tally[j, pair], check.tally[j, pair + 1] = math.inf, -math.inf


@jit
def _draw(check: Refinement, interval: int) -> None:
    """One Brownian path on both grids."""
    rows, factor = check.substeps * check.factor, check.factor
    fill_antithetic(
        check.stream, check.fine_dW, rows * check.noises, math.sqrt(check.dt[interval] / rows)
    )
    for row in range(check.substeps):
        for k in range(check.noises):
            increment = splat(0.0)
            for part in range(factor):
                increment += check.fine_dW[row * factor + part, k]
            check.coarse_dW[row, k] = increment


@jit
def _step(check: Refinement, interval: int, is_fine: bool, x: LaneRows, out: LaneRows) -> Lanes:
    """Cross an interval from x under the control in `U`. Returns the running cost."""
    rows = check.substeps * (check.factor if is_fine else 1)
    T = (check.fine_T if is_fine else check.coarse_T)[interval * rows :]
    dW = check.fine_dW if is_fine else check.coarse_dW
    for j in range(check.states):
        check.X[0, j] = x[j]
    if check.has_cost:
        check.forward(rows, check.P, T, check.U, dW, check.X, check.kept, check.J)
    else:
        for row in range(rows):
            check.advance(1, check.P, T[row:], check.U, dW[row:], check.X)
    for j in range(check.states):
        out[j] = check.X[rows if check.has_cost else 0, j]
    return check.J[0]


@jit
def _widen(check: Refinement, pair: int, j: int, x: Lanes, spread: float) -> None:
    """A fine replay that fails on some path has no known range, so it is given an infinite one."""
    tally, counts = check.tally, is_finite(x)
    if count_lanes((x >= tally[j, pair] + spread) & (x <= tally[j, pair + 1] - spread)) == LANES:
        return
    low, high = smallest(where(counts, x, math.inf)), largest(where(counts, x, -math.inf))
    if pair == FINE and count_lanes(counts) < LANES:
        low, high = -math.inf, math.inf
    tally[j, pair] = min(tally[j, pair], low - spread)
    tally[j, pair + 1] = max(tally[j, pair + 1], high + spread)


@jit
def _relative_size(check: Refinement, error: LaneRows) -> Lanes:
    squares = splat(0.0)
    for j in range(check.states):
        width = check.tally[j, ANSWER + 1] - check.tally[j, ANSWER]
        if width > 0:
            share = error[j] * (1 / width)
            squares += share * share
    return sqrt(squares)


@jit
def _mean_square(values: Lanes) -> float:
    """A path that has left the model's domain counts as zero."""
    return total(where(is_finite(values), values * values, 0.0)) / LANES


@jit
def _compare(check: Refinement, interval: int, row: int, cost: Lanes) -> None:
    """Update the errors and tallies, given the coarse step's end and its cost."""
    tally, error, carried = check.tally, check.error, check.X
    change = _step(check, interval, True, check.x, check.fine) - cost
    check.cost_size += total(where(is_finite(change), abs(cost), 0.0)) / LANES
    check.cost_error += total(where(is_finite(change), change, 0.0)) / LANES

    for j in range(check.states):
        check.start[j] = check.x[j] + error[j]
    _step(check, interval, True, check.start, carried)
    coarse_sum, fine_sum = splat(0.0), splat(0.0)
    for j in range(check.states):
        carried[j] -= check.fine[j]
        coarse_sum, fine_sum = coarse_sum + check.coarse[j], fine_sum + check.fine[j]
    end = check.t[interval] + check.dt[interval]
    if count_lanes(is_finite(coarse_sum)) and not count_lanes(is_finite(fine_sum)):
        check.failed_at = min(check.failed_at, end)

    before, after = _relative_size(check, error), _relative_size(check, carried)
    kept = check.retention * where(after > before, before / after, 1.0)
    is_known = math.isfinite(check.ends[row, 0])
    check.known += is_known
    for j in range(check.states):
        local = check.fine[j] - check.coarse[j]
        summed = local + kept * carried[j]
        error[j] = where(is_finite(summed), summed, 0.0)
        size = math.sqrt(_mean_square(error[j]))
        if size > tally[j, PEAK]:
            tally[j, PEAK], tally[j, PEAK_TIME] = size, end
        if is_known:
            tally[j, LOCAL] += _mean_square(local)
            tally[j, SPREAD] += check.spreads[row, j] ** 2
            tally[j, SURPRISE] += _mean_square(check.ends[row, j] - check.coarse[j])


@jit
def _begin(check: Refinement, interval: int, row: int) -> None:
    """Set the control, and draw the interval's noise, which is the same in each pass."""
    if row == 0:
        seed_lanes(check.stream, int(np.float64(check.t[interval]).view(np.int64)))
    for k in range(check.substeps * check.factor):
        for j in range(check.controls):
            check.U[k, j] = check.u[row, j]
    _draw(check, interval)


@jit
def _find_ranges(check: Refinement, first: int, count: int) -> None:
    """A filter's estimates follow the readings, so its replays would say nothing."""
    coarse, fine = check.replayed_coarse, check.replayed_fine
    for row in range(-1, count):
        is_known = row >= 0 and math.isfinite(check.ends[row, 0])
        if check.has_cost and row >= 0:
            _begin(check, first + row, row)
            _step(check, first + row, False, coarse, coarse)
            _step(check, first + row, True, fine, fine)
        for j in range(check.states):
            if is_known:
                _widen(check, ANSWER, j, splat(check.ends[row, j]), check.spreads[row, j])
            elif check.has_cost or row < 0:
                _widen(check, ANSWER, j, check.x[j] if row < 0 else coarse[j], 0.0)
            if check.has_cost:
                _widen(check, COARSE, j, coarse[j], 0.0)
                _widen(check, FINE, j, fine[j], 0.0)


@jit
def walk(check: Refinement, first: int, count: int) -> None:
    """Follow the trajectory from `x` over `count` of the loaded intervals, from number `first`."""
    _find_ranges(check, first, count)
    for row in range(count):
        _begin(check, first + row, row)
        _compare(check, first + row, row, _step(check, first + row, False, check.x, check.coarse))
        is_known = math.isfinite(check.ends[row, 0])
        for j in range(check.states):
            check.x[j] = splat(check.ends[row, j]) if is_known else check.coarse[j]
            if not (is_known or check.has_cost):
                _widen(check, ANSWER, j, check.x[j], 0.0)
