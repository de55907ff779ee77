"""Time rivals in turn, check that they agree, and print the results as Markdown tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from benchmarks.gallery import catalogue

Name = TypeVar("Name")
Samples = NDArray[np.float64]

ROOT = Path(__file__).resolve().parents[1]
PROBLEMS = ROOT / "problems"
GALLERY = sorted(("dubins", "lq", *catalogue.GALLERY))  # every peer can state these


def use_one_core() -> None:
    """Call before a library starts its threads, which then share this core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def race(
    rivals: Mapping[Name, Callable[[int], Any]],
    rounds: int,
    clock: Callable[[], float] = time.process_time,
) -> tuple[dict[Name, Samples], dict[Name, list[Any]]]:
    """Call each `rival(round)` in turn, after a warm-up. Return their seconds and their answers.

    The default clock counts the CPU time of every thread, so a peer gains nothing from its own.
    """
    seconds: dict[Name, Samples] = {name: np.zeros(rounds) for name in rivals}
    answers: dict[Name, list[Any]] = {name: [] for name in rivals}
    for rival in rivals.values():
        rival(0)
    for number in range(rounds):
        for name, rival in rivals.items():
            start = clock()
            answers[name].append(rival(number))
            seconds[name][number] = clock() - start
    return seconds, answers


def require(holds: Any, claim: str) -> None:
    """A time means nothing if the answer is wrong."""
    if not holds:
        raise SystemExit(f"check failed: it is not true that {claim}")


def run_python(*arguments: str, **environment: str) -> str:
    """The output of a fresh Python process."""
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    require(done.returncode == 0, f"{command} succeeds:\n{done.stderr}")
    return done.stdout


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def duration(seconds: Samples | float) -> str:
    """The median, in a fitting unit."""
    median = float(np.median(seconds))
    units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")]
    size, unit = next((pair for pair in units if median >= pair[0]), (1e-9, "ns"))
    return f"{figure(median / size)} {unit}"


def ratio(above: Samples, below: Samples) -> str:
    """The median of the rounds' ratios, and their 10th to 90th percentile."""
    low, median, high = map(figure, np.percentile(above / below, [10, 50, 90]))
    return f"{median} ({low} to {high})"


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def mean_and_error(values: Sequence[float] | Samples) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / len(values) ** 0.5)
