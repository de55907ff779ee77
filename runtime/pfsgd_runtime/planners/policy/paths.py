"""`PolicyPaths`: a fixed sample of paths, on which a policy has an exact cost and gradient.

Each path carries a true state x and an estimate m, and draws its own readings:

    u_i     = clip(k_i + K_i (m_i - r_i))
    x_{i+1} = step(x_i, u_i, dW_i)              m'_{i+1} = step(m_i, u_i, 0)
    m_{i+1} = m'_{i+1} + c_i + L_i (g(x_{i+1}) + s(x_{i+1}) e_i - g(m'_{i+1}))

Here g and s are the location and the spread of the sensors, and e is standard normal. The cost is
charged on x. This is again a controlled process, so one adjoint pass gives the gradient by k and K.
The reference r, the Kalman gains L and the offsets c are held fixed; `ensemble` sets them.

Blocks are summed in chunks that do not depend on the thread count, so neither does the result.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pfsgd_runtime.filtering.periods import periods_of
from pfsgd_runtime.native import (
    APART,
    LANES,
    Floats,
    Host,
    LaneRows,
    Lanes,
    Struct,
    as_floats,
    clip,
    is_finite,
    jit,
    lane_rows,
    multiply_add,
    shared_out,
    splat,
    total,
    where,
)
from pfsgd_runtime.randomness import STREAM_ROWS, fill_antithetic, seed_lanes, stream_key
from pfsgd_runtime.settings import check_memory
from pfsgd_runtime.system import System

CHUNKS = 16  # their gradients are independent, and so also measure the sampling error
ESTIMATE_KERNELS = ("predict", "predict_adjoint", "innovations", "innovations_adjoint")

Rows: TypeAlias = LaneRows


class Policy(Struct):
    """Row i * controls + j of `terms` is that of K_i for control j, and then its k_i."""

    terms: Floats
    reference: Floats  # [step, state], r
    kalman: Floats  # [step * states + j]: a row of L, and then c

    def __init__(self, system: System, steps: int) -> None:
        super().__init__(
            terms=np.zeros((steps * system.controls, system.states + 1)),
            reference=np.zeros((steps, system.states)),
            kalman=np.zeros((steps * system.states, system.measurements + 1)),
        )


class PolicyPaths(Struct):
    """Set `row`, `step`, `steps`, `blocks` and `starts`, and then call `draw_noise`.

    A block's history has `substeps + 1` rows for each step. The last row of a step holds the state
    and the estimate before the readings, and the controls before they are clipped.
    """

    system: System
    host: Host
    policy: Policy
    sees_state: bool  # the estimate is the true state
    row: int  # where the plan starts in the system's tables, in control steps
    step: int  # the same in the model's own steps, which say when a sensor is read
    steps: int
    blocks: int
    starts: LaneRows  # [block, state]
    rivals: LaneRows  # this and the next are scratch for choosing them
    excess: Floats
    periods: Floats  # [state]: that of an angle, or zero
    centre: Floats  # the belief's mean, where every estimate starts
    dW: LaneRows  # [block and integrator step, noise]
    draws: LaneRows  # [block and step, sensor], e
    stream: LaneRows
    rows: int  # between the histories of two threads
    X: LaneRows
    M: LaneRows
    U: LaneRows
    kept: LaneRows
    estimate_kept: LaneRows
    J: LaneRows  # this and the next four are a thread's scratch, from the first row of its history
    readings: LaneRows
    G: LaneRows
    pulls: LaneRows
    Y: LaneRows
    has_seeds: bool  # the adjoint gains these terms, of costs that the caller adds
    state_seeds: LaneRows  # [block * steps + i], by x_{i+1}
    control_seeds: LaneRows  # [block * steps + i], by u_i
    costs: LaneRows  # [block], from the last evaluation
    by_feedforward: bool  # which gradients an evaluation finds
    by_gains: bool
    sums: Floats  # [chunk]: its sum over paths of the gradient, laid out as `Policy.terms`
    path_steps: int  # work so far
    predict: Callable[[int, Floats, Floats, Rows, Rows, Rows], None]
    predict_adjoint: Callable[[int, Floats, Floats, Rows, Rows, Rows, Rows, Rows], None]
    innovations: Callable[[Floats, Floats, Rows, Rows, Rows, Rows], None]
    innovations_adjoint: Callable[[Floats, Floats, Rows, Rows, Rows, Rows, Rows, Rows, Rows], None]

    def __init__(self, system: System, host: Host, steps: int, blocks: int, sees_state: bool):
        """Room for so many blocks of 16 paths, of up to so many steps."""
        states, controls, sensors = system.states, system.controls, system.measurements
        rows = steps * (system.substeps + 1) + 4 + APART
        history, scratch = rows * host.threads, rows * (host.threads - 1) + system.substeps + 4
        numbers = blocks * (steps * (system.substeps * system.noises + sensors) + 6 * states)
        numbers += history * (2 * states + 2 * system.kept + controls)
        numbers += steps * (controls + sensors + states) * (states + 1)
        fix = "set time.lookahead, a smaller solver.batch, or solver.policy: open-loop"
        check_memory(LANES * numbers, f"a feedback plan of {steps:,} steps", fix)
        super().__init__(
            system=system,
            host=host,
            policy=Policy(system, steps),
            sees_state=sees_state,
            starts=lane_rows(blocks, states),
            rivals=lane_rows(blocks, states),
            costs=lane_rows(blocks),
            centre=np.zeros(states),
            periods=periods_of(system.model),
            excess=np.zeros(states),
            dW=lane_rows(blocks * steps * system.substeps, system.noises),
            draws=lane_rows(blocks * steps, sensors),
            stream=lane_rows(STREAM_ROWS),
            rows=rows,
            X=lane_rows(history, states),
            M=lane_rows(history, states),
            U=lane_rows(history, controls),
            kept=lane_rows(history, system.kept),
            estimate_kept=lane_rows(history, system.kept),
            J=lane_rows(scratch, 2),
            readings=lane_rows(scratch, sensors),
            G=lane_rows(scratch, controls),
            pulls=lane_rows(scratch, controls),
            Y=lane_rows(scratch, states),
            sums=np.zeros((CHUNKS, steps * controls * (states + 1))),
        )
        for name in () if sees_state else ESTIMATE_KERNELS:
            setattr(self, name, getattr(system.model._module, name))


@jit
def draw_noise(paths: PolicyPaths, key: int, scale: float) -> None:
    """In antithetic pairs. With a `scale` of zero, every path is the nominal trajectory."""
    system, rows = paths.system, paths.blocks * paths.steps
    seed_lanes(paths.stream, stream_key(key, 0, 0))
    spread = scale * math.sqrt(system.dt / system.substeps)
    fill_antithetic(paths.stream, paths.dW, rows * system.substeps * system.noises, spread)
    if not paths.sees_state:
        fill_antithetic(paths.stream, paths.draws, rows * system.measurements, scale)


@jit
def is_read(paths: PolicyPaths, i: int, sensor: int) -> bool:
    """Is the sensor read at the end of the plan's step i?"""
    every = paths.system.every[sensor]
    return bool(every == 1 or (paths.step + i + 1) % every == 0)


