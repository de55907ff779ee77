"""The linear-quadratic example's references, derived with NumPy alone."""

import numpy as np

s, T, N = 0.1, 1.0, 50
dt = T / N
t = np.arange(N + 1) * dt
A = 0.8 * np.eye(4) + 0.2
c = np.stack([t**2 / 2, np.sin(t), t**3 / 3, np.cos(2 * np.pi * t)], axis=1)
c_rate = np.stack([t, np.cos(t), t**2, -2 * np.pi * np.sin(2 * np.pi * t)], axis=1)
beta = (1 + s**2 + s**2 * (T - t))[:, None]
alpha = np.log(beta[0] / beta)
M = alpha[-1] * A @ A / s**2
X_T = np.linalg.solve(np.eye(4) + M, M @ c[-1])
r = -c @ A / beta
target = c_rate + alpha * (A @ A @ (c[-1] - X_T)) / s**2
closed_form = ((c[-1] - c - X_T) @ A / beta)[:-1]


def stationary_plan(step, state, paper=False):
    """The plan from `step` at which the mean of Psi is zero, by one linear solve.

    The mean state is affine in the plan, and the noise adds s^2 |u_i|^2 dt to each later
    |Y|^2. The paper's adjoint differs in that it also charges the running cost at t_N.
    """
    n = N - step
    response = np.kron(np.tril(np.ones((n, n))), A) * dt  # of X_(step+1) ... X_N to the plan
    free = np.tile(state, n) - response @ r[step:-1].ravel()
    weights = np.repeat([*[dt] * (n - 1), 1 + dt * paper], 4)
    pulls = np.vstack([target[step + 1 : -1], target[-1] * paper]).ravel() * dt
    effort = np.repeat(1 + s**2 * (1 + dt * np.arange(n)[::-1]), 4) * dt
    hessian = response.T @ (weights[:, None] * response) + np.diag(effort)
    return np.linalg.solve(hessian, response.T @ (pulls - weights * free)).reshape(n, 4)


def pathwise_controls(states, paper=False):
    return np.array([stationary_plan(step, states[step], paper)[0] for step in range(N)])


def distance(a, b):
    return np.sqrt(((a - b) ** 2).sum(axis=-1).mean(axis=-1))
