"""A whole program that plans Dubins in JAX, by L-BFGS on fixed paths, and prints the cost."""

import json
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from benchmarks.peers.dubins import DIFFUSION, DT, SPEED, START, STEPS, X_REF, Y_REF, K, Q, R

PATHS = 4096


def cost(controls: jax.Array, dW: jax.Array) -> jax.Array:
    def step(state: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        (x, y, theta), (u, noise, x_ref, y_ref) = state, inputs
        drift = jnp.stack([SPEED * jnp.sin(theta), SPEED * jnp.cos(theta), jnp.full(PATHS, u)])
        running = (R * jnp.mean((x - x_ref) ** 2 + (y - y_ref) ** 2) + K * u**2) / 2
        return state + DT * drift + DIFFUSION[:, None] * noise, running

    start = jnp.tile(START[:, None], PATHS)
    (x, y, _), running = jax.lax.scan(step, start, (controls, dW, X_REF[:-1], Y_REF[:-1]))
    return DT * running.sum() + Q * jnp.mean((x - X_REF[-1]) ** 2 + (y - Y_REF[-1]) ** 2)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    half = np.random.default_rng(0).normal(0, DT**0.5, (STEPS, 3, PATHS // 2))
    dW, gradient = (
        jax.device_put(np.concatenate([half, -half], -1)),
        jax.jit(jax.value_and_grad(cost)),
    )
    found = minimize(gradient, np.zeros(STEPS), (dW,), "L-BFGS-B", jac=True, tol=1e-6)
    print(json.dumps({"cost": float(found.fun)}))


if __name__ == "__main__":
    main()
