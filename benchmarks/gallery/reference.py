"""A problem written out in CasADi, sharing no code with the compiler or the runtime."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Terms = Sequence[Any]


@dataclass(frozen=True)
class Reference:
    """`start` maps standard normals to a state."""

    horizon: float
    steps: int
    bounds: Sequence[tuple[float, float]]
    guess: Sequence[float]
    start: Callable[[Terms], Terms]  # (z)
    drift: Callable[[Any, Terms, Terms], Terms]  # (t, x, u)
    shock: Callable[[Terms, Terms, Terms], Terms]  # (x, u, dW): sigma dW
    running: Callable[[Any, Terms, Terms], Any] = lambda t, x, u: 0
    terminal: Callable[[Terms], Any] = lambda x: 0
    doubts: int = 0  # normals that `start` takes
    noises: int = 1
    substeps: int = 1
    rk4: bool = True

    @property
    def first_guess(self) -> Array:
        return np.tile(np.array(self.guess, float), (self.steps, 1))

    @property
    def draws(self) -> int:
        """Standard normals in one path."""
        return self.doubts + self.steps * self.substeps * self.noises

    @cached_property
    def step(self) -> ca.Function:
        """(t, x, u, normals) -> (next x, cost), over one control step."""
        size = len(self.start([0.0] * self.doubts))
        t, first = ca.SX.sym("t"), ca.SX.sym("x", size)
        u, z = ca.SX.sym("u", len(self.guess)), ca.SX.sym("z", self.noises, self.substeps)
        h = self.horizon / self.steps / self.substeps
        x, cost = first, 0
        for k in range(self.substeps):
            change = h * self._slope(t + k * h, x, u, h)
            shock = self.shock(*map(ca.vertsplit, (x, u, np.sqrt(h) * z[:, k])))
            x, cost = x + change[:-1] + ca.vertcat(*shock), cost + change[-1]
        return ca.Function("step", [t, first, u, ca.vec(z)], [x, cost], {"cse": True})

    def _slope(self, t: Any, x: Any, u: Any, h: float) -> Any:
        def rates(t: Any, x: Any) -> Any:
            point = (t, ca.vertsplit(x), ca.vertsplit(u))
            return ca.vertcat(*self.drift(*point), self.running(*point))

        k1 = rates(t, x)
        if not self.rk4:
            return k1
        k2 = rates(t + h / 2, x + h / 2 * k1[:-1])
        k3 = rates(t + h / 2, x + h / 2 * k2[:-1])
        k4 = rates(t + h, x + h * k3[:-1])
        return (k1 + 2 * k2 + 2 * k3 + k4) / 6

    @cached_property
    def path(self) -> ca.Function:
        """(controls, step after step; normals) -> the path's cost."""
        u, z = ca.SX.sym("u", len(self.guess), self.steps), ca.SX.sym("z", self.draws)
        x, total = ca.vertcat(*self.start([z[i] for i in range(self.doubts)])), 0
        normals = ca.reshape(z[self.doubts :], -1, self.steps)
        for n in range(self.steps):
            x, cost = self.step(n * self.horizon / self.steps, x, u[:, n], normals[:, n])
            total += cost
        return ca.Function("path", [ca.vec(u), z], [total + self.terminal(ca.vertsplit(x))])

    def sample(self, paths: int, seed: int) -> Array:
        """(paths, draws). The second half mirrors the first."""
        half = np.random.default_rng(seed).standard_normal((paths // 2, self.draws))
        return np.concatenate([half, -half])

    def costs(self, controls: Array, normals: Array) -> Array:
        return self.path.map(len(normals))(controls.ravel(), normals.T).full().ravel()


Maker = Callable[[float], Reference]  # from the value of the `noise` parameter
