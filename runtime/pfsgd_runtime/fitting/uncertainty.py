"""Standard errors from the curvature of the likelihood, and what the data leave undecided."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pfsgd_runtime.fitting.free import FreeParameters
from pfsgd_runtime.native import Floats

# Eigenvalues of the information, once it is scaled to a unit diagonal.
_SINGULAR = 1e-10  # zero, to rounding
_NEARLY_SINGULAR = 1e-4  # errors a hundred times those of each parameter alone
_INVOLVED = 1e-4  # the squared share of a parameter in such a direction
VAGUE = 5.0  # a standard error of a logarithm: a factor of 150 either way


class Uncertainty(NamedTuple):
    errors: Floats  # of the values: infinite if undecided, and NaN on a bound
    covariance: Floats  # of the coordinates, with zero for what is undecided
    warnings: list[str]


def listed(names: Iterable[str]) -> str:
    quoted = [f"`{name}`" for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def uncertainty(
    free: FreeParameters, z: Floats, expected: Floats, observed: Floats, least: float = 0.0
) -> Uncertainty:
    """From Fisher's information, which shows what is undecided, and the observed information.

    A curvature below `least` cannot be told from none.
    """
    names, on_bound = np.array(free.names), np.isinf(z)
    warnings = [
        f"`{name}` ends on its bound, {value:g}, so it has no standard error, and those of the "
        "others take it as fixed; widen the bound, or leave it out of the fit"
        for name, value in zip(
            names[on_bound], np.where(z < 0, free.low, free.high)[on_bound], strict=True
        )
    ]
    idle = ~on_bound & (np.diag(expected) <= least)
    if idle.any():
        warnings.append(
            f"the data say nothing about {listed(names[idle])}: the likelihood has no slope or "
            "curvature there; leave out of the fit what no reading depends on smoothly"
        )
    used = ~on_bound & ~idle
    scales = np.sqrt(np.diag(expected)[used])
    block, outer = np.ix_(used, used), np.outer(scales, scales)
    sizes, axes = np.linalg.eigh(expected[block] / outer)
    flat = sizes <= np.maximum(_SINGULAR, least * ((axes / scales[:, None]) ** 2).sum(axis=0))
    # Estimated directions are rough, so only a large share of one counts.
    tied = (axes[:, flat] ** 2).sum(axis=1) > (0.1 / max(len(sizes), 1) if least else _INVOLVED)
    if tied.any():
        warnings.append(
            f"the data cannot tell {listed(names[used][tied])} apart: other values fit as well, "
            "so they have no standard errors; fix one of them, or fit their combination"
        )
    close = ~tied & ((axes[:, ~flat & (sizes < _NEARLY_SINGULAR)] ** 2).sum(axis=1) > 0.01)
    if close.any():
        warnings.append(
            f"the data can hardly tell {listed(names[used][close])} apart; fix one of them, or "
            "add a log in which they act differently"
        )

    kept = axes[:, ~flat]
    curvature = kept.T @ (observed[block] / outer) @ kept
    if not (np.linalg.eigvalsh(curvature) > 0).all():
        curvature = np.diag(sizes[~flat])
    covariance = np.zeros_like(expected)
    covariance[block] = kept @ np.linalg.solve(curvature, kept.T) / outer
    spreads = np.sqrt(np.diag(covariance))
    spreads[idle] = spreads[np.flatnonzero(used)[tied]] = np.inf
    vague = (free.has_low | free.has_high) & (spreads > VAGUE) & np.isfinite(spreads)
    if vague.any():
        warnings.append(
            f"the data say little about {listed(names[vague])}: values many times nearer to the "
            "bound, or further from it, may fit as well; add data, or fix what is known"
        )
    with np.errstate(invalid="ignore"):
        errors = np.where(on_bound, np.nan, spreads * free.slopes(z))
    return Uncertainty(errors, covariance, warnings)