@jit
def _finite_or(value: Lanes, other: Lanes) -> Lanes:
    """An estimate can leave the model's domain where no true state does. It then waits."""
    return where(is_finite(value), value, other)


@jit
def take_step(paths: PolicyPaths, block: int, i: int, at: int, first: int) -> None:
    """From row `at` of the history, apply the policy, move, and fill `readings[first:]`."""
    system, policy, substeps = paths.system, paths.policy, paths.system.substeps
    states, controls, P = system.states, system.controls, system.P
    X, U = paths.X[at:], paths.U[at:]
    M = X if paths.sees_state else paths.M[at:]
    for j in range(controls):
        terms, reference = policy.terms[i * controls + j :], policy.reference[i:]
        wanted = splat(terms[states])
        for k in range(states):
            wanted = multiply_add(terms[k], M[k] - reference[k], wanted)
        U[substeps, j], applied = wanted, clip(wanted, system.lower[j], system.upper[j])
        for row in range(substeps):
            U[row, j] = applied
    T, dW = system.T[(paths.row + i) * substeps :], paths.dW[(block * paths.steps + i) * substeps :]
    system.forward(substeps, P, T, U, dW, X, paths.kept[at:], paths.J[first:])
    if paths.sees_state:
        return
    paths.predict(substeps, P, T, U, M, paths.estimate_kept[at:])
    for j in range(states):
        M[substeps, j] = _finite_or(M[substeps, j], M[0, j])
    sensor_T = system.sensor_T[paths.row + i :]
    paths.innovations(P, sensor_T, U, X[substeps:], M[substeps:], paths.readings[first:])


