"""The files of textbook/, written out again. Each takes the value of the `noise` parameter."""

from math import inf, pi
from typing import Any

import casadi as ca

from benchmarks.gallery.reference import Reference, Terms


def rocket(noise: float) -> Reference:
    def drift(t: Any, x: Terms, u: Terms) -> Terms:
        drag = 310 * x[1] * ca.fabs(x[1]) * ca.exp(500 * (1 - x[0]))
        return [x[1], (u[0] - drag) / ca.fmax(x[2], 0.5) - x[0] ** -2, -2 * u[0]]

    return Reference(
        horizon=0.2,
        steps=100,
        bounds=[(0, 3.5)],
        guess=[1],
        start=lambda z: [1, 0, 1],
        drift=drift,
        shock=lambda x, u, w: [0, 0.01 * noise * w[0], 0],
        terminal=lambda x: 1 - x[0] + 10 * ca.fmin(x[2] - 0.6, 0) ** 2,
    )


def growth(noise: float) -> Reference:
    return Reference(
        horizon=150,
        steps=300,
        bounds=[(0.01, inf)],
        guess=[0.5],
        start=lambda z: [1, 0.04 + 0.008 * noise * z[0]],
        drift=lambda t, x, u: [x[0] ** 0.33 - 0.08 * x[0] - u[0], 0],
        shock=lambda x, u, w: [0, 0],
        running=lambda t, x, u: ca.exp(-x[1] * t) / u[0],
        terminal=lambda x: 5 * ca.exp(-150 * x[1]) / ca.sqrt(x[0]),
        doubts=1,
        rk4=False,
    )


def catalyst(noise: float) -> Reference:
    def back(x: Terms, u: Terms) -> Any:
        return u[0] * (10 * x[1] - x[0])

    return Reference(
        horizon=1,
        steps=100,
        bounds=[(0, 1)],
        guess=[0],
        start=lambda z: [1, 0],
        drift=lambda t, x, u: [back(x, u), -back(x, u) - (1 - u[0]) * x[1]],
        shock=lambda x, u, w: [sign * 0.1 * noise * back(x, u) * w[0] for sign in (1, -1)],
        terminal=lambda x: x[0] + x[1] - 1,
    )


def insulin(noise: float) -> Reference:
    def drift(t: Any, x: Terms, u: Terms) -> Terms:
        meal = 3 * ca.exp(-((t - 90) ** 2) / 900)
        glucose = 0.8 - (0.005 + x[1]) * x[0] + meal
        return [glucose, (x[3] * x[2] - x[1]) / 40, u[0] / 12 - 0.09 * x[2], 0]

    return Reference(
        horizon=360,
        steps=72,
        bounds=[(0, 100)],
        guess=[0],
        start=lambda z: [180 + 30 * noise * z[0], 0, 0, 5e-4 * ca.exp(0.55 * noise * z[1])],
        drift=drift,
        shock=lambda x, u, w: [0.005 * noise * x[0] * w[0], 0, 0, 0],
        running=lambda t, x, u: (
            ca.log(x[0] / 105) ** 2 + 10 * ca.fmin(0, ca.log(x[0] / 70)) ** 2 + (u[0] / 1000) ** 2
        ),
        doubts=2,
    )


def demand(t: Any) -> Any:
    return ca.pw_lin(ca.SX(t), ca.SX([0, 15, 30, 40, 52]), ca.SX([60, 80, 180, 90, 60]))


def inventory(noise: float) -> Reference:
    return Reference(
        horizon=52,
        steps=52,
        bounds=[(0, 160)],
        guess=[0],
        start=lambda z: [100 + 30 * noise * z[0]],
        drift=lambda t, x, u: [u[0] - demand(t)],
        shock=lambda x, u, w: [15 * noise * w[0]],
        running=lambda t, x, u: ca.fmax(x[0] / 2, -4 * x[0]) + ca.fmax(2 * u[0], 5 * u[0] - 330),
        terminal=lambda x: 5 * ca.fabs(x[0] - 100),
        doubts=1,
        rk4=False,
    )


