"""Markdown rows, and means with their standard errors."""

import math

from pfsgd_runtime.results import Array


def row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def header(*cells: str) -> str:
    return row(*cells) + "\n" + "|---" * len(cells) + "|"


def mean_and_error(values: Array) -> tuple[float, float]:
    """One value is taken as exact."""
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else 0.0
    return float(values.mean()), float(error)


def measured(values: Array, sign: str = "") -> str:
    """The mean, to the two figures of its standard error."""
    mean, error = mean_and_error(values)
    unit, suffix = (1e6, " M") if error > 1e5 else (1.0, "")
    digits = max(0, 1 - math.floor(math.log10(error / unit))) if error else 4
    return f"{mean / unit:{sign}.{digits}f} ± {error / unit:.{digits}f}{suffix}"
