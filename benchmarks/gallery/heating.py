"""Simulate the tables in problems/heating/, with NumPy alone.

python -m benchmarks.gallery.heating
"""

from datetime import datetime, timedelta

import numpy as np

from benchmarks.gallery.catalogue import SHIPPED

TRUTH = {"gain": 0.8, "tau_air": 1.5, "tau_wall": 10.0, "tau_out": 60.0, "draught": 0.15}
START, DAYS = datetime(2026, 1, 12), 14
ROW_HOURS, PARTS = 0.5, 100  # a row's time is crossed in this many Euler steps


def stamp(hours: float) -> str:
    return f"{START + timedelta(hours=hours):%Y-%m-%d %H:%M}"


def weather(hours: float) -> float:
    return round(2 + 4 * np.sin(hours / 30) - 3 * np.cos(2 * np.pi * (hours - 3) / 24), 1)


def log(seed: int = 0) -> str:
    """A thermostat with a night setback. Heat and weather hold from each row to the next."""
    rng, h = np.random.default_rng(seed), ROW_HOURS / PARTS
    gain, tau_air, tau_wall, tau_out, draught = TRUTH.values()
    air, wall = rng.normal(19, 0.3), rng.normal(17, 0.5)
    lines = ["Timestamp,Living room,Heat pump,Outside", ",°C,kW,°C"]
    for hours in np.arange(0, 24 * DAYS, ROW_HOURS):
        room, outside = round(rng.normal(air, 0.1), 2), weather(hours)
        wanted = 21 if 6 <= hours % 24 < 22 else 17
        heat = round(float(np.clip(2 + 1.5 * (wanted - room), 0, 8)), 1)
        lines.append(f"{stamp(hours)},{'' if rng.random() < 0.02 else room},{heat},{outside}")
        for shock in rng.normal(0, draught * h**0.5, PARTS):
            air, wall = (
                air + ((wall - air) / tau_air + gain * heat) * h + shock,
                wall + ((air - wall) / tau_wall + (outside - wall) / tau_out) * h,
            )
    return "\n".join(lines) + "\n"


def forecast() -> str:
    """The day after the log, with a morning and an evening peak in the price."""
    lines = ["Timestamp,Outside,Price"]
    for hour in range(25):
        price = (
            0.12 + 0.25 * np.exp(-(((hour - 8) / 2) ** 2)) + 0.4 * np.exp(-(((hour - 18) / 2) ** 2))
        )
        lines.append(f"{stamp(24 * DAYS + hour)},{weather(24 * DAYS + hour)},{price:.2f}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (SHIPPED / "heating").mkdir(exist_ok=True)
    for name, text in {"log": log(), "forecast": forecast()}.items():
        (SHIPPED / "heating" / f"{name}.csv").write_text(text, encoding="utf-8")
