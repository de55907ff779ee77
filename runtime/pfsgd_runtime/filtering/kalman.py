"""The Kalman filter's log-likelihood, with its derivatives by sixteen parameters at a time.

    predict   m <- F(m),  P <- A P A' + Q
    update    v = y - g(m),  s = h P h' + r,  k = P h' / s,  m <- m + k v,  P <- P - k s k'

The readings of a row are taken one at a time, so a missing one is just left out, and each adds
-(log(2 pi s) + v^2/s)/2 (Durbin and Koopman, Time Series Analysis by State Space Methods, 6.4). On
a nonlinear model this is the extended filter. A reading of states that are known for certain adds
its own log density, whatever its family.

Every number has a tangent, whose lanes are its derivatives by different parameters. The compiler
writes a module with three kernels, which set out[k, 0] to a value and out[k, 1] to its tangent.
X[j] holds state j likewise, and U[0] holds the controls and then the parameters' tangents.

    start   the means, then the entries of P
    step    F, then the entries of A and of Q
    sense   v, r and a log density for each sensor, then the entries of h and of the covariance of
            correlated sensor noises, which for one row become further states

Its STRUCTURE says where the entries lie. Of a symmetric matrix they are the lower triangle.
"""

import functools
import linecache
import math
import types
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.maths import log
from pfsgd_runtime.native import (
    LANES,
    Floats,
    Integers,
    LaneRows,
    Struct,
    as_floats,
    jit,
    lane_rows,
    splat,
    sqrt,
)
from pfsgd_runtime.native.kernels import BlockKernel, LikelihoodKernel
from pfsgd_runtime.native.sources import digest

_PER_SENSOR = 3


class Linearisation(NamedTuple):
    """A module that the compiler wrote for some free parameters."""

    module: Any
    uncertain: Sequence[int]  # the states that have a row of P
    start: Sequence[tuple[int, int]]
    transition: Sequence[tuple[int, int]]
    added: Sequence[tuple[int, int]]
    observation: Sequence[tuple[int, int]]  # by sensor and row of P, in order
    shared: Sequence[tuple[int, int]]
    certain: Sequence[bool]  # for each sensor: it reads nothing uncertain
    logarithmic: Sequence[bool]  # for each sensor: v compares the logarithm of its reading
    spreads: Sequence[int]  # the free parameters that no sensor allows to be zero
    exact: bool  # the filter's likelihood is the model's own


@functools.lru_cache(maxsize=64)
def load_linearisation(source: str) -> Linearisation:
    module = types.ModuleType("pfsgd_sensitivities")
    filename = f"<pfsgd {digest(source)[:12]}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), module.__dict__)
    return Linearisation(module, **module.STRUCTURE)


class Duals(Struct):
    """An array of numbers, and of their tangents."""

    value: Floats
    tangent: LaneRows

    def __init__(self, *shape: int) -> None:
        super().__init__(value=np.zeros(shape), tangent=lane_rows(*shape))


class Entries(Struct):
    """Where a kernel puts a sparse matrix, and the row and column of each entry."""

    out: LaneRows
    count: int
    places: Integers

    def __init__(self, out: LaneRows, places: Sequence[tuple[int, int]]) -> None:
        indices = np.array(places, np.int64).reshape(-1, 2)
        super().__init__(out=out, count=len(places), places=indices)


