"""The files of problems/, written out again. Each takes the value of the `noise` parameter."""

from typing import Any

import casadi as ca

from benchmarks.gallery.reference import Reference, Terms


def fishing(noise: float) -> Reference:
    return Reference(
        horizon=12,
        steps=120,
        bounds=[(0, 1)],
        guess=[0],
        start=lambda z: [0.5, 0.7],
        drift=lambda t, x, u: [x[0] * (1 - x[1] - 0.4 * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        shock=lambda x, u, w: [0.05 * noise * x[0] * w[0], 0.05 * noise * x[1] * w[1]],
        running=lambda t, x, u: (x[0] - 1) ** 2 + (x[1] - 1) ** 2,
        noises=2,
    )


def pendulum(noise: float) -> Reference:
    return Reference(
        horizon=4,
        steps=80,
        bounds=[(-4.5, 4.5)],
        guess=[0],
        start=lambda z: [0, 0],
        drift=lambda t, x, u: [x[1], u[0] - 0.1 * x[1] - 9.81 * ca.sin(x[0])],
        shock=lambda x, u, w: [0, 0.1 * noise * w[0]],
        running=lambda t, x, u: 1 + ca.cos(x[0]) + 0.01 * x[1] ** 2 + 0.005 * u[0] ** 2,
        terminal=lambda x: 2 + 2 * ca.cos(x[0]) + 0.1 * x[1] ** 2,
    )


def epidemic(noise: float) -> Reference:
    """People are counted in millions here, which suits IPOPT. The cost is still in dollars."""

    def new(x: Terms, u: Terms) -> Any:
        return x[2] * (1 - u[0]) * x[0] * x[1]

    return Reference(
        horizon=180,
        steps=60,
        bounds=[(0, 0.8)],
        guess=[0],
        start=lambda z: [0.9995, 0.0005, 0.3 * ca.exp(0.2 * noise * z[0])],
        drift=lambda t, x, u: [-new(x, u), new(x, u) - x[1] / 7, 0],
        shock=lambda x, u, w: [sign * 0.1 * noise * new(x, u) * w[0] for sign in (-1, 1, 0)],
        running=lambda t, x, u: (
            2e8 * x[1] + 2e7 * ca.fmax(0, x[1] / 0.03 - 1) ** 2 + 4e7 * u[0] ** 2
        ),
        terminal=lambda x: 14e8 * x[1],
        doubts=1,
    )


def portfolio(noise: float) -> Reference:
    """The price is left out: only the filter reads it."""
    volatility = 0.15 * noise
    return Reference(
        horizon=10,
        steps=40,
        bounds=[(-1, 2)],
        guess=[0],
        start=lambda z: [0, 0.07 + 0.06 * noise * z[0]],
        drift=lambda t, x, u: [
            0.02 + u[0] * (x[1] - 0.02) - (u[0] * volatility) ** 2 / 2,
            0.1 * (0.07 - x[1]),
        ],
        shock=lambda x, u, w: [u[0] * volatility * w[0], 0.03 * noise * w[1]],
        terminal=lambda x: ca.exp(-2 * x[0]) / 2,
        doubts=1,
        noises=2,
        rk4=False,
    )


def _reactor_drift(t: Any, x: Terms, u: Terms) -> Terms:
    (a, b, tank, jacket), (flow, cooling) = x, u
    k = 1.287e12 * ca.exp(-9758.3 / tank)
    r1, r2, r3 = k * a, k * b, 9.043e9 * ca.exp(-8560 / tank) * a**2
    exchange, rho_cp = 866.88 * (jacket - tank), 0.9342 * 3.01
    enthalpy = 4.2 * r1 - 11 * r2 - 41.85 * r3
    return [
        flow * (5.1 - a) - r1 - r3,
        r1 - r2 - flow * b,
        flow * (378.05 - tank) - enthalpy / rho_cp + exchange / (rho_cp * 10.01),
        -(cooling + exchange) / 10,
    ]


def reactor(noise: float) -> Reference:
    return Reference(
        horizon=1,
        steps=40,
        substeps=3,
        bounds=[(3, 35), (0, 9000)],
        guess=[19, 0],
        start=lambda z: [
            1 + noise * z[0] / 10,
            0.5 + noise * z[1] / 20,
            373 + noise * z[2],
            373,
        ],
        drift=_reactor_drift,
        shock=lambda x, u, w: [0.5 * noise * x[0] * w[0], 0, 5 * noise * w[1], 0],
        running=lambda t, x, u: (
            400 * (x[1] - 1) ** 2 + (x[2] - 383) ** 2 / 4 + (u[0] / 35) ** 2 + (u[1] / 9000) ** 2
        ),
        doubts=3,
        noises=2,
    )


def _rotation(axis: int, angle: Any) -> Any:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = ca.SX.eye(3)
    matrix[i, i] = matrix[j, j] = ca.cos(angle)
    matrix[i, j], matrix[j, i] = -ca.sin(angle), ca.sin(angle)
    return matrix


def _quadrotor_drift(t: Any, x: Terms, u: Terms) -> Terms:
    """From rotation matrices and cross products, where the file has them multiplied out."""
    velocity, spin = ca.vertcat(*x[3:6]), ca.vertcat(*x[9:])
    roll, pitch, yaw = (_rotation(axis, x[6 + axis]) for axis in range(3))
    force = yaw @ pitch @ roll @ ca.vertcat(0, 0, sum(u))
    axes = ca.horzcat(ca.SX.eye(3)[:, 0], roll.T[:, 1], (pitch @ roll).T[:, 2])
    torque = ca.vertcat(0, 0, 0.016 * (u[0] - u[1] + u[2] - u[3]))
    for (east, north), thrust in zip([(1, 0), (0, 1), (-1, 0), (0, -1)], u, strict=True):
        torque += ca.cross(0.17 * ca.SX([east, north, 0]), ca.vertcat(0, 0, thrust))
    inertia = ca.DM([0.0032, 0.0032, 0.0055])
    acceleration = force / 0.5 - ca.DM([0, 0, 9.81]) - 0.2 * velocity
    turning = (torque - ca.cross(spin, inertia * spin)) / inertia
    return ca.vertsplit(ca.vertcat(velocity, acceleration, ca.solve(axes, spin), turning))


def quadrotor(noise: float) -> Reference:
    hover, goal = 0.5 * 9.81 / 4, [2, 1, 1] + [0] * 9

    def error(x: Terms, weights: list[float]) -> Any:
        return sum(weights[i // 3] * (x[i] - goal[i]) ** 2 for i in range(12))

    return Reference(
        horizon=2.5,
        steps=50,
        bounds=[(0, 2.5)] * 4,
        guess=[hover] * 4,
        start=lambda z: [0.05 * noise * normal for normal in z] + [0] * 9,
        drift=_quadrotor_drift,
        shock=lambda x, u, w: [
            noise * size * normal
            for size, normals in [(0, w[:3]), (0.2, w[:3]), (0, w[3:]), (0.05, w[3:])]
            for normal in normals
        ],
        running=lambda t, x, u: error(x, [1, 0.1, 1, 0.02]) + sum((f - hover) ** 2 for f in u) / 2,
        terminal=lambda x: error(x, [2, 0.5, 1, 0.02]),
        doubts=3,
        noises=6,
    )


def ferry(noise: float) -> Reference:
    return Reference(
        horizon=60,
        steps=60,
        bounds=[(-0.2, 0.2)],
        guess=[0],
        start=lambda z: [120 + 20 * noise * z[0], 4],
        drift=lambda t, x, u: [-x[1], u[0]],
        shock=lambda x, u, w: [0, 0.02 * noise * w[0]],
        running=lambda t, x, u: x[0] ** 2 / 2500 + ca.fmin(x[0], 0) ** 2 / 5 + 1.25 * u[0] ** 2,
        doubts=1,
        rk4=False,
    )
