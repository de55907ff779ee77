"""One round of fitting a policy to a fixed sample of paths.

1. A sweep fits the policy's filter to the paths, and Riccati's recursion runs along them.
2. Riccati's gains replace the policy's own, unless they cost more.
3. L-BFGS descends in whitened variables, with the filter held fixed.

There are many gains, and they would fit the sample's noise as readily as the problem. So they move
only if their gradient stands out from its sampling error, which is the norm test of Byrd, Chin,
Nocedal and Wu (2012). Where the problem is linear-quadratic-Gaussian, they stay Riccati's.
"""

import math

import numpy as np

from pfsgd_runtime.native import LANES, Floats, Method, Struct, jit
from pfsgd_runtime.optimise.lbfgs import History, first_loop, forget, remember, row_at, second_loop
from pfsgd_runtime.optimise.linesearch import search_line
from pfsgd_runtime.optimise.objective import Descent, Objective
from pfsgd_runtime.optimise.vectors import (
    add_scaled,
    all_finite,
    copy,
    dot,
    fill,
    new_vector,
    new_vectors,
)
from pfsgd_runtime.planners.policy.ensemble import Ensemble, sweep
from pfsgd_runtime.planners.policy.paths import PolicyPaths, chunks_of, cost_spread, evaluate
from pfsgd_runtime.planners.policy.riccati import Riccati, solve_riccati
from pfsgd_runtime.planners.policy.whitening import (
    Whitening,
    place_policy,
    set_origin,
    whiten_gradient,
)

FEEDFORWARD, GAINS = 0, 1
_SIGNIFICANT = 2.0  # a squared gradient this many times its variance gains more than it overfits
_STALE = 0.1  # of the spread: new gains that save more have changed the paths, and so the filter
_LITTLE = 0.5  # of the cost's standard error
_ROUNDING = 1e-12  # of the cost


class Fit(Struct):
    """The memory of `improve`, and what its last round found."""

    paths: PolicyPaths
    ensemble: Ensemble
    riccati: Riccati
    whitening: Whitening
    descent: Descent
    history: History
    slopes: Floats  # the gradient, laid out as `Policy.terms`
    parts: Floats  # two vectors of scratch
    iterations: int  # so far
    least_scale: float  # stands in for the spread of the paths' costs, where that is smaller
    # Of the last round
    first_cost: float  # of the policy as it came, which these paths have not flattered
    cost: float
    spread: float
    signals: Floats  # [FEEDFORWARD or GAINS]: the decrease that the first gradient predicted
    noises: Floats  # what sampling error alone would predict, which is also what it costs
    is_wild: bool  # that error exceeds the spread itself, and descent gained little
    is_settled: bool  # the round gained no more than the tolerance and that error
    # These are called by address, so that each is compiled once.
    sweep: Method[[], float]
    solve_riccati: Method[[float], None]
    evaluate: Method[[bool, bool], float]

    def __init__(self, paths: PolicyPaths, steps: int) -> None:
        ensemble, system = Ensemble(paths, steps), paths.system
        riccati, size = Riccati(ensemble, steps), steps * system.controls * (system.states + 1)
        objective = Objective(paths.host, size, 1)
        objective.box[:] = [[-math.inf], [math.inf]]
        super().__init__(
            paths=paths,
            ensemble=ensemble,
            riccati=riccati,
            whitening=Whitening(riccati, steps),
            descent=Descent(objective, new_vector(size)),
            history=History(size),
            slopes=np.zeros((steps * system.controls, system.states + 1)),
            parts=new_vectors(2, size),
            signals=np.zeros(2),
            noises=np.zeros(2),
            sweep=Method(sweep, ensemble),
            solve_riccati=Method(solve_riccati, riccati),
            evaluate=Method(evaluate, paths),
        )
        self.descent.free[:] = 1.0
        objective.evaluate = Method(_cost_at, self)


@jit
def _add_chunks(fit: Fit) -> None:
    paths, system = fit.paths, fit.paths.system
    for k in range(paths.steps * system.controls * (system.states + 1)):
        slope = 0.0
        for chunk in range(chunks_of(paths)):
            slope += paths.sums[chunk, k]
        fit.slopes[k] = slope / (LANES * paths.blocks)


@jit
def _cost_at(fit: Fit, vector: Floats, gradient: Floats) -> float:
    size = fit.descent.objective.size
    place_policy(fit.whitening, vector)
    cost = fit.evaluate(True, fit.whitening.has_gains)
    _add_chunks(fit)
    fill(gradient, 0.0, size)
    whiten_gradient(fit.whitening, fit.slopes, gradient)
    fit.descent.objective.spread = cost_spread(fit.paths)
    return cost if all_finite(gradient, size) else math.inf


@jit
def swap_gains(fit: Fit) -> None:
    """Exchange the policy's gains with those of `riccati`."""
    paths, gains = fit.paths, fit.riccati.gains
    for row in range(paths.steps * paths.system.controls):
        for k in range(paths.system.states):
            gains[row, k], paths.policy.terms[row, k] = paths.policy.terms[row, k], gains[row, k]


