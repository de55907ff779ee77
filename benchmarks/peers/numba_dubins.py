"""Dubins by hand in scalar Numba: one path's gradient, a particle filter, and Algorithm 1."""

import math
from typing import Any

import numpy as np
from numba import njit

from benchmarks.peers.dubins import (
    DIFFUSION,
    DT,
    SENSOR_STD,
    SPEED,
    START,
    STEPS,
    X_REF,
    Y_REF,
    K,
    Q,
    R,
)

compiled = njit(fastmath=True, error_model="numpy", cache=True)
FIRST_RATE, HALVED_AFTER = 0.05, 30.0  # the best of a grid, by closed-loop cost


@compiled
def fill_noise(dW: Any, first: int, rng: Any) -> None:
    for i in range(first, STEPS):
        for k in range(3):
            dW[i, k] = math.sqrt(DT) * rng.standard_normal()


@compiled
def forward(start: Any, first: int, u: Any, dW: Any, path: Any) -> None:
    """Fill path[i] with x, y, and the sine and cosine of the heading."""
    x, y, theta = start[0], start[1], start[2]
    for i in range(first, STEPS + 1):
        sine, cosine = math.sin(theta), math.cos(theta)
        path[i, 0], path[i, 1], path[i, 2], path[i, 3] = x, y, sine, cosine
        if i < STEPS:
            x += SPEED * DT * sine + DIFFUSION[0] * dW[i, 0]
            y += SPEED * DT * cosine + DIFFUSION[1] * dW[i, 1]
            theta += DT * u[i] + DIFFUSION[2] * dW[i, 2]


@compiled
def backward_and_update(first: int, u: Any, path: Any, rate: float) -> None:
    """u -= rate * Psi. The paper takes each step's coefficients at its end."""
    on_x = 2 * Q * (path[STEPS, 0] - X_REF[STEPS])
    on_y, on_theta = 2 * Q * (path[STEPS, 1] - Y_REF[STEPS]), 0.0
    for i in range(STEPS - 1, first - 1, -1):
        on_theta += SPEED * DT * (path[i + 1, 3] * on_x - path[i + 1, 2] * on_y)
        on_x += R * DT * (path[i + 1, 0] - X_REF[i + 1])
        on_y += R * DT * (path[i + 1, 1] - Y_REF[i + 1])
        u[i] -= rate * (on_theta + K * u[i])


@compiled
def descend(u: Any, iterations: int, rate: float, rng: Any) -> None:
    """Stochastic gradient steps from the start, one path each."""
    dW, path = np.empty((STEPS, 3)), np.empty((STEPS + 1, 4))
    for _ in range(iterations):
        fill_noise(dW, 0, rng)
        forward(START, 0, u, dW, path)
        backward_and_update(0, u, path, rate)


@compiled
def move(state: Any, u: float, n0: float, n1: float, n2: float) -> None:
    state[0] += SPEED * DT * math.sin(state[2]) + DIFFUSION[0] * n0
    state[1] += SPEED * DT * math.cos(state[2]) + DIFFUSION[1] * n1
    state[2] += DT * u + DIFFUSION[2] * n2


@compiled
def bearings(state: Any) -> tuple[float, float]:
    return math.atan2(state[0] + 1, state[1] - 1), math.atan2(state[0] - 2, state[1] - 1)


@compiled
def step_plant(state: Any, n: int, u: float, dW: Any, errors: Any) -> tuple[float, float, float]:
    """Move the plant in place. Return the step's cost and the two readings after it."""
    cost = DT * (R * ((state[0] - X_REF[n]) ** 2 + (state[1] - Y_REF[n]) ** 2) + K * u * u) / 2
    move(state, u, dW[n, 0], dW[n, 1], dW[n, 2])
    if n == STEPS - 1:
        cost += Q * ((state[0] - X_REF[STEPS]) ** 2 + (state[1] - Y_REF[STEPS]) ** 2)
    left, right = bearings(state)
    return cost, left + errors[n, 0], right + errors[n, 1]


@compiled
def _wrapped(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))


@compiled
def filter_step(cloud: Any, u: float, left: float, right: float, rng: Any, as_paper: bool) -> Any:
    """Move, weigh and resample: multinomially as the paper does, or else systematically."""
    count, root = len(cloud), math.sqrt(DT)
    weights = np.empty(count)
    for k in range(count):
        n0, n1, n2 = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
        move(cloud[k], u, root * n0, root * n1, root * n2)
        a, b = bearings(cloud[k])
        weights[k] = -(_wrapped(left - a) ** 2 + _wrapped(right - b) ** 2) / (2 * SENSOR_STD**2)
    edges = np.cumsum(np.exp(weights - weights.max()))
    if as_paper:
        points = np.cumsum(rng.standard_exponential(count + 1))  # sorted uniforms in linear time
        points *= edges[-1] / points[-1]
    else:
        points = (np.arange(count) + rng.random()) * (edges[-1] / count)
    chosen, source = np.empty_like(cloud), 0
    for k in range(count):
        while edges[source] < points[k] and source < count - 1:
            source += 1
        for j in range(3):
            chosen[k, j] = cloud[source, j]
    return chosen


@compiled
def algorithm_one(particles: int, iterations: int, dW: Any, errors: Any, rng: Any) -> float:
    """The cost of one closed loop, against the given plant noise and sensor errors."""
    state, cloud, u = START.copy(), np.ones((particles, 1)) * START, np.zeros(STEPS)
    noise, path, total = np.empty((STEPS, 3)), np.empty((STEPS + 1, 4)), 0.0
    for n in range(STEPS):
        for k in range(iterations):
            fill_noise(noise, n, rng)
            forward(cloud[int(particles * rng.random())], n, u, noise, path)
            backward_and_update(n, u, path, FIRST_RATE / (1 + k / HALVED_AFTER))
        cost, left, right = step_plant(state, n, u[n], dW, errors)
        cloud, total = filter_step(cloud, u[n], left, right, rng, True), total + cost
    return total


@compiled
def cloud_mean(cloud: Any) -> Any:
    return np.array([cloud[:, 0].mean(), cloud[:, 1].mean(), cloud[:, 2].mean()])


def steer_from_mean(planner: Any, particles: int, dW: Any, errors: Any, rng: Any) -> float:
    """The same loop, with `planner.control(n, mean)` choosing each control."""
    state, cloud, total = START.copy(), np.tile(START, (particles, 1)), 0.0
    for n in range(STEPS):
        u = planner.control(n, cloud_mean(cloud))
        cost, left, right = step_plant(state, n, u, dW, errors)
        cloud, total = filter_step(cloud, u, left, right, rng, False), total + cost
    return total
