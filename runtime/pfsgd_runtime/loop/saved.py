"""A saved controller: a NumPy .npz archive of plain arrays, with a JSON header.

It holds `header`, `control`, the filter's arrays as `filter.*` and the planner's as `planner.*`.
Nothing in it is code, so the model is given again on loading. From version 2 the archive's comment,
which ends the file, is the SHA-256 of every byte before it.
"""

import hashlib
import io
import json
import os
import zipfile
import zlib
from typing import Any, NamedTuple

import numpy as np

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import write_atomically
from pfsgd_runtime.loop.agent import Agent
from pfsgd_runtime.model import Model
from pfsgd_runtime.model.inputs import series_as_data, with_saved_series
from pfsgd_runtime.optimise.status import CONVERGED, ITERATION_LIMIT
from pfsgd_runtime.settings import whole

FORMAT, VERSION = "pfsgd-controller", 2
_NAMES = ("states", "controls", "noises", "observations")
_DAMAGE = (
    *(ValueError, KeyError, TypeError, EOFError, RuntimeError, OSError),
    *(zipfile.BadZipFile, zlib.error),
)
_DIGITS = 64  # of the checksum
# The planner's entries in version 1, and their names now.
_VERSION_1 = {
    **{name: name for name in ("plan", "is_revised", "failed", "iterations", "paths")},
    **{name: name for name in ("searched_at", "searched_std", "checked_at", "scales", "damping")},
    **{name: name for name in ("moves", "changes", "pairs", "steepest", "flattest", "is_hard")},
    "yardstick": "cost_scale",
    "stretch": "scaling",
    "convex_for": "gauss_newton_for",
    "has_kinks": "rests_on_kinks",
}

Path = str | os.PathLike[str]


class Saved(NamedTuple):
    path: Path
    model: Model  # with the saved parameters
    options: dict[str, Any]  # the controller's keywords
    flags: dict[str, bool]
    step: int
    arrays: dict[str, Any]


def _clock(model: Model) -> dict[str, Any]:
    return {
        f"time.{key}": getattr(model, key) for key in ("horizon", "steps", "substeps", "lookahead")
    }


def _values(model: Model) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in model.parameters.items()}


def encode(agent: Agent, options: dict[str, Any], flags: dict[str, bool]) -> bytes:
    model = agent.system.model
    header = {
        "format": FORMAT,
        "version": VERSION,
        "name": model.name,
        **{key: getattr(model, key) for key in _NAMES},
        "parameters": _values(model),
        "time": _clock(model),
        "inputs": series_as_data(model),
        "options": options,
        "flags": flags,
        "step": agent.step,
    }
    arrays = {f"filter.{name}": array for name, array in agent.filter.state().items()}
    arrays |= {f"planner.{name}": value for name, value in agent.planner.memory().items()}
    archive = io.BytesIO()
    np.savez(archive, header=json.dumps(header), control=agent.control, **arrays)  # type: ignore[arg-type]
    body = archive.getvalue()[:-2] + _DIGITS.to_bytes(2, "little")  # the comment's length
    return body + _checksum(body)


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def write_saved(path: Path, data: bytes) -> None:
    try:
        write_atomically(path, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not a saved controller, or is damaged; use a file from save()")


def read_saved(path: Path, model: Model) -> Saved:
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            return decode(file.read(), path, model)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def decode(data: bytes, path: Path, model: Model) -> Saved:
    try:
        # NumPy's own reader can stop short of a member's end, which is where its CRC is checked.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
        arrays = {k: np.load(io.BytesIO(v), allow_pickle=False) for k, v in members.items()}
        header = json.loads(str(arrays["header"]))
        _check_header(path, header, model)
        # Version 1 has no checksum, but the archive ends with a count of its members.
        if header["version"] == 1 and int.from_bytes(data[-12:-10], "little") == len(arrays):
            arrays, header["options"] = (
                _migrated(arrays),
                header["options"] | {"policy": "open-loop"},
            )
        elif data[-_DIGITS:] != _checksum(data[:-_DIGITS]):
            raise _damaged(path)
        model = _as_saved(model, header["parameters"], header["time"])
        model = with_saved_series(model, header.get("inputs", {}))
        options, flags = dict(header["options"]), dict(header["flags"])
        return Saved(path, model, options, flags, header["step"], arrays)
    except InputError:
        raise
    except _DAMAGE:
        raise _damaged(path) from None


def _migrated(arrays: dict[str, Any]) -> dict[str, Any]:
    """Version 1's arrays as version 2 has them."""
    old = {name.removeprefix("planner."): value for name, value in arrays.items()}
    new = {name: old[former] for former, name in _VERSION_1.items() if former in old}
    new["status"] = CONVERGED if old["converged"] else ITERATION_LIMIT
    new["is_new"], new["is_hard"], new["width"] = not old["is_warm"], old["in_use"], 1e-3
    others = {name: value for name, value in arrays.items() if not name.startswith("planner.")}
    return others | {f"planner.{name}": value for name, value in new.items()}


def _check_header(path: Path, header: dict[str, Any], model: Model) -> None:
    if header["format"] != FORMAT:
        raise _damaged(path)
    if header["version"] > VERSION:
        raise InputError(f"{path} has format version {header['version']}; upgrade pfsgd to read it")
    for key in (*_NAMES, "parameters"):
        saved, given = list(header[key]), list(getattr(model, key))
        if sorted(saved) != sorted(given) or (key in _NAMES and saved != given):
            raise InputError(
                f"{path} was saved from {header['name']!r} with {key} {saved}, and this model has "
                f"{given}; load it with the model that it was saved from"
            )


def _as_saved(model: Model, values: dict[str, Any], clock: dict[str, Any]) -> Model:
    """Set only what differs, in order, so that a parameter computed from others still follows."""
    for name in model.parameters:
        if _values(model)[name] != values[name]:
            model = model.with_settings({name: values[name]})
    return model.with_settings({k: v for k, v in clock.items() if _clock(model)[k] != v})


def restore_agent(agent: Agent, saved: Saved) -> None:
    def part(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in saved.arrays.items() if k.startswith(prefix)}

    try:
        agent.step = whole("step", saved.step, 0, agent.last_step)
        agent.filter.restore(part("filter."))
        agent.planner.recall(part("planner."))
        agent.control[:] = saved.arrays["control"]
    except _DAMAGE:
        raise _damaged(saved.path) from None
    planner = agent.planner
    planner.step, planner.steps = agent.step, min(planner.window, agent.last_step - agent.step)
