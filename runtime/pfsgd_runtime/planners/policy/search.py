"""Look for the best policy from several starts, all on one sample of paths.

The first start is the nominal plan with Riccati's gains. Descent from it would not find a probe,
whose first inch teaches nothing: where the problem is symmetric, the gradient is zero. So the best
policy so far is also tried with a pulse added to each control. The starts are thinned by successive
halving (Karnin, Koren and Somekh, ICML 2013).
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.native import Floats
from pfsgd_runtime.planners.policy.candidates import Candidate, adopt, swept, taken, without_gains
from pfsgd_runtime.planners.policy.fit import Fit, improve
from pfsgd_runtime.planners.policy.nominal import Nominal

SHARE = 1e-3  # of the spread of the paths' costs, that a fit may leave
_ROUNDS, _ITERATIONS = 2, 8  # between two halvings, and in each round
_LEAST_SCALE = 0.01  # of what the nominal plan gains, for when the paths hardly differ
_CLEARLY = 0.25  # of the spread: about three standard errors of the smallest sample
_SCREENING_BLOCKS = 8  # enough to tell which pulses teach anything
_PULSE_LENGTHS = (0.0, 0.25, 0.5)  # shares of the plan; zero is one step
_PULSE_COSTS = (0.1, 0.6)  # shares of what uncertainty costs, which is all that a probe can win
_LEAST_LESSON = 0.1  # a probe is followed if it removes this share of some state's error variance
_KNOWN = 1e-6  # a smaller error variance, relative to the state's own, is rounding
_MOST_PROBES = 6


class Found(NamedTuple):
    best: Candidate
    at_stake: float  # what uncertainty adds to its cost
    blind_spread: float  # of the paths' costs under the nominal plan with no gains


def search(
    nominal: Nominal, mean: Floats, incumbent: Candidate | None, draw_paths: Callable[[], None]
) -> Found:
    """Leaves the best policy adopted, and its sample in place."""
    fit, certain = nominal.fit, nominal.policy(mean, incumbent, may_grow=True)
    _set_least_scale(fit, certain)
    best = incumbent or certain
    if not fit.paths.host.late:
        draw_paths()
        best = best_of(fit, [certain] if incumbent is None else [incumbent, certain])
    if fit.paths.host.late:
        adopt(fit, best)
        return Found(best, math.inf, math.inf)
    # Gains of the wrong sign, as when an actuator's own is in doubt, are worse than none.
    blind, idle = swept(fit, without_gains(fit, certain.terms[:, -1])), _idle(fit)
    if (plain := min(blind, idle, key=_cost)).cost < best.cost:
        best = best_of(fit, [plain])
    if probes := _probes(fit, best, best.cost - certain.cost):
        best = best_of(fit, [best, *probes])
    adopt(fit, best)
    return Found(best, best.cost - certain.cost, blind.spread)


def is_beaten(nominal: Nominal, mean: Floats, draw_paths: Callable[[], None]) -> bool:
    """Does the nominal plan, with Riccati's gains and no fitting, clearly beat the present policy?

    This takes a small part of a search's time, and leaves the policy in place.
    """
    fit, incumbent = nominal.fit, taken(nominal.fit)
    certain = nominal.policy(mean, incumbent, may_grow=False)
    if fit.paths.host.late:
        adopt(fit, incumbent)
        return False
    _set_least_scale(fit, certain)
    draw_paths()
    rival = swept(fit, certain)
    return swept(fit, incumbent).cost > rival.cost + _CLEARLY * max(rival.spread, fit.least_scale)


def _idle(fit: Fit) -> Candidate:
    """The model's first guess, on the present paths."""
    return swept(fit, without_gains(fit, np.tile(fit.paths.system.guess, (fit.paths.steps, 1))))