@jit
def innovate(paths: PolicyPaths, block: int, i: int, readings: LaneRows, out: LaneRows) -> None:
    """From the two rows of `readings`, the innovations with the sensors' noise."""
    draws = paths.draws[block * paths.steps + i :]
    for k in range(paths.system.measurements):
        out[k] = _finite_or(multiply_add(readings[1, k], draws[k], readings[0, k]), splat(0.0))


@jit
def correct(paths: PolicyPaths, i: int, M: LaneRows, innovations: LaneRows, out: LaneRows) -> None:
    states, sensors = paths.system.states, paths.system.measurements
    for j in range(states):
        gains = paths.policy.kalman[i * states + j :]
        corrected = M[j] + gains[sensors]
        for k in range(sensors):
            corrected = multiply_add(gains[k], innovations[k], corrected)
        out[j] = corrected


@jit
def run_forward(paths: PolicyPaths, block: int, worker: int) -> None:
    """Fill the worker's history, and `costs[block]`."""
    states, substeps, first = paths.system.states, paths.system.substeps, worker * paths.rows
    X, M, readings, cost = paths.X, paths.M, paths.readings[first:], splat(0.0)
    for j in range(states):
        X[first, j], M[first, j] = paths.starts[block, j], splat(paths.centre[j])
    for i in range(paths.steps):
        at = first + i * (substeps + 1)
        end = at + substeps
        take_step(paths, block, i, at, first)
        cost += paths.J[first, 0]
        if not paths.sees_state:
            innovate(paths, block, i, readings, readings)
            correct(paths, i, M[end:], readings, M[end + 1 :])
        for j in range(states):
            X[end + 1, j] = X[end, j]
    paths.costs[block] = cost + paths.J[first, 1]


@jit
def _back_through_readings(paths: PolicyPaths, block: int, i: int, end: int, first: int) -> None:
    system, Y, G, weights = paths.system, paths.Y[first:], paths.G[first:], paths.readings[first:]
    states, gains = system.states, paths.policy.kalman[i * system.states :]
    for k in range(system.measurements):
        weight = splat(0.0)
        for j in range(states):
            weight = multiply_add(gains[j, k], Y[1, j], weight)
        weights[k] = weight
    T, U = system.sensor_T[paths.row + i :], paths.U[end - 1 :]
    X, M, draws = paths.X[end:], paths.M[end:], paths.draws[block * paths.steps + i :]
    paths.innovations_adjoint(system.P, T, U, X, M, weights, draws, G, Y[2:])
    for k in range(2 * states):
        Y[k] += _finite_or(Y[2 * states + k], splat(0.0))
    for j in range(system.controls):
        paths.pulls[first, j] += _finite_or(G[j], splat(0.0))


@jit
def _back_through_step(paths: PolicyPaths, block: int, i: int, at: int, first: int) -> None:
    system, Y, G, pulls = paths.system, paths.Y[first:], paths.G[first:], paths.pulls[first:]
    substeps, P, U = system.substeps, system.P, paths.U[at:]
    T, dW = system.T[(paths.row + i) * substeps :], paths.dW[(block * paths.steps + i) * substeps :]
    system.backward(substeps, P, T, U, dW, paths.X[at:], paths.kept[at:], G, Y, True)
    for row in range(substeps):
        for j in range(system.controls):
            pulls[j] += G[row, j]
    if paths.sees_state:
        return
    paths.predict_adjoint(substeps, P, T, U, paths.M[at:], paths.estimate_kept[at:], G, Y[1:])
    for row in range(substeps):
        for j in range(system.controls):
            pulls[j] += _finite_or(G[row, j], splat(0.0))
    for j in range(system.states):
        Y[1, j] = _finite_or(Y[1, j], splat(0.0))


