"""Exact expected costs at noise = 1, for the problems whose randomness stays Gaussian."""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.gallery.textbook_models import demand


def _positive_part(mean: Any, std: float) -> tuple[Any, Any]:
    """The means of max(X, 0) and of its square, for a normal X."""
    z = mean / std
    chance, density = (1 + ca.erf(z / np.sqrt(2))) / 2, ca.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return mean * chance + std * density, (mean**2 + std**2) * chance + mean * std * density


def portfolio(share: Any) -> Any:
    """E exp(-2 X) = exp(-2 mean + 2 variance), for the final log wealth X."""
    dt, steps = 0.25, 40
    risk = 0.15**2 * ca.sumsqr(share) * dt
    mean, variance = 0.2 + 0.05 * ca.sum1(share) * dt - risk / 2, risk
    exposure = 0  # of X to the expected return at step n
    for n in reversed(range(steps)):
        variance += 0.03**2 * dt * exposure**2
        exposure = share[n] * dt + (1 - 0.1 * dt) * exposure
    return ca.exp(2 * (variance + (0.06 * exposure) ** 2 - mean)) / 2


def ferry(thrust: Any, crash: float = 0.2) -> Any:
    gap, speed, cost = 120, 4, 1.25 * ca.sumsqr(thrust)
    for n in range(60):
        variance = 20**2 + 0.02**2 * sum(k**2 for k in range(n))
        cost += (gap**2 + variance) / 2500 + crash * _positive_part(-gap, np.sqrt(variance))[1]
        gap, speed = gap - speed, speed + thrust[n]
    return cost


def growth(consumption: Any) -> Any:
    def discount(t: float) -> float:
        return np.exp(-0.04 * t + (0.008 * t) ** 2 / 2)

    capital, cost = 1, 0
    for n in range(300):
        cost += discount(n / 2) / consumption[n] / 2
        capital += (capital**0.33 - 0.08 * capital - consumption[n]) / 2
    return cost + 5 * discount(150) / ca.sqrt(capital)


def inventory(production: Any, overtime: Any = None) -> Any:
    """A solver passes the overtime as a variable of its own, which removes the last kink."""
    overtime = ca.fmax(production - 110, 0) if overtime is None else overtime
    stock, cost = 100, 2 * ca.sum1(production) + 3 * ca.sum1(overtime)
    for week in range(52):
        cost += 4.5 * _positive_part(stock, np.sqrt(30**2 + 15**2 * week))[0] - 4 * stock
        stock += production[week] - float(demand(week))
    return (
        cost + 10 * _positive_part(stock - 100, np.sqrt(30**2 + 15**2 * 52))[0] - 5 * (stock - 100)
    )


EXPECTED = {cost.__name__: cost for cost in (portfolio, ferry, growth, inventory)}
