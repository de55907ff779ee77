"""A saved controller: a NumPy .npz archive of plain arrays, with a JSON header.

Version 1 holds `header`, `control`, the filter's arrays as `filter.*` and the planner's as
`planner.*`. Nothing in it is code, so the model is given again on loading.
"""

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
from pfsgd_runtime.settings import whole
from pfsgd_runtime.solver.memory import memory_of, recall

FORMAT, VERSION = "pfsgd-controller", 1
_NAMES = ("states", "controls", "noises", "observations")
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)

Path = str | os.PathLike[str]


class Saved(NamedTuple):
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


def write_saved(path: Path, agent: Agent, options: dict[str, Any], flags: dict[str, bool]) -> None:
    model = agent.system.model
    header = {
        "format": FORMAT,
        "version": VERSION,
        "name": model.name,
        **{key: getattr(model, key) for key in _NAMES},
        "parameters": _values(model),
        "time": _clock(model),
        "options": options,
        "flags": flags,
        "step": agent.step,
    }
    arrays = {f"filter.{name}": array for name, array in agent.filter.state().items()}
    arrays |= {f"planner.{name}": value for name, value in memory_of(agent.planner).items()}
    archive = io.BytesIO()
    np.savez(archive, header=json.dumps(header), control=agent.control, **arrays)  # type: ignore[arg-type]
    try:
        write_atomically(path, archive.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not a saved controller, or is damaged; use a file from save()")


def read_saved(path: Path, model: Model) -> Saved:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:  # noqa: PTH123
            arrays = dict(archive)
        header = json.loads(str(arrays["header"]))
        _check_header(path, header, model)
        model = _as_saved(model, header["parameters"], header["time"])
        return Saved(model, dict(header["options"]), dict(header["flags"]), header["step"], arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except _DAMAGE:
        raise _damaged(path) from None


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


def restore_agent(agent: Agent, saved: Saved, path: Path) -> None:
    def part(prefix: str) -> dict[str, Any]:
        return {k.removeprefix(prefix): v for k, v in saved.arrays.items() if k.startswith(prefix)}

    try:
        agent.step = whole("step", saved.step, 0, agent.last_step)
        agent.filter.restore(part("filter."))
        recall(agent.planner, part("planner."))
        agent.control[:] = saved.arrays["control"]
    except _DAMAGE:
        raise _damaged(path) from None
    batch = agent.planner.batch
    batch.steps = min(agent.window, agent.last_step - agent.step)
    batch.size = batch.steps * agent.system.controls
