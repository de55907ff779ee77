"""The exact optima of the feedback problems, on their own Euler steps. It rewrites optima.json.

python -m benchmarks.gallery.feedback_optima [PROBLEM ...]

Each function takes the file's parameters, with `dt` and `steps`, and a fineness of 1 or 2. The
stored `error` is the difference that the fineness makes. Where a sensor is all but exact, the
optimum is that for a known state, which is a lower bound.
"""

import json
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import yaml
from scipy.optimize import minimize
from scipy.special import expit, ndtr

from benchmarks.gallery.catalogue import FEEDBACK, HERE, path_of
from benchmarks.gallery.dynamic_programming import Axis, least_cost, normal_nodes


def riccati(steps: int, A: Any, B: Any, Q: Any, R: Any, end: Any, noisy: Any = ()) -> list[Any]:
    """S_0 ... S_N. `noisy` holds pairs (C, D) for a noise (C x + D u) z, with z standard normal."""
    values, terms = [np.atleast_2d(end)], [tuple(map(np.atleast_2d, t)) for t in [(A, B), *noisy]]
    for _ in range(steps):
        xx, ux, uu = (
            sum(term[i].T @ values[0] @ term[j] for term in terms)
            for i, j in [(0, 0), (1, 0), (1, 1)]
        )
        values.insert(0, Q + xx - ux.T @ np.linalg.solve(R + uu, ux))
    return values


def lqg_cost(values: Any, A: Any, Q: Any, W: Any, mean: Any, P: Any, variances: Any) -> float:
    """With a Kalman filter that reads the first state, with these variances, after each step."""
    A, Q, W, P = map(np.atleast_2d, (A, Q, W, P))
    total = np.atleast_1d(mean) @ values[0] @ np.atleast_1d(mean)
    for S, variance in zip(values[1:], variances, strict=True):
        total += np.trace(Q @ P)
        P = A @ P @ A.T + W
        learnt = np.outer(P[0], P[0]) / (P[0, 0] + variance)
        total, P = total + np.trace(S @ learnt), P - learnt
    return float(total + np.trace(values[-1] @ P))


def cart_lqg(p: Any, fineness: int) -> float:
    A, Q = np.array([[1, p.dt], [p.slope * p.dt, 1]]), np.diag([p.dt, 0])
    values = riccati(p.steps, A, [[0], [p.dt]], Q, p.r * p.dt, p.q * np.eye(2))
    W, P = np.diag([0, p.s**2 * p.dt]), p.doubt**2 * np.eye(2)
    return lqg_cost(values, A, Q, W, [p.start, 0], P, [p.sensor**2] * p.steps)


def _best_schedule(cost: Callable[[Any], float], guesses: Any, bounds: Any = None) -> float:
    """No reading changes the variances, so the best sensing is a fixed sequence."""
    options = {"ftol": 1e-13, "gtol": 1e-8}
    return min(
        minimize(cost, x, method="L-BFGS-B", bounds=bounds, options=options).fun for x in guesses
    )


def paid_sensing(p: Any, fineness: int) -> float:
    A = 1 + p.a * p.dt
    values = riccati(p.steps, A, p.dt, p.dt, p.r * p.dt, p.q)

    def cost(precisions: Any) -> float:
        steering = lqg_cost(values, A, p.dt, p.s**2 * p.dt, p.start, p.doubt**2, 1 / precisions)
        return steering + p.price * p.dt * precisions.sum()

    return _best_schedule(cost, [np.full(p.steps, 3.0**fineness)], [(0.01, 100)] * p.steps)


def light_dark(p: Any, fineness: int) -> float:
    values = riccati(p.steps, 1, p.dt, 0, p.effort * p.dt, p.miss)

    def cost(y: Any) -> float:
        variances = (p.sharpest + p.dimming * (y - p.light) ** 2) ** 2
        steering = lqg_cost(values, 1, 0, p.drift**2 * p.dt, p.start, p.doubt**2, variances)
        return steering + p.effort * (np.diff(y, prepend=0) ** 2).sum() / p.dt + p.miss * y[-1] ** 2

    t, turns = np.linspace(0, 1, p.steps + 1)[1:], np.linspace(0, 1, 2 * fineness + 2)[1:-1]
    return _best_schedule(cost, [np.interp(t, [0, turn, 1], [0, p.light, 0]) for turn in turns])


def reaching(p: Any, fineness: int) -> float:
    A, B = np.array([[1, p.dt], [0, 1]]), np.array([[0], [p.dt]])
    noisy = [(0 * A, p.k * B / p.dt**0.5)]
    values = riccati(p.steps, A, B, 0, p.r * p.dt, np.diag([p.q, 0.1 * p.q]), noisy)
    return float(values[0][0, 0] * p.start**2 + p.s**2 * p.dt * sum(S[1, 1] for S in values[1:]))


def state_noise(p: Any, fineness: int) -> float:
    values = riccati(p.steps, 1 + p.a * p.dt, p.dt, p.dt, p.r * p.dt, 1, [(p.k * p.dt**0.5, 0)])
    return (values[0] * p.start**2 + p.s**2 * p.dt * sum(values[1:])).item()


