"""Find the reference plans with CasADi."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, approx_fprime, linprog, lsq_linear, minimize
from scipy.special import ndtri

from benchmarks.gallery.closed_forms import EXPECTED
from benchmarks.gallery.reference import Array, Maker, Reference
from benchmarks.gallery.textbook_models import demand

STARTS = 12
QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
}


def solve(make: Maker) -> dict[str, Any]:
    """The best plans without noise and with it, and the costs that the tests compare with."""
    name, quiet, noisy = make.__name__, make(0), make(1)
    special = {"inventory": _quiet_inventory, "colony": lambda: _colony(quiet)}
    optima = [special[name]()] if name in special else _local_optima(quiet)
    if name == "inventory":
        best = _noisy_inventory()
    elif name == "colony":
        best = optima[0]  # the model is linear in the state, so the noise averages out
    elif name in EXPECTED:
        best = exact_optimum(noisy, EXPECTED[name], optima[0])
    else:
        best = _sample_average(noisy, optima)
    costs = noisy_costs(name, noisy, best, 2**15)
    return {
        "first_guess_cost": quiet_cost(quiet, quiet.first_guess),
        "quiet_cost": quiet_cost(quiet, optima[0]),
        "noisy_cost": float(costs.mean()),
        "noisy_cost_se": float(costs.std() / np.sqrt(len(costs))),
        "noisy_controls": [float(f"{value:.7g}") for value in best.ravel()],
    }


def noisy_costs(name: str, problem: Reference, controls: Array, paths: int) -> Array:
    """The exact expected cost if there is one, else the means of fresh mirrored pairs of paths."""
    if name in EXPECTED:
        return np.array([float(EXPECTED[name](ca.DM(controls.ravel())))])
    return problem.costs(controls, problem.sample(paths, seed=2)).reshape(2, -1).mean(axis=0)


def quiet_cost(problem: Reference, controls: Array) -> float:
    return float(problem.costs(controls, np.zeros((1, problem.draws)))[0])


def _balanced(problem: Reference, paths: int) -> Array:
    """Mirrored paths whose starts cover the quantiles evenly, tails included."""
    normals, half = problem.sample(paths, seed=1), paths // 2
    ranks = np.abs(normals[:half, : problem.doubts]).argsort(axis=0).argsort(axis=0)
    sizes = np.tile(ndtri(0.5 + (ranks + 0.5) / paths), (2, 1))
    normals[:, : problem.doubts] = np.sign(normals[:, : problem.doubts]) * sizes
    return normals


def _box(problem: Reference) -> tuple[Array, Array, Array]:
    """Lower bounds, upper bounds and a unit, each (steps, controls)."""
    low, high = (np.tile(side, (problem.steps, 1)) for side in np.array(problem.bounds, float).T)
    return low, high, np.where(np.isfinite(high - low), high - low, 1.0)


def _starts(problem: Reference) -> list[Array]:
    """The first guess, the middle of the bounds, then random curves about the first guess."""
    low, high, unit = _box(problem)
    rng, times = np.random.default_rng(0), np.linspace(0, 1, problem.steps)
    starts = [problem.first_guess]
    if np.isfinite(high - low).all():
        starts.append((low + high) / 2)
    for index in range(STARTS - len(starts)):
        knots = np.linspace(0, 1, 2 + index)
        curves = [np.interp(times, knots, rng.normal(size=len(knots))) for _ in problem.guess]
        size = unit * np.where(np.isfinite(high - low), 0.5, 0.3 * (index + 1))
        starts.append(np.clip(starts[0] + size * np.transpose(curves), low, high))
    return starts


def _local_optima(problem: Reference) -> list[Array]:
    """Multiple shooting with exact Hessians from several starts; distinct optima, best first."""
    low, high, unit = _box(problem)
    steps, x0 = problem.steps, ca.DM(problem.start([0.0] * problem.doubts))
    times = np.arange(steps)[None] * problem.horizon / steps
    v, x = ca.MX.sym("v", *unit.T.shape), ca.MX.sym("x", x0.numel(), steps)
    after, costs = problem.step.map(steps)(times, ca.horzcat(x0, x[:, :-1]), v * unit.T, 0)
    cost = ca.sum2(costs) + problem.terminal(ca.vertsplit(x[:, -1]))
    scale = abs(quiet_cost(problem, problem.first_guess)) or 1.0
    nlp = {"x": ca.veccat(v, x), "f": 1e4 * cost / scale, "g": ca.vec(after - x)}
    options = {"expand": True, "ipopt.tol": 1e-12, "ipopt.max_iter": 300}
    solver = ca.nlpsol("shooting", "ipopt", nlp, QUIET | options)
    free, found = np.full(x.numel(), np.inf), {}
    for start in _starts(problem):
        states = problem.step.mapaccum("roll", steps, [1], [0])(times, x0, start.T, 0)[0]
        result = solver(
            x0=ca.veccat(ca.DM((start / unit).T), states),
            lbx=np.append(low / unit, -free),
            ubx=np.append(high / unit, free),
            lbg=0,
            ubg=0,
        )
        if solver.stats()["success"]:
            plan = np.clip(result["x"].full()[: unit.size].reshape(unit.shape) * unit, low, high)
            found[float(f"{quiet_cost(problem, plan):.6g}")] = plan
    return [found[cost] for cost in sorted(filter(np.isfinite, found))]


def _sample_average(problem: Reference, optima: list[Array]) -> Array:
    """Try the noise-free optima and the other starts on a few paths, then refine the best."""
    few = _balanced(problem, 64)
    many = _balanced(problem, 4096 if problem.path.n_instructions() < 10_000 else 1024)
    starts = optima[:2] + (_starts(problem)[:6] if len(optima) > 1 else [])
    plans = [_descend(problem, few, start) for start in starts]
    means = [problem.costs(plan, many).mean() for plan in plans]
    return _refine(problem, few, many, _refine(problem, few, few, plans[np.nanargmin(means)]))


def _objective(problem: Reference, normals: Array) -> Callable[[Array], tuple[float, Array]]:
    """The mean cost and its gradient, for flat controls in units of their range."""
    unit, (u, z) = _box(problem)[2].ravel(), problem.path.sx_in()
    cost, draws = problem.path(u, z), ca.DM(normals.T)
    both = ca.Function("both", [u, z], [ca.vertcat(cost, ca.gradient(cost, u))]).map(len(normals))

    def objective(v: Array) -> tuple[float, Array]:
        mean = ca.sum2(both(v * unit, draws)).full().ravel() / len(normals)
        return (mean[0], mean[1:] * unit) if np.isfinite(mean).all() else (np.inf, 0 * unit)

    return objective


def _descend(problem: Reference, normals: Array, start: Array) -> Array:
    low, high, unit = (side.ravel() for side in _box(problem))
    best = minimize(
        _objective(problem, normals),
        start.ravel() / unit,
        jac=True,
        bounds=Bounds(low / unit, high / unit),
        options={"maxcor": 50, "maxfun": 200, "ftol": 1e-10, "gtol": 0},
    )
    return (best.x * unit).reshape(start.shape)


def _refine(problem: Reference, few: Array, many: Array, start: Array) -> Array:
    """BFGS within the bounds on many paths, starting from the Hessian on a few."""
    low, high, unit = (side.ravel() for side in _box(problem))
    rough, objective, v = _objective(problem, few), _objective(problem, many), start.ravel() / unit
    hessian = approx_fprime(v, lambda v: rough(v)[1], 1e-7)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    hessian = vectors * np.maximum(abs(values), 1e-9 * values.max()) @ vectors.T
    cost, slope = objective(v)
    for _ in range(200):
        root = np.linalg.cholesky(hessian)
        room = (low / unit - v, high / unit - v)
        step = lsq_linear(root.T, -np.linalg.solve(root, slope), room, method="bvls").x
        if -slope @ step < 1e-5 * abs(cost):
            return (v * unit).clip(low, high).reshape(start.shape)
        while (trial := objective(v + step))[0] > cost:
            step /= 2
        change, bent = trial[1] - slope, hessian @ step
        if change @ step > 0:
            hessian += np.outer(change, change) / (change @ step) - np.outer(bent, bent) / (
                bent @ step
            )
        v, (cost, slope) = v + step, trial
    raise SystemExit("the sample-average reference did not converge")


def exact_optimum(problem: Reference, cost: Callable[[Any], Any], start: Array) -> Array:
    """IPOPT on a closed form of the expected cost."""
    low, high, _ = _box(problem)
    u = ca.SX.sym("u", start.size)
    solver = ca.nlpsol("exact", "ipopt", {"x": u, "f": cost(u)}, QUIET | {"ipopt.tol": 1e-10})
    return solver(x0=start, lbx=low, ubx=high)["x"].full().clip(low, high)


def _quiet_inventory() -> Array:
    """A linear programme in normal production, overtime, and stock above and below its target."""
    idle = 100 - np.cumsum([float(demand(week)) for week in range(52)])
    idle[-1] -= 100
    total, one = np.tri(52), np.eye(52)
    result = linprog(
        [2] * 52 + [5] * 52 + [0.5] * 51 + [5] + [4] * 51 + [5],
        A_eq=np.hstack([total, total, -one, one]),
        b_eq=-idle,
        bounds=[(0, 110)] * 52 + [(0, 50)] * 52 + [(0, None)] * 104,
    )
    return (result.x[:52] + result.x[52:104])[:, None]


def _noisy_inventory() -> Array:
    v = ca.SX.sym("v", 104)
    nlp = {"x": v, "f": EXPECTED["inventory"](v[:52] + v[52:], v[52:])}
    result = ca.nlpsol("inventory", "ipopt", nlp, QUIET)(lbx=0, ubx=[110] * 52 + [50] * 52)
    return result["x"].full().reshape(2, 52, 1).sum(axis=0)


def _colony(problem: Reference) -> Array:
    """Dynamic programming on the worth of one worker, in queens."""
    efforts, worth, plan = np.linspace(0, 1, 1001), 0.0, []
    workers, queens = problem.step.map(len(efforts))(0, [1, 0], efforts[None], 0)[0].full()
    for _ in range(problem.steps):
        values = queens + worth * workers
        worth, plan = values.max(), [efforts[values.argmax()], *plan]
    return np.array(plan)[:, None]
