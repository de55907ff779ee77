"""Fit the polynomials behind `pfsgd_runtime.maths`, and print the module that holds them.

python tools/fit_polynomials.py > runtime/pfsgd_runtime/maths/coefficients.py
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import mpmath as mp

mp.mp.dps = 80
GRID_POINTS = 400  # even, so that no point falls on the centre of a symmetric interval
EXCHANGES = 8


class Fit(NamedTuple):
    """`target(z)` on `interval`. An error in it costs `weight(z)` times as much in the result."""

    name: str
    meaning: str
    terms: int
    interval: tuple[Any, Any]
    target: Callable[[Any], Any]
    weight: Callable[[Any], Any]


def remez(fit: Fit) -> tuple[list[Any], Any]:
    """The coefficients with the least worst weighted error, lowest first, and that error."""
    low, high = map(mp.mpf, fit.interval)
    angles = [mp.pi * (i + 0.5) / GRID_POINTS for i in range(GRID_POINTS)]
    grid = [low + (high - low) * (1 - mp.cos(angle)) / 2 for angle in angles]
    points = [(z, fit.target(z), abs(fit.weight(z))) for z in grid]
    chosen = [int((i + 0.75) * GRID_POINTS / (fit.terms + 1)) for i in range(fit.terms + 1)]
    for _ in range(EXCHANGES):
        coefficients = level([points[i] for i in chosen])
        errors = [w * (mp.polyval(coefficients[::-1], z) - value) for z, value, w in points]
        chosen = peaks(errors, fit.terms + 1)
    return coefficients, max(map(abs, errors))


def level(points: list[Any]) -> list[Any]:
    """The polynomial whose weighted errors at the points are equal and alternate in sign."""
    powers = range(len(points) - 1)
    rows = [[z**k for k in powers] + [(-1) ** i / w] for i, (z, _, w) in enumerate(points)]
    return list(mp.lu_solve(rows, [value for _, value, _ in points]))[:-1]


def peaks(errors: list[Any], count: int) -> list[int]:
    """Where the error is largest in each of `count` neighbouring runs of one sign."""
    runs = groupby(range(len(errors)), lambda i: errors[i] > 0)
    found = [max(run, key=lambda i: abs(errors[i])) for _, run in runs]
    while len(found) > count:
        found.pop(0 if abs(errors[found[0]]) < abs(errors[found[-1]]) else -1)
    return found


def odd(name: str, terms: int, limit: Any, function: Any) -> Fit:
    """An odd function with slope one at zero."""
    return Fit(
        name.upper(),
        f"{name}(x) = x + x^3 P(x^2)",
        terms,
        (0, limit**2),
        lambda z: (function(mp.sqrt(z)) / mp.sqrt(z) - 1) / z,
        lambda z: z,
    )


def stirling(x: Any) -> Any:
    return mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2


def half_step(x: Any) -> Any:
    return mp.loggamma(x + 0.5) - mp.loggamma(x) - mp.log(x) / 2


def erf_tail(t: Any) -> Any:
    x = 2 * (1 + t) / (1 - t)
    return mp.erfc(x) * mp.exp(x * x)


def normal_quantile(v: Any) -> Any:
    t = 2 * (1 + v) / (1 - v)
    return mp.sqrt(2) * mp.erfinv(1 - mp.exp(-t * t)) / t


# Each interval is a little wider than the argument reduction promises.
EIGHTH_TURN, TAN_SIXTEENTH_TURN, HALF_LOG_2, LOG_RATIO = 0.7855, 0.4143, 0.3467, 0.1717
FITS = [
    odd("sin", 6, EIGHTH_TURN, mp.sin),
    Fit(
        "COS",
        "cos(x) = 1 + x^2 P(x^2)",
        7,
        (0, EIGHTH_TURN**2),
        lambda z: (mp.cos(mp.sqrt(z)) - 1) / z,
        lambda z: z,
    ),
    odd("atan", 10, TAN_SIXTEENTH_TURN, mp.atan),
    odd("sinh", 7, 1, mp.sinh),
    odd("atanh", 7, LOG_RATIO, mp.atanh),
    Fit(
        "ATANH_TAIL",
        "atanh(x) = x + x^3/3 + x^5 P(x^2)",
        8,
        (0, LOG_RATIO**2),
        lambda z: (mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 1 - z / 3) / z**2,
        lambda z: z**2,
    ),
    Fit(
        "EXP",
        "exp(x) = 1 + x + x^2 P(x)",
        10,
        (-HALF_LOG_2, HALF_LOG_2),
        lambda x: (mp.expm1(x) - x) / x**2,
        lambda x: abs(x) + 0.01,
    ),
    Fit(
        "ERF",
        "erf(x) = x + x P(x^2)",
        12,
        (0, 1),
        lambda z: mp.erf(mp.sqrt(z)) / mp.sqrt(z) - 1,
        lambda z: 1,
    ),
    Fit(
        "ERF_TAIL",
        "erf(x) = 1 - exp(-x^2) P((x - 2)/(x + 2)) for x from 1 to 6",
        12,
        (-0.3334, 0.5),
        erf_tail,
        lambda t: mp.exp(-4 * ((1 + t) / (1 - t)) ** 2) + 1e-9,
    ),
    Fit(
        "LGAMMA",
        "lgamma(2 + x) = x P(x)",
        18,
        (-0.5, 0.5),
        lambda x: mp.loggamma(2 + x) / x,
        lambda x: 2.4,
    ),
    Fit(
        "STIRLING",
        "lgamma(x) = (x - 1/2) log(x) - x + log(2 pi)/2 + P(1/x^2)/x for x from 7.5",
        6,
        (0, 1 / 7.5**2),
        lambda z: stirling(1 / mp.sqrt(z)) / mp.sqrt(z),
        lambda z: 1 / 7.5,
    ),
    Fit(
        "LGAMMA_HALF_STEP",
        "lgamma(x + 1/2) - lgamma(x) = log(x)/2 + P(1/x^2)/x for x from 8",
        6,
        (0, 1 / 64),
        lambda z: half_step(1 / mp.sqrt(z)) / mp.sqrt(z),
        lambda z: 1 / 8,
    ),
    Fit(
        "NORMAL_QUANTILE",
        "a normal exceeds t P((t - 2)/(t + 2)) with probability exp(-t^2)/2, for t up to 6.1",
        24,
        (-1, 0.507),
        normal_quantile,
        lambda v: 1,
    ),
    Fit(
        "SINGLE_LOG",
        "-2 log(1 + x) = x P(x), in single precision",
        8,
        (-0.293, 0.4143),
        lambda x: -2 * mp.log1p(x) / x,
        lambda x: 0.5,
    ),
    Fit(
        "SINGLE_SIN",
        "sin(pi x) = x P(x^2), in single precision",
        5,
        (0, 0.25),
        lambda z: mp.sinpi(mp.sqrt(z)) / mp.sqrt(z),
        lambda z: 0.5,
    ),
    Fit(
        "SINGLE_COS",
        "cos(pi x) = P(x^2), in single precision",
        5,
        (0, 0.25),
        lambda z: mp.cospi(mp.sqrt(z)),
        lambda z: 1,
    ),
]


def pieces(value: Any, *widths: int) -> tuple[float, ...]:
    """`value` as a sum of floats with so many leading bits each, rounded down."""
    found = []
    for bits in widths:
        mantissa, exponent = mp.frexp(value)
        found.append(float(mp.ldexp(mp.floor(mantissa * 2**bits), exponent - bits)))
        value -= found[-1]
    return tuple(found)


def print_table(name: str, comment: str, values: Any) -> None:
    print(f"\n# {comment}\n{name} = (")
    print(*(f"    {value}," for value in values), ")", sep="\n")


def main() -> None:
    print('"""Written by tools/fit_polynomials.py. Each polynomial has its constant term first."""')
    print_table("HALF_PI", "pi/2 in pieces of 38, 38 and 53 bits", pieces(mp.pi / 2, 38, 38, 53))
    print_table("LOG_2", "log(2) in pieces of 41 and 53 bits", pieces(mp.log(2), 41, 53))
    with mp.workprec(1300):
        digits = f"{int(mp.ldexp(2 / mp.pi, 1200)):x}"
    lines = [f'    "{digits[start : start + 75]}"' for start in range(0, len(digits), 75)]
    print("\n# 2/pi, in hexadecimal digits after the point\nTWO_OVER_PI = (", *lines, ")", sep="\n")
    for fit in FITS:
        coefficients, error = remez(fit)
        print_table(fit.name, f"{fit.meaning}; error {float(error):.0e}", map(float, coefficients))


if __name__ == "__main__":
    main()