class Kalman(Struct):
    """A filter that follows one log, piece by piece, as `logs.pieces` cuts it."""

    start: BlockKernel
    step: BlockKernel
    sense: LikelihoodKernel
    states: int
    controls: int
    sensors: int
    random: int  # the uncertain states
    size: int  # of P: those, and then the correlated sensor noises
    substeps: int
    is_discrete: bool
    uncertain: Integers
    certain: Integers
    started: LaneRows
    stepped: LaneRows
    sensed: LaneRows
    initial: Entries
    transition: Entries
    added: Entries
    observation: Entries
    shared: Entries

    U: LaneRows
    X: LaneRows
    covariance: Duals
    product: Duals
    column: Duals  # P h'
    correction: Duals  # of the mean, by this row's readings so far
    total: Duals  # the log-likelihood

    # Of the pieces in hand. The outputs have a row for each of their rows, and NaN if unread.
    P: Floats
    T: Floats
    sensor_T: Floats
    rows: Integers
    left: Integers
    dt: Floats
    y: Floats
    u: Floats
    residuals: Floats
    variances: Floats
    scores: LaneRows  # two for each reading, whose outer products add up to Fisher's information

    def __init__(self, linear: Linearisation, sizes: Mapping[str, Any], seeds: Floats) -> None:
        """`seeds[k]` is the tangent of free parameter k."""
        n, sensors, module = sizes["states"], len(linear.certain), linear.module
        size = max([len(linear.uncertain), *(row + 1 for row, _ in linear.shared)])
        started = lane_rows(n + len(linear.start), 2)
        stepped = lane_rows(n + len(linear.transition) + len(linear.added), 2)
        first = _PER_SENSOR * sensors
        sensed = lane_rows(first + len(linear.observation) + len(linear.shared), 2)
        held = lane_rows(1, sizes["controls"] + len(seeds))
        held[0, sizes["controls"] :] = seeds
        super().__init__(
            **sizes,
            start=module.start,
            step=module.step,
            sense=module.sense,
            sensors=sensors,
            random=len(linear.uncertain),
            size=size,
            uncertain=np.array(linear.uncertain, np.int64),
            certain=np.array(linear.certain, np.int64),
            started=started,
            stepped=stepped,
            sensed=sensed,
            initial=Entries(started[n:], linear.start),
            transition=Entries(stepped[n:], linear.transition),
            added=Entries(stepped[n + len(linear.transition) :], linear.added),
            observation=Entries(sensed[first:], linear.observation),
            shared=Entries(sensed[first + len(linear.observation) :], linear.shared),
            U=held,
            X=lane_rows(n, 2),
            covariance=Duals(size, size),
            product=Duals(size, size),
            column=Duals(size),
            correction=Duals(size),
            total=Duals(1),
        )


@jit
def _clear(duals: Duals, first: int, end: int) -> None:
    for k in range(first, end):
        duals.value[k], duals.tangent[k] = 0.0, splat(0.0)


@jit
def _add_entries(matrix: Duals, entries: Entries) -> None:
    for e in range(entries.count):
        i, j = entries.places[e, 0], entries.places[e, 1]
        matrix.value[i, j] += as_floats(entries.out)[2 * e, 0]
        matrix.tangent[i, j] += entries.out[e, 1]
        matrix.value[j, i], matrix.tangent[j, i] = matrix.value[i, j], matrix.tangent[i, j]


@jit
def _take_means(kalman: Kalman, out: LaneRows) -> None:
    for k in range(2 * kalman.states):
        kalman.X[k] = out[k]


@jit
def _predict(kalman: Kalman) -> None:
    A, P, W, n = kalman.transition, kalman.covariance, kalman.product, kalman.random
    _take_means(kalman, kalman.stepped)
    _clear(W, 0, n * kalman.size)
    for e in range(A.count):  # W = A P
        i, j, a, da = A.places[e, 0], A.places[e, 1], as_floats(A.out)[2 * e, 0], A.out[e, 1]
        for c in range(n):
            W.value[i, c] += a * P.value[j, c]
            W.tangent[i, c] += a * P.tangent[j, c] + da * P.value[j, c]
    _clear(P, 0, kalman.size * kalman.size)
    for e in range(A.count):  # P = A W'
        i, j, a, da = A.places[e, 0], A.places[e, 1], as_floats(A.out)[2 * e, 0], A.out[e, 1]
        for c in range(i + 1):
            P.value[i, c] += a * W.value[c, j]
            P.tangent[i, c] += a * W.tangent[c, j] + da * W.value[c, j]
    for i in range(n):
        for c in range(i):
            P.value[c, i], P.tangent[c, i] = P.value[i, c], P.tangent[i, c]
    _add_entries(P, kalman.added)


@jit
def _mend_rounding(kalman: Kalman, first: int, end: int, r: float, s: float) -> None:
    """Joseph's form, as a term that would be zero: a vague prior would swamp a fine sensor."""
    h, P, column, excess = (
        kalman.observation,
        kalman.covariance.value,
        kalman.column,
        kalman.product,
    )
    for i in range(kalman.size):
        excess.value[i] = -r * column.value[i] / s
        for e in range(first, end):
            excess.value[i] += P[i, h.places[e, 1]] * as_floats(h.out)[2 * e, 0]
    for i in range(kalman.size):
        for j in range(i + 1):
            P[i, j] -= (excess.value[i] * column.value[j] + excess.value[j] * column.value[i]) / (
                2 * s
            )
            P[j, i] = P[i, j]


