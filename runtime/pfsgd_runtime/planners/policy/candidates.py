"""`Candidate`: a policy set aside while others are tried on the same paths."""

import math
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.native import Floats
from pfsgd_runtime.planners.policy.fit import Fit, swap_gains
from pfsgd_runtime.planners.policy.paths import PolicyPaths, cost_spread, draw_noise


class Candidate(NamedTuple):
    terms: Floats
    reference: Floats
    cost: float = math.inf
    spread: float = math.inf  # of the paths' costs


def taken(fit: Fit, cost: float = math.inf, spread: float = math.inf) -> Candidate:
    """A copy of the present policy."""
    paths = fit.paths
    terms = paths.policy.terms[: paths.steps * paths.system.controls]
    return Candidate(terms.copy(), paths.policy.reference[: paths.steps].copy(), cost, spread)


def adopt(fit: Fit, candidate: Candidate) -> None:
    policy = fit.paths.policy
    policy.terms[: len(candidate.terms)] = candidate.terms
    policy.reference[: len(candidate.reference)] = candidate.reference


def without_gains(fit: Fit, controls: Floats) -> Candidate:
    """An open-loop plan as a policy."""
    steps, states = fit.paths.steps, fit.paths.system.states
    terms = np.zeros((controls.size, states + 1))
    terms[:, states] = controls.ravel()
    return Candidate(terms, np.zeros((steps, states)))


def swept(fit: Fit, candidate: Candidate) -> Candidate:
    """Adopt it, and find its cost on the present paths."""
    adopt(fit, candidate)
    cost = fit.sweep()
    return taken(fit, cost, cost_spread(fit.paths) if cost < math.inf else math.inf)


def with_riccati_gains(fit: Fit, noise: float = 1.0) -> Candidate:
    """The policy that was last swept, with the gains that suit its paths."""
    fit.solve_riccati(noise)
    swap_gains(fit)
    return taken(fit)


def mean_controls(fit: Fit) -> Floats:
    """Of the policy that was last swept, (steps, controls)."""
    return fit.ensemble.means[: fit.paths.steps, : fit.paths.system.controls].copy()


def excess_costs(paths: PolicyPaths) -> tuple[float, float]:
    """By how much the paths' mean cost exceeds the least, and the worst path's part of that."""
    costs = paths.costs[: paths.blocks]
    least = costs.min()
    return float(costs.mean() - least), float(costs.max() - least) / costs.size


def follow_one_path(fit: Fit, state: Floats) -> None:
    """Make every path the one from this state with no noise."""
    paths = fit.paths
    paths.blocks, paths.centre[:], paths.starts[0] = 1, state, state[:, None]
    draw_noise(paths, 0, 0.0)
