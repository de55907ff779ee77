"""The folder of `--out`: checked before the work, and filled after it."""

import itertools
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import check_replaceable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pfsgd_runtime.results import Result

SUMMARY = "summary.json"
_PLAN = ("controls.csv", "states.csv", "spreads.csv", "states.png", "controls.png", "path.png")
_RUN_TABLES = ("estimates.csv", "observations.csv", "ess.csv", "costs.csv", "log.csv")
FILES = {
    "plan": (*_PLAN, "gains.csv", "reference.csv"),
    "run": (*_PLAN, *_RUN_TABLES, "violations.csv", "observations.png", "costs.png"),
    "filter": ("mean.csv", "std.csv", "quantiles.csv", "ess.csv", "belief.png"),
    "fit": ("parameters.csv", "predictions.csv", "predictions.png", "residuals.png"),
}


def prepare_folder(folder: Path) -> None:
    """Make the folder and try it, so that no work is done for results with nowhere to go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, tempfile would try two billion names in a folder that refuses them all.
        probe = folder / f".{os.urandom(8).hex()}.probe"
        probe.touch(exist_ok=False)
        probe.unlink()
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
    check_replaceable(folder / name for name in present)


def _reserved_in(folder: Path) -> Sequence[str]:
    from pfsgd_runtime.reports.summaries import FORMAT

    try:
        earlier = json.loads((folder / SUMMARY).read_bytes())
        names = earlier["reserved"] if earlier["format"] == FORMAT else []
        return [name for name in names if isinstance(name, str)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def write_results(
    folder: Path,
    command: str,
    summary: dict[str, Any],
    tables: Iterable[tuple[str, str]],
    figures: Iterable[tuple[str, "Figure"]] | None,
) -> None:
    """Write named tables and figures. Make each figure only when the iterator is asked for it."""
    from pfsgd_runtime.files import replace_files
    from pfsgd_runtime.reports.summaries import json_text

    earlier = set(_reserved_in(folder))
    reserved = sorted({*earlier, *FILES[command], SUMMARY})
    first = (SUMMARY, json_text(summary | {"reserved": reserved}))
    images = () if figures is None else _images(figures)
    stale = earlier & {*FILES[command], *(FILES["plan"] if command == "run" else ())}
    replace_files(folder, stale, itertools.chain([first], tables, images))


def _images(figures: Iterable[tuple[str, "Figure"]]) -> Iterator[tuple[str, bytes]]:
    from pfsgd_runtime.reports.style import default_settings, png

    with default_settings():
        for name, figure in figures:
            yield name, png(figure)


def figures_of(result: "Result") -> Iterator[tuple[str, "Figure"]]:
    """Matplotlib is slow to import, so that waits until the tables are safe."""
    from pfsgd_runtime.reports.figures import figures

    yield from figures(result)