@jit
def _read(kalman: Kalman, sensor: int, first: int, end: int, row: int) -> None:
    """Take one reading, whose h has the entries from `first` to `end`."""
    h, P, column, shift = kalman.observation, kalman.covariance, kalman.column, kalman.correction
    out, size = kalman.sensed[_PER_SENSOR * sensor :], kalman.size
    v, dv, r, ds = as_floats(out)[0, 0], out[0, 1], as_floats(out)[2, 0], out[1, 1]
    s = r
    _clear(column, 0, size)
    for e in range(first, end):
        j, a, da = h.places[e, 1], as_floats(h.out)[2 * e, 0], h.out[e, 1]
        v, dv = v - a * shift.value[j], dv - a * shift.tangent[j] - da * shift.value[j]
        for c in range(size):
            column.value[c] += a * P.value[j, c]
            column.tangent[c] += a * P.tangent[j, c] + da * P.value[j, c]
    for e in range(first, end):
        j, a, da = h.places[e, 1], as_floats(h.out)[2 * e, 0], h.out[e, 1]
        s, ds = s + a * column.value[j], ds + a * column.tangent[j] + da * column.value[j]

    kalman.residuals[row, sensor], kalman.variances[row, sensor] = v, s
    kalman.scores[row, 2 * sensor] = dv / sqrt(splat(s))
    kalman.scores[row, 2 * sensor + 1] = ds * (math.sqrt(0.5) / s)
    kalman.total.value[0] += as_floats(out)[4, 0]
    kalman.total.tangent[0] += out[2, 1]
    if kalman.certain[sensor]:
        return
    kalman.product.tangent[0] = log(splat(math.tau * s))
    kalman.total.value[0] -= 0.5 * (as_floats(kalman.product.tangent)[0, 0] + v * v / s)
    kalman.total.tangent[0] -= dv * (v / s) + ds * (0.5 * (1 - v * v / s) / s)
    for i in range(size):
        k = column.value[i] / s
        dk = (column.tangent[i] - k * ds) * (1 / s)
        shift.value[i] += k * v
        shift.tangent[i] += k * dv + dk * v
        for j in range(i + 1):
            P.value[i, j] -= k * column.value[j]
            P.tangent[i, j] -= k * column.tangent[j] + dk * column.value[j]
            P.value[j, i], P.tangent[j, i] = P.value[i, j], P.tangent[i, j]
    _mend_rounding(kalman, first, end, r, s)


@jit
def _update(kalman: Kalman, row: int) -> None:
    h, P, shift, end = kalman.observation, kalman.covariance, kalman.correction, 0
    for i in range(kalman.random, kalman.size):  # a repeated time has no step to clear these
        for j in range(kalman.size):
            P.value[i, j] = P.value[j, i] = 0.0
            P.tangent[i, j] = P.tangent[j, i] = splat(0.0)
    _add_entries(P, kalman.shared)
    _clear(shift, 0, kalman.size)
    for sensor in range(kalman.sensors):
        first = end
        while end < h.count and h.places[end, 0] == sensor:
            end += 1
        if kalman.y[row, sensor] == kalman.y[row, sensor]:
            _read(kalman, sensor, first, end, row - kalman.rows[0])
    for i in range(kalman.random):
        kalman.X[kalman.uncertain[i], 0] += shift.value[i]
        kalman.X[kalman.uncertain[i], 1] += shift.tangent[i]


@jit
def filter_pieces(kalman: Kalman, pieces: int, is_first: bool) -> None:
    """Add the pieces in hand to the log-likelihood. A log's first pieces start it again."""
    P, U, X = kalman.P, kalman.U, kalman.X
    if is_first:
        kalman.start(1, P, kalman.T, U, X, kalman.started)
        _take_means(kalman, kalman.started)
        _clear(kalman.covariance, 0, kalman.size * kalman.size)
        _add_entries(kalman.covariance, kalman.initial)
        _clear(kalman.total, 0, 1)
    for piece in range(pieces):
        row = kalman.rows[piece]
        for j in range(kalman.controls):
            U[0, j] = splat(kalman.u[row, j])
        if kalman.dt[piece] > 0 or not kalman.is_discrete:
            for substep in range(piece * kalman.substeps, (piece + 1) * kalman.substeps):
                kalman.step(1, P, kalman.T[substep:], U, X, kalman.stepped)
                _predict(kalman)
        if not kalman.left[piece]:
            kalman.sense(1, P, kalman.sensor_T[piece:], U, X, kalman.y[row:], kalman.sensed)
            _update(kalman, row)


def seeds_for(count: int) -> list[Floats]:
    """The tangents of so many parameters, for each pass over a log."""
    return [np.eye(count, LANES, -first) for first in range(0, count, LANES)]