def building(noise: float) -> Reference:
    """In Celsius, with carbon dioxide in thousandths above the outdoor level."""

    def occupied(t: Any) -> Any:
        return ca.exp(-(((t - 46800) / 16000) ** 4))

    def drift(t: Any, x: Terms, u: Terms) -> Terms:
        outside, inward = 2.85 - 4 * ca.cos(pi * t / 43200), 600 * (x[1] - x[0])
        return [
            (u[0] + inward + (80 + 1200 * u[1]) * (outside - x[0])) / 2e6,
            (100 * (outside - x[1]) - inward) / 3e7,
            (0.06 * occupied(t) - (u[1] + 0.01) * x[2]) / 400,
        ]

    def running(t: Any, x: Terms, u: Terms) -> Any:
        bill = 6e-8 * (1 + occupied(t)) * (u[0] + 2e4 * u[1] ** 3)
        return bill + occupied(t) * (2e-4 * (x[0] - 20.85) ** 2 + 5e-4 * x[2] ** 2)

    return Reference(
        horizon=86400,
        steps=96,
        substeps=2,
        bounds=[(0, 12000), (0, 0.3)],
        guess=[0, 0],
        start=lambda z: [15.85 + noise * z[0], 14.85, 0.1],
        drift=drift,
        shock=lambda x, u, w: [0.004 * noise * w[0], 0, 0],
        running=running,
        doubts=1,
        rk4=False,
    )


def orbit(noise: float) -> Reference:
    def drift(t: Any, x: Terms, u: Terms) -> Terms:
        (r, radial, along), push = x, 0.1405 / (1 - 0.0749 * t)
        outward = (along**2 - 1 / r) / r
        return [radial, outward + push * ca.sin(u[0]), push * ca.cos(u[0]) - radial * along / r]

    return Reference(
        horizon=3.32,
        steps=60,
        bounds=[(-inf, inf)],
        guess=[0],
        start=lambda z: [1, 0, 1],
        drift=drift,
        shock=lambda x, u, w: [0, 0.002 * noise * w[0], 0.002 * noise * w[1]],
        terminal=lambda x: 1 - x[0] + 100 * x[1] ** 2 + 100 * (x[2] - x[0] ** -0.5) ** 2,
        noises=2,
    )


def spin(noise: float) -> Reference:
    """The offset is in units of 1000 rad/s."""

    def drift(t: Any, x: Terms, u: Terms) -> Terms:
        field = ca.vertcat(x[4] * u[0], x[4] * u[1], 1000 * x[3])
        return [*ca.vertsplit(ca.cross(field, ca.vertcat(*x[:3]))), 0, 0]

    return Reference(
        horizon=1e-3,
        steps=50,
        bounds=[(-15000, 15000)] * 2,
        guess=[0, 0],
        start=lambda z: [0, 0, 1, 2 + 4 * noise * z[0], 1 + 0.1 * noise * z[1]],
        drift=drift,
        shock=lambda x, u, w: [0] * 5,
        running=lambda t, x, u: 1e-6 * (u[0] ** 2 + u[1] ** 2),
        terminal=lambda x: 1 + x[2],
        doubts=2,
    )


def runaway(noise: float) -> Reference:
    return Reference(
        horizon=20,
        steps=100,
        bounds=[(-inf, inf)],
        guess=[0],
        start=lambda z: [0.1 * noise * z[0]],
        drift=lambda t, x, u: [ca.exp(x[0]) / 4 - x[0] + u[0]],
        shock=lambda x, u, w: [0.03 * noise * w[0]],
        running=lambda t, x, u: (ca.exp(x[0]) - 3) ** 2 + u[0] ** 2 / 10,
        doubts=1,
    )


def colony(noise: float) -> Reference:
    return Reference(
        horizon=200,
        steps=100,
        bounds=[(0, 1)],
        guess=[0],
        start=lambda z: [1, 0],
        drift=lambda t, x, u: [(0.09 * u[0] - 0.02) * x[0], 0.03 * (1 - u[0]) * x[0]],
        shock=lambda x, u, w: [0.02 * noise * x[0] * w[0], 0],
        terminal=lambda x: -x[1],
    )
