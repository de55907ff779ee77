"""Stochastic gradient descent in JAX, by `scan` and `grad` in float64, for any problem.

The problem's expressions become `jax.numpy` calls, so JAX traces what a person would have typed.
Each state is one array over the batch, which XLA vectorises better than `vmap` over a state vector.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from pfsgd_compile.graph import DT, Node, T, evaluate, ordered, symbol
from pfsgd_compile.problem import Problem

jax.config.update("jax_enable_x64", True)

_OPERATIONS: dict[str, Any] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "eq")},
    "div": operator.truediv,
    "pow": lambda x, y: x ** (int(y) if isinstance(y, float) and y.is_integer() else y),
    "min": jnp.minimum,
    "max": jnp.maximum,
    "and": jnp.logical_and,
    "or": jnp.logical_or,
    "not": jnp.logical_not,
    "erf": jax.lax.erf,
    "wrap": lambda angle: angle - 2 * jnp.pi * jnp.round(angle / (2 * jnp.pi)),
    "named": lambda value: value,
}


def styles(problem: Problem) -> list[str]:
    """Ways to write the step. Which one XLA likes best depends on the problem."""
    return ["plain", "checkpointed"] + ["scanned stages"] * (problem.time.integrator == "rk4")


class JaxProblem:
    """Parameters are constants here, which lets XLA fold them."""

    def __init__(self, problem: Problem, model: Any, style: str) -> None:
        self.problem, self.model, self.style = problem, model, style
        self.fine, self.dt = model.steps * model.substeps, model.dt / model.substeps
        self.constants: dict[Node, Any] = {DT: self.dt}
        for parameter in problem.parameters:
            symbols = [symbol("parameter", name) for name in parameter.elements]
            self.constants |= zip(symbols, evaluate(parameter.values, self.constants), strict=True)

    def _values(self, roots: Sequence[Node], t: Any, x: Any, u: Any) -> list[Any]:
        known = self.constants | {T: t}
        known |= {symbol("state", name): x[i] for i, name in enumerate(self.model.states)}
        known |= {symbol("control", name): u[j] for j, name in enumerate(self.model.controls)}
        for node in ordered(roots, known.__contains__):
            if node.roles <= {"parameter", "step"}:
                [known[node]] = evaluate([node], self.constants)
            elif node not in known:
                function = _OPERATIONS.get(node.op) or getattr(jnp, node.op)
                known[node] = function(*(known[argument] for argument in node.args))
        return [known[root] for root in roots]

    def _slopes(self, t: Any, x: Any, u: Any) -> list[Any]:
        """The drift and, last, the running cost."""
        return self._values([*self.problem.drift, self.problem.running], t, x, u)

    def _rk4_slopes(self, t: Any, x: Any, u: Any) -> list[Any]:
        stages = [self._slopes(t, x, u)]
        for reach in (self.dt / 2, self.dt / 2, self.dt):
            moved = [value + reach * slope for value, slope in zip(x, stages[-1], strict=True)]
            stages.append(self._slopes(t + reach, moved, u))
        return [(a + 2 * (b + c) + d) / 6 for a, b, c, d in zip(*stages, strict=True)]

    def _scanned_rk4_slopes(self, t: Any, x: Any, u: Any) -> list[Any]:
        """The same. A loop keeps XLA from computing early stages again inside later ones."""
        start = jnp.stack(x)

        def stage(carried: Any, tableau: Any) -> Any:
            (slopes, mean), (reach, weight) = carried, tableau
            moved = start + reach * slopes
            slopes = jnp.stack(jnp.broadcast_arrays(*self._slopes(t + reach, moved, u)))
            return (slopes, mean + weight * slopes), None

        tableau = self.dt * jnp.array([0, 0.5, 0.5, 1]), jnp.array([1, 2, 2, 1]) / 6
        return list(jax.lax.scan(stage, (jnp.zeros_like(start),) * 2, tableau)[0][1])

    def _step(self, x: list[Any], inputs: Any) -> tuple[list[Any], None]:
        t, u, dW = inputs
        slopes = self._slopes
        if self.problem.time.integrator == "rk4":
            slopes = (
                self._scanned_rk4_slopes if self.style == "scanned stages" else self._rk4_slopes
            )
        moved = [value + self.dt * slope for value, slope in zip(x, slopes(t, x, u), strict=True)]
        diffusion = self._values(list(self.problem.diffusion.values()), t, x, u)
        for (i, k), entry in zip(self.problem.diffusion, diffusion, strict=True):
            moved[i] += entry * dW[k]
        return moved, None

    def cost(self, controls: Any, start: Any, dW: Any) -> Any:
        """The mean over paths. `dW` is [integrator step, noise, path]."""
        x = [jnp.full(dW.shape[-1], value) for value in (*start, 0.0)]
        inputs = self.dt * jnp.arange(self.fine), jnp.repeat(controls, self.model.substeps, 0), dW
        step = self._step
        if self.style == "checkpointed":
            step = jax.checkpoint(step, prevent_cse=False)
        x, _ = jax.lax.scan(step, x, inputs)
        [terminal] = self._values([self.problem.terminal], self.model.horizon, x, controls[-1])
        return jnp.mean(x[-1] + terminal)

    def descent(self, start: Any, batch: int) -> Callable[..., Any]:
        """A compiled function (controls, iterations, rate) -> controls, on antithetic pairs."""
        shape = self.fine, len(self.model.noises), batch // 2

        def descend(controls: Any, iterations: int, rate: float) -> Any:
            def update(iteration: int, controls: Any) -> Any:
                # Single precision is faster, and is all that our own normals have.
                key = jax.random.fold_in(jax.random.key(0), iteration)
                dW = jax.random.normal(key, shape, jnp.float32).astype(float) * self.dt**0.5
                gradient = jax.grad(self.cost)(controls, start, jnp.concatenate([dW, -dW], -1))
                return jnp.clip(controls - rate * gradient, self.model.lower, self.model.upper)

            return jax.lax.fori_loop(0, iterations, update, controls)

        return jax.jit(descend)
