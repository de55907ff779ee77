"""Results as strict JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfsgd_runtime.reports.kinds import Planned, Reportable, Simulated
from pfsgd_runtime.reports.series import series_of

FORMAT = "pfsgd summary"
VERSION = 1  # keys may be added under one version, and none is removed or changed


def summary(result: Reportable, **request: Any) -> dict[str, Any]:
    """All of a result, after the `request` that would give it again."""
    series = series_of(result)
    values: dict[str, Any] = {key: each.columns() for key, each in series.items()}
    if "ess" in series:
        values["ess"] = series["ess"].values[:, 0]
    if isinstance(result, Simulated):
        values.setdefault("violations", {})
    if isinstance(result, Planned) and result.gains is not None:
        values["gains"] = result.gains
    return {
        "format": FORMAT,
        "version": VERSION,
        "problem": result.model.name,
        **request,
        **_scalars(result),
        "warnings": result.warnings,
        "t": max((each.t for each in series.values()), key=len),
        **values,
    }


def _scalars(result: Reportable) -> dict[str, Any]:
    if isinstance(result, Planned):
        keys = ["cost", "cost_se", "status", "converged", "iterations", "decisions"]
        keys += ["constraints", "multipliers"]
    elif isinstance(result, Simulated):
        keys = ["cost", "cost_se", "costs", "numbers", "unconverged", "infeasible", "decisions"]
    else:
        keys = ["log_likelihood", "log_likelihood_se", "smoothed"]
    return {key: getattr(result, key) for key in keys}


def json_text(value: Any) -> str:
    """One line of ASCII. JSON has no NaN or infinity, so they become null."""
    return json.dumps(_plain(value), allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        is_clean = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if is_clean else _plain(value.tolist())
    if dataclasses.is_dataclass(value):
        return {key: _plain(item) for key, item in vars(value).items() if item is not None}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
