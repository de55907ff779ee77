"""The folder of `--out`: checked before the work, and filled after it."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfsgd_runtime.errors import InputError

if TYPE_CHECKING:
    from pfsgd_runtime.results import Result

SUMMARY = "summary.json"
_PLAN = ("controls.csv", "states.csv", "spreads.csv", "states.png", "controls.png", "path.png")
_RUN_TABLES = ("estimates.csv", "observations.csv", "ess.csv", "costs.csv", "log.csv")
FILES = {
    "plan": _PLAN,
    "run": (*_PLAN, *_RUN_TABLES, "observations.png", "costs.png"),
    "filter": ("mean.csv", "std.csv", "quantiles.csv", "ess.csv", "belief.png"),
}


def prepare_folder(folder: Path) -> None:
    """Make the folder and try it, so that no work is done for results with nowhere to go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in {folder}: {cause}; choose another folder") from None


def claim_folder(folder: Path, command: str) -> None:
    """Also refuse to replace a file that no command wrote, such as a recorded log.csv."""
    prepare_folder(folder)
    present = [name for name in (*FILES[command], SUMMARY) if (folder / name).exists()]
    ours = _reserved_in(folder)
    if foreign := [name for name in present if name not in ours]:
        raise InputError(
            f"{folder / foreign[0]} would be replaced, and is no result of an earlier command; "
            "move it, or choose another folder"
        )


def _reserved_in(folder: Path) -> Sequence[str]:
    from pfsgd_runtime.reports.summaries import FORMAT

    try:
        earlier = json.loads((folder / SUMMARY).read_bytes())
        names = earlier["reserved"] if earlier["format"] == FORMAT else []
        return [name for name in names if isinstance(name, str)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def write_tables(folder: Path, command: str, result: "Result", summary: dict[str, Any]) -> None:
    from pfsgd_runtime.files import write_atomically
    from pfsgd_runtime.reports.summaries import json_text
    from pfsgd_runtime.reports.tables import tables

    # An earlier result's files go first, so that they are never taken for part of this one.
    for name in set(_reserved_in(folder)) & set(FILES[command]):
        (folder / name).unlink(missing_ok=True)
    reserved = sorted({*_reserved_in(folder), *FILES[command], SUMMARY})
    write_atomically(folder / SUMMARY, json_text(summary | {"reserved": reserved}))
    for name, text in tables(result):
        write_atomically(folder / name, text)


def write_figures(folder: Path, result: "Result") -> None:
    from pfsgd_runtime.reports.figures import figures
    from pfsgd_runtime.reports.style import save_figure

    for name, figure in figures(result):
        save_figure(figure, folder / name)
