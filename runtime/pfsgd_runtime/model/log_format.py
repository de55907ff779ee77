"""The `log` section: how a problem's tables are laid out."""

import contextlib
import dataclasses
import datetime
import math
import numbers
import zoneinfo
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.settings import positive, unknown, whole

DAY = 86400.0
SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": DAY,
    "week": 7 * DAY,
    "year": 365.25 * DAY,
}
CHOICES = {"controls": ("before", "after"), "dates": ("day-first", "month-first")}


@dataclasses.dataclass(frozen=True)
class LogFormat:
    """None means not given. A column is known by its name, or by its position from 1."""

    time: str | int | list[str | int] | None = None  # two are a date and a time of day
    unit: str | float | None = None  # a key of SECONDS, or the table's time for t = 1
    start: str | float | None = None  # "first", an ISO date or time, or the table's time for t = 0
    columns: Mapping[str, str | int] = dataclasses.field(default_factory=dict)  # by flat name
    controls: str = "before"
    missing: Sequence[float | str] = ()
    dates: str | None = None  # how to read 01/02/2026
    zone: str | None = None  # the IANA name, for times written without an offset
    sheet: str | int | None = None  # of a workbook

    def updated(self, settings: Mapping[str, Any], names: Collection[str]) -> "LogFormat":
        """This format with settings laid over it. `names` are those that a table may hold."""
        values = dict(vars(self))
        for key, value in settings.items():
            if key.startswith("columns."):
                added = {key.removeprefix("columns."): value}
                values["columns"] = {**values["columns"], **log_value("columns", added, names)}
            elif key not in values:
                raise unknown("log setting", key, values)
            else:
                default = getattr(LogFormat(), key)
                values[key] = default if value is None else log_value(key, value, names)
        return LogFormat(**values)


def log_value(key: str, value: Any, names: Collection[str]) -> Any:
    """One checked setting, as plain data."""
    match key:
        case "time" if isinstance(value, list | tuple) and len(value) == 2:
            return [_column("log.time", part) for part in value]
        case "time" | "sheet":
            return _column(f"log.{key}", value)
        case "zone":
            return _zone(value)
        case "unit":
            return _unit(value)
        case "start":
            return _start(value)
        case "columns":
            return _columns(value, names)
        case "controls" | "dates":
            if not isinstance(value, str) or value not in CHOICES[key]:
                raise unknown(f"`log.{key}`", value, CHOICES[key])
            return value
        case "missing":
            return [_marker(v) for v in (value if isinstance(value, list | tuple) else [value])]
    raise unknown("log setting", key, vars(LogFormat()))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _column(label: str, value: Any) -> str | int:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if _is_number(value) and value >= 1:
        return whole(label, value)
    raise InputError(f"{label} is {value!r}; give a name, or a position from 1")


def _unit(value: Any) -> str | float:
    if not isinstance(value, str):
        return positive("log.unit", value)
    if (singular := value.removesuffix("s")) not in SECONDS:
        listed = ", ".join(SECONDS)
        raise InputError(f"unknown unit {value!r}; give a number, or for dates one of {listed}")
    return singular


def _zone(value: Any) -> str:
    try:
        zoneinfo.ZoneInfo(value)
    except (TypeError, ValueError, KeyError, OSError):
        raise unknown("time zone", value, sorted(zoneinfo.available_timezones())) from None
    return str(value)


def _start(value: Any) -> str | float:
    if _is_number(value):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if value == "first":
        return "first"
    for kind in (datetime.datetime, datetime.time):
        with contextlib.suppress(TypeError, ValueError):
            kind.fromisoformat(value)
            return str(value)
    fix = "give `first`, a number, or an ISO date or time such as 2024-03-01T08:00"
    raise InputError(f"log.start is {value!r}; {fix}")


def _columns(value: Any, names: Collection[str]) -> dict[str, str | int]:
    if not isinstance(value, Mapping):
        raise InputError(f"log.columns is {value!r}; give a mapping, such as {{y: Level (m)}}")
    for name in value:
        if name not in names:
            if f"{name}[0]" in names:
                fix = f"give each element its column, as in '{name}[0]'"
                raise InputError(f"{name!r} has several elements; {fix}")
            raise unknown("observation, control or input", name, names)
    return {name: _column(f"the column of {name!r}", column) for name, column in value.items()}


def _marker(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if _is_number(value):
        return float(value)
    raise InputError(f"log.missing holds {value!r}; list numbers or words, such as [-99.99, BAD]")
