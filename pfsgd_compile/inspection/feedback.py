"""What `inspect` shows and `check` tests of a plan that counts on feedback."""

from collections.abc import Iterator

import numpy as np

from pfsgd_compile.backend.estimate import estimate_symbols, innovation_slopes, innovations_of
from pfsgd_compile.backend.terms import control_symbols, state_symbols
from pfsgd_compile.graph import Node, apply
from pfsgd_compile.inspection.differences import Array, Finding, relative_errors, slope
from pfsgd_compile.inspection.points import Points, scale_of
from pfsgd_compile.problem import Problem
from pfsgd_runtime.model import Model
from pfsgd_runtime.native import Host
from pfsgd_runtime.planners.policy.ensemble import Ensemble, sweep
from pfsgd_runtime.planners.policy.paths import ESTIMATE_KERNELS, PolicyPaths, draw_noise, evaluate
from pfsgd_runtime.system import System

TITLE = "Feedback plans"
TEXT = [
    "u = clip(k + K (m - r)). The estimate m takes the model's step with no noise, and then adds",
    "L (d + s e), where e is standard normal and L is the Kalman gain. With w = L^T Y_m, the",
    "adjoints of x and m and the gradient by u gain the slopes W of w^T (d + s e).",
    "The gradient by k is then Psi dt, and by K it is Psi (m - r)^T dt.",
]
LATEX = (
    r"$u = \operatorname{clip}(k + K (m - r))$. The estimate $m$ takes the model's step with no "
    r"noise, and then adds $L (d + s e)$, where $e$ is standard normal and $L$ is the Kalman gain. "
    r"With $w = L^\top Y_m$, the adjoints of $x$ and $m$ and the gradient by $u$ gain the slopes "
    r"$W$ of $w^\top (d + s e)$. The gradient by $k$ is then $\Psi\,dt$, and by $K$ it is "
    r"$\Psi (m - r)^\top dt$."
)
_STEPS = 6  # after the slowest sensor's first reading; one chaotic path would spoil the whole sum
_GAIN = 0.02  # of a control's size, for each spread of an estimate: small, so paths stay in bounds


def equations(problem: Problem) -> Iterator[tuple[str, str, Node]]:
    """Each as a letter, its subscript and its value."""
    if not (problem.controls and problem.observations):
        return
    for name, residual, spread, wraps in innovations_of(problem):
        yield "d", name, apply("wrap", residual) if wraps else residual
        yield "s", name, spread
    slopes = innovation_slopes(problem)
    for by in (*state_symbols(problem), *estimate_symbols(problem), *control_symbols(problem)):
        if by in slopes:
            yield "W", by.name, slopes[by]


def findings(model: Model, points: Points, random: np.random.Generator) -> Iterator[Finding]:
    """The gradient of a random policy, along a random change of each control's terms."""
    if not all(hasattr(model._module, name) for name in ESTIMATE_KERNELS):
        return
    steps = min(max(1, len(points.u) // model.substeps), int(model._every.max()) + _STEPS)
    controls = len(model.controls)
    system = System(model, ("forward", "backward"))
    system.load_steps(0, steps)
    paths = PolicyPaths(system, Host(), steps, 1, sees_state=False)
    paths.blocks, paths.starts[0], paths.centre[:] = 1, points.x, points.x.mean(axis=1)
    ensemble, key = Ensemble(paths, steps), int(random.integers(2**62))
    while steps and (sizes := _set_policy(ensemble, points, steps, key, random)) is None:
        steps //= 2  # a path that blows up is cut short
    if not steps or sizes is None:
        return
    terms = paths.policy.terms[: steps * controls]
    point, gradient = terms.copy(), paths.sums[0, : terms.size].reshape(terms.shape).copy()

    def costs(moved: Array) -> Array:
        terms[:] = moved
        evaluate(paths, False, False)
        return np.array(paths.costs[0, :, None])

    for j, name in enumerate(model.controls):
        for part, columns in (("feedforward", slice(-1, None)), ("gains", slice(-1))):
            direction = np.zeros_like(point)
            chosen = sizes[j::controls, columns]
            direction[j::controls, columns] = chosen * random.uniform(-1, 1, chosen.shape)
            products, expected = gradient * direction, slope(costs, point, direction)
            errors = relative_errors(np.array([products.sum()]), expected, abs(products).sum())
            if errors.size:
                yield "policy gradient", f"by the {part} of {name}", errors


def _set_policy(
    ensemble: Ensemble, points: Points, steps: int, key: int, random: np.random.Generator
) -> Array | None:
    """Evaluate a random policy. Returns a large step for each of its terms, if all is finite."""
    paths, system = ensemble.paths, ensemble.paths.system
    paths.steps, terms = steps, paths.policy.terms[: steps * system.controls]
    draw_noise(paths, key, 1.0)
    u = points.u[:: system.substeps][:steps]
    terms[:], paths.policy.reference[:] = 0.0, 0.0
    terms[:, -1] = u[:, :, 0].ravel()
    if sweep(ensemble) == np.inf:
        return None
    means, spreads = (a[:steps, system.controls :] for a in (ensemble.means, ensemble.spreads))
    inverses = np.where(spreads > 1e-6 * abs(means), 1 / spreads, 0.0)
    by_column = np.column_stack([inverses, np.ones(steps)]).repeat(system.controls, axis=0)
    sizes = np.asarray(by_column * scale_of(u)[:, :, 0].reshape(-1, 1))
    terms[:, :-1] = _GAIN * (sizes * random.uniform(-1, 1, sizes.shape))[:, :-1]
    return sizes if evaluate(paths, True, True) < np.inf else None