def _set_least_scale(fit: Fit, certain: Candidate) -> None:
    """The nominal path must be in place."""
    system = fit.paths.system
    constant = float(system.constant_cost @ (fit.paths.steps * system.dt, 1.0))
    scale = min(_idle(fit).cost - certain.cost, abs(certain.cost - constant))
    fit.least_scale = _LEAST_SCALE * scale if 0.0 < scale < math.inf else 0.0


def fit_round(fit: Fit, share: float, limit: int) -> None:
    """One round of `improve`, over the first steps alone if the whole gradient is only noise.

    A path that loses an unstable plant can turn chaotic, and its gradient then grows without limit
    and drowns the rest. As in truncated backpropagation, the horizon is halved until it does not.
    """
    improve(fit, share, limit)
    paths, steps = fit.paths, fit.paths.steps
    if not fit.is_wild or paths.host.late:
        return
    whole, first_cost = taken(fit, fit.cost, fit.spread), fit.first_cost
    try:
        while fit.is_wild and paths.steps > 1 and not paths.host.late:
            paths.steps //= 2
            improve(fit, share, limit)
    finally:
        paths.steps = steps
    outcome = swept(fit, taken(fit))
    if not outcome.cost < whole.cost:
        outcome = swept(fit, whole)
    fit.first_cost, fit.cost, fit.spread = first_cost, outcome.cost, outcome.spread
    fit.is_settled = True  # no more can be told from these paths


def _cost(candidate: Candidate) -> float:
    return candidate.cost


def best_of(fit: Fit, candidates: list[Candidate]) -> Candidate:
    """Refine them all, drop the worse half, and so on. The first wins a tie."""
    while True:
        refined = [_refined(fit, candidate) for candidate in candidates]
        candidates = sorted(refined, key=_cost)[: (len(refined) + 1) // 2]
        if len(candidates) == 1:
            return candidates[0]


def _refined(fit: Fit, candidate: Candidate) -> Candidate:
    if fit.paths.host.late:
        return candidate
    adopt(fit, candidate)
    for _ in range(_ROUNDS):
        fit_round(fit, SHARE, _ITERATIONS)
        if fit.is_settled or fit.cost == math.inf or fit.paths.host.late:
            break
    return taken(fit, fit.cost, fit.spread)


def _probes(fit: Fit, policy: Candidate, at_stake: float) -> list[Candidate]:
    """The pulses that teach most, of those that teach anything. Feedback undoes each in time."""
    paths, system, controls = fit.paths, fit.paths.system, fit.paths.system.controls
    if paths.sees_state or paths.host.late or not 0.0 < at_stake < math.inf:
        return []
    blocks = paths.blocks
    paths.blocks = min(blocks, max(_SCREENING_BLOCKS, system.measurements))
    policy = swept(fit, policy)
    fit.solve_riccati(1.0)
    doubts, lessons = fit.ensemble.doubts.copy(), []
    counts = doubts > _KNOWN * (fit.ensemble.spreads[: paths.steps + 1, controls:] ** 2).sum(axis=0)
    lengths = sorted({max(1, round(share * paths.steps)) for share in _PULSE_LENGTHS})
    for j, length, share in itertools.product(range(controls), lengths, _PULSE_COSTS):
        rows = slice(j, length * controls, controls)
        curvature = abs(fit.riccati.curvatures[rows, j]).sum()
        size = math.sqrt(2 * share * at_stake / curvature) if curvature else math.inf
        size = min(size, system.upper[j] - system.lower[j])
        for pulse in (size, -size) if 0.0 < size < math.inf and counts.any() else ():
            if paths.host.late:
                break
            adopt(fit, policy)
            paths.policy.terms[rows, -1] += pulse
            if fit.sweep() < math.inf:
                lesson = 1.0 - (fit.ensemble.doubts[counts] / doubts[counts]).min()
                lessons.append((lesson, taken(fit)))
    paths.blocks = blocks
    lessons.sort(key=lambda pair: -pair[0])
    return [probe for lesson, probe in lessons[:_MOST_PROBES] if lesson > _LEAST_LESSON]