@jit
def _back_through_policy(paths: PolicyPaths, i: int, at: int, first: int, sums: Floats) -> None:
    system, policy, states = paths.system, paths.policy, paths.system.states
    M = paths.X[at:] if paths.sees_state else paths.M[at:]
    Y, reference = paths.Y[first + (0 if paths.sees_state else 1) :], policy.reference[i:]
    for j in range(system.controls):
        is_free = paths.U[at + system.substeps, j] == paths.U[at, j]
        pull, row = where(is_free, paths.pulls[first, j], 0.0), i * system.controls + j
        sums[row * (states + 1) + states] += total(pull)
        for k in range(states):
            Y[k] = multiply_add(policy.terms[row, k], pull, Y[k])
        for k in range(states if paths.by_gains else 0):
            sums[row * (states + 1) + k] += total(pull * (M[k] - reference[k]))


@jit
def run_backward(paths: PolicyPaths, block: int, worker: int, sums: Floats) -> None:
    """After `run_forward`, add the block's gradient to `sums`. Y holds x's adjoint, then m's."""
    system, substeps, first = paths.system, paths.system.substeps, worker * paths.rows
    Y, last = paths.Y[first:], first + paths.steps * (substeps + 1) - 1
    T, X = system.T[(paths.row + paths.steps) * substeps :], paths.X[last:]
    system.backward(0, system.P, T, paths.U, paths.dW, X, paths.kept, paths.G, Y, False)
    for j in range(system.states):
        Y[1, j] = 0.0
    for i in range(paths.steps - 1, -1, -1):
        at, seed = first + i * (substeps + 1), block * paths.steps + i
        for j in range(system.states if paths.has_seeds else 0):
            Y[0, j] += paths.state_seeds[seed, j]
        for j in range(system.controls):
            paths.pulls[first, j] = paths.control_seeds[seed, j] if paths.has_seeds else splat(0.0)
        if not paths.sees_state:
            _back_through_readings(paths, block, i, at + substeps, first)
        _back_through_step(paths, block, i, at, first)
        _back_through_policy(paths, i, at, first, sums)


@jit
def chunks_of(paths: PolicyPaths) -> int:
    return min(paths.blocks, CHUNKS)


@jit
def _run_chunks(paths: PolicyPaths, first: int, last: int, worker: int) -> None:
    system, blocks, chunks = paths.system, paths.blocks, chunks_of(paths)
    for chunk in range(first, last):
        sums = paths.sums[chunk:]
        for k in range(paths.steps * system.controls * (system.states + 1)):
            sums[k] = 0.0
        for block in range(chunk * blocks // chunks, (chunk + 1) * blocks // chunks):
            run_forward(paths, block, worker)
            if paths.by_feedforward:
                run_backward(paths, block, worker, sums)


_run_all_chunks = shared_out(_run_chunks)


@jit
def evaluate(paths: PolicyPaths, by_feedforward: bool, by_gains: bool) -> float:
    """The policy's mean cost, or infinity if that is not finite. The gradients are in `sums`."""
    paths.by_feedforward, paths.by_gains = by_feedforward, by_gains
    fine = paths.blocks * paths.steps * paths.system.substeps
    _run_all_chunks(paths.host, paths, chunks_of(paths), 3.0 * fine * paths.system.step_work)
    paths.path_steps += LANES * fine
    return mean_cost(paths)


@jit
def mean_cost(paths: PolicyPaths) -> float:
    # Summing differences keeps a large constant in the cost from rounding the rest away.
    base, excess = as_floats(paths.costs)[0], splat(0.0)
    for block in range(paths.blocks):
        excess += paths.costs[block] - base
    cost = base + total(excess) / (LANES * paths.blocks)
    return float(cost) if math.isfinite(cost) else math.inf


@jit
def cost_spread(paths: PolicyPaths) -> float:
    """The standard deviation of the paths' costs at the last evaluation."""
    mean, squares = mean_cost(paths), splat(0.0)
    for block in range(paths.blocks):
        squares += (paths.costs[block] - mean) * (paths.costs[block] - mean)
    return math.sqrt(total(squares) / (LANES * paths.blocks))