@jit
def _try_riccati_gains(fit: Fit, share: float) -> None:
    spread = max(cost_spread(fit.paths), fit.least_scale)
    fit.solve_riccati(1.0)
    swap_gains(fit)
    cost = fit.evaluate(False, False)
    if not cost <= fit.first_cost + share * spread + _ROUNDING * abs(fit.first_cost):
        swap_gains(fit)
    elif cost < fit.first_cost - _STALE * cost_spread(fit.paths):
        fit.sweep()


@jit
def _measure_gradient(fit: Fit) -> None:
    """Leave the whitened gradient in `parts[0]`. The chunks' own gradients give its variance."""
    paths, mean, own = fit.paths, fit.parts, fit.parts[1:]
    rows, chunks = paths.steps * paths.system.controls, chunks_of(paths)
    size = rows * (paths.system.states + 1)
    fit.whitening.has_gains = True
    whiten_gradient(fit.whitening, fit.slopes, mean)
    for part in range(2):
        fit.signals[part] = fit.noises[part] = 0.0
    for k in range(size):
        fit.signals[int(k >= rows)] += 0.5 * mean[k] ** 2
    for chunk in range(chunks if chunks > 1 else 0):
        whiten_gradient(fit.whitening, paths.sums[chunk:], own)
        for k in range(size):
            error = own[k] * chunks / (LANES * paths.blocks) - mean[k]
            fit.noises[int(k >= rows)] += 0.5 * error**2 / (chunks * (chunks - 1))


@jit
def _descend(fit: Fit, tolerance: float, limit: int) -> None:
    """The first step is always tried, since a loop applies it and never sees this state again."""
    descent, history, size = fit.descent, fit.history, fit.descent.objective.size
    forget(history)
    for iteration in range(limit):
        fill(descent.direction, 0.0, size)
        add_scaled(descent.direction, -1.0, descent.gradient, size)
        newest = first_loop(history, descent.direction, descent.free, size)
        if newest >= 0:
            change = history.changes[row_at(history, newest) :]
            history.scaling = 1.0 / (history.factors[newest, 0] * dot(change, change, size))
        add_scaled(descent.direction, history.scaling - 1.0, descent.direction, size)
        second_loop(history, descent.direction, descent.free, size)
        predicted = -0.5 * dot(descent.gradient, descent.direction, size)
        least = tolerance if iteration else _ROUNDING * abs(descent.cost)
        if not predicted > least or fit.paths.host.late:
            return
        fit.iterations += 1
        cost = search_line(descent)
        if not cost < descent.cost:
            return
        remember(history, descent.x, descent.gradient, descent.found, size)
        copy(descent.x, descent.found, size)
        copy(descent.gradient, descent.found[1:], size)
        descent.cost, descent.spread = cost, descent.found_spread


@jit
def improve(fit: Fit, share: float, limit: int) -> None:
    """Take up to `limit` steps, until `share` of the spread of the paths' costs is left."""
    paths, descent, whitening = fit.paths, fit.descent, fit.whitening
    fit.first_cost = fit.cost = fit.sweep()
    fit.is_settled = fit.is_wild = False
    if fit.cost == math.inf or paths.host.late:
        return
    _try_riccati_gains(fit, share)
    if paths.host.late:
        return
    start = descent.cost = fit.evaluate(True, True)
    spread = descent.spread = cost_spread(paths)
    tolerance = share * max(descent.spread, fit.least_scale) + _ROUNDING * abs(start)
    _add_chunks(fit)
    set_origin(whitening, fit.slopes)
    _measure_gradient(fit)
    whitening.has_gains = fit.signals[GAINS] > _SIGNIFICANT * fit.noises[GAINS] + tolerance
    noise = fit.noises[FEEDFORWARD] + (fit.noises[GAINS] if whitening.has_gains else 0.0)
    size = paths.steps * paths.system.controls
    size = descent.objective.size = (
        size * (paths.system.states + 1) if whitening.has_gains else size
    )
    fill(descent.x, 0.0, size)
    fill(descent.gradient, 0.0, size)
    for k in range(size):
        descent.gradient[k] = fit.parts[k]
    _descend(fit, max(tolerance, 0.1 * noise), limit)
    is_stuck = start - descent.cost < _LITTLE * spread / math.sqrt(LANES * paths.blocks)
    fit.is_wild = is_stuck and fit.noises[FEEDFORWARD] > max(spread, fit.least_scale)
    place_policy(whitening, descent.x)
    fit.cost, fit.spread = descent.cost, descent.spread
    # Where whitening has missed a steep wall, the noise is overstated many times over.
    overfit = min(_SIGNIFICANT * noise, fit.spread / math.sqrt(LANES * paths.blocks))
    fit.is_settled = fit.first_cost - fit.cost <= tolerance + overfit