def over_the_mean(p: Any, fineness: int, reach: float, most: float, cost: Any) -> float:
    """Linear dynamics leave only the Kalman mean random. `cost` takes (i, u, mean, spread)."""
    A, variances, jumps = 1 + p.a * p.dt, [p.doubt**2], []
    for _ in range(p.steps):
        predicted = A**2 * variances[-1] + p.s**2 * p.dt
        jumps.append(predicted / (predicted + p.sensor**2) ** 0.5)
        variances.append(predicted - jumps[-1] ** 2)
    nodes = list(zip(*normal_nodes(20 * fineness), strict=True))

    def outcomes(i: int, u: Any, mean: Any) -> Any:
        return ((chance, [A * mean + u * p.dt + jumps[i] * z]) for z, chance in nodes)

    def expected(i: int, u: Any, mean: Any) -> Any:
        return cost(i, u, mean, variances[i] ** 0.5)

    axes, controls = (
        [Axis(-reach, reach, 300 * fineness, 1)],
        np.linspace(-most, most, 60 * fineness),
    )
    return least_cost(axes, controls, p.steps, [p.start], outcomes, expected)


def _excess(mean: Any, spread: float) -> Any:
    """The mean of max(0, x)^2 for a normal x."""
    z = mean / spread
    return (mean**2 + spread**2) * ndtr(z) + mean * spread * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5


def narrow_gap(p: Any, fineness: int) -> float:
    def cost(i: int, u: Any, mean: Any, spread: float) -> Any:
        if i == p.steps:
            return mean**2 + spread**2
        if not 0.92 < i * p.dt < 1.22:
            return p.r * u**2 * p.dt
        outside = sum(_excess(side * (mean - p.gap) - p.half_width, spread) for side in (-1, 1))
        return (p.r * u**2 + p.wall * outside) * p.dt

    return over_the_mean(p, fineness, 4, 12, cost)


def cliff(p: Any, fineness: int) -> float:
    def cost(i: int, u: Any, mean: Any, spread: float) -> Any:
        return (i < p.steps) * (p.r * u**2 - mean + p.wall * _excess(mean, spread)) * p.dt

    return over_the_mean(p, fineness, 4, 8, cost)


def saturating(p: Any, fineness: int) -> float:
    def cost(i: int, u: Any, mean: Any, spread: float) -> Any:
        return (i < p.steps) * ((mean - p.target) ** 2 + spread**2 + p.r * u**2) * p.dt

    return over_the_mean(p, fineness, 40, p.most, cost)


def _regulate(p: Any, fineness: int, axes: Any, start: Any, outcomes: Any) -> float:
    """The grid folds x and the gain onto their positive sides, so the best control is negative."""

    def cost(i: int, u: Any, x: Any, *_: Any) -> Any:
        return p.q * x**2 if i == p.steps else (x**2 + p.r * u**2) * p.dt

    controls = np.linspace(-p.most, 0, 5 + 4 * fineness)
    return least_cost(axes, controls, p.steps, [p.start, *start], outcomes, cost)


def unknown_gain(p: Any, fineness: int) -> float:
    """The belief is x, and the gain's mean and spread. Neither sign changes the least cost."""
    nodes, noise = list(zip(*normal_nodes(30 * fineness), strict=True)), p.s**2 * p.dt

    def outcomes(i: int, u: Any, x: Any, mean: Any, spread: Any) -> Any:
        surprise = np.sqrt(noise + (spread * u * p.dt) ** 2)
        for z, chance in nodes:
            learnt = mean + spread**2 * u * p.dt / surprise * z
            after = x + mean * u * p.dt + surprise * z
            yield chance, [abs(after), abs(learnt), spread * noise**0.5 / surprise]

    axes = [
        Axis(0, 5, 7 + 7 * fineness, 0.5),
        Axis(0, 5, 8 + 8 * fineness, 0.15),
        Axis(0, 2 * p.doubt, 4 + 5 * fineness, 0.7),
    ]
    return _regulate(p, fineness, axes, [p.guess, p.doubt], outcomes)


def crossed_wires(p: Any, fineness: int) -> float:
    """The belief is x, and the log odds that the gain is +1."""
    nodes, noise = list(zip(*normal_nodes(15 * fineness), strict=True)), p.s**2 * p.dt

    def outcomes(i: int, u: Any, x: Any, odds: Any) -> Any:
        for gain in (-1, 1):
            for z, chance in nodes:
                moved = gain * u * p.dt + noise**0.5 * z
                yield (
                    chance * expit(gain * odds),
                    [abs(x + moved), abs(odds + 2 * moved * u * p.dt / noise)],
                )

    axes = [Axis(0, 5, 20 * fineness, 0.5), Axis(0, 20, 20 * fineness, 1)]
    return _regulate(p, fineness, axes, [0], outcomes)


def parameters_of(name: str) -> Any:
    sections = yaml.safe_load(path_of(name).read_text())
    horizon, steps = sections["time"]["horizon"], sections["time"]["steps"]
    return SimpleNamespace(**sections["parameters"], steps=steps, dt=horizon / steps)


def main() -> None:
    store = HERE / "feedback" / "optima.json"
    entries = json.loads(store.read_text()) if store.exists() else {}
    for name in sys.argv[1:] or FEEDBACK:
        rough, cost = (globals()[name](parameters_of(name), fineness) for fineness in (1, 2))
        entries[name] = {"cost": float(f"{cost:.7g}"), "error": float(f"{abs(cost - rough):.1g}")}
        print(name, entries[name], flush=True)
        lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in sorted(entries))
        store.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
