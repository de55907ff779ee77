"""`pfsgd study`: a grid of settings times repeated runs."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfsgd_compile.cli.options import AsJson, Settings, Threads, pairs
from pfsgd_compile.cli.progress import progress_bar
from pfsgd_compile.cli.terminal import counted, note, print_json, say, table
from pfsgd_runtime.errors import ComputationError, InputError
from pfsgd_runtime.reports.text import file_stem

if TYPE_CHECKING:
    from pfsgd_compile.studies.description import Study
    from pfsgd_compile.studies.workers import Workers

DEFAULT_FOLDER = Path("build/studies")
_MOST_REMARKS = 5  # of each kind, for one study; summary.json has them all


def _option(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=default)


def study(
    files: Annotated[list[Path], typer.Argument(metavar="STUDY.yaml...", help="Study files.")],
    settings: Settings = None,
    runs: Annotated[int | None, _option("--runs", "N", "Runs at each point.", "the file's")] = None,
    seed: Annotated[int | None, _option("--seed", "N", "The seed.", "the file's")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Apply the `quick` section.")] = False,
    threads: Threads = None,
    scheduler: Annotated[
        str | None, _option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
    ] = None,
    out: Annotated[
        Path | None, _option("--out", "DIR", "Keep pieces and results here.", str(DEFAULT_FOLDER))
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a grid of settings many times, with tables and figures. Repeat the command to resume."""
    from pfsgd_compile.studies.measuring import measure
    from pfsgd_compile.studies.outputs import claim_folder, write_outputs
    from pfsgd_compile.studies.reading import read_study
    from pfsgd_compile.studies.runner import complete
    from pfsgd_compile.studies.store import Store

    given = pairs(settings, "--set")
    studies = [read_study(file, given, runs=runs, seed=seed, quick=quick) for file in files]
    folders = _folders(studies, out)
    with _workers(scheduler, threads) as workers:
        for each, folder in zip(studies, folders, strict=True):
            claim_folder(each, folder)
        store = Store((out or DEFAULT_FOLDER) / "pieces")
        with progress_bar("study") as progress:
            tally = complete(studies, store, workers, progress)
    note(f"{counted(len(tally.computed), 'piece')} computed, {len(tally.reused):,} found finished")
    summaries = []
    for each, folder in zip(studies, folders, strict=True):
        summaries.append(write_outputs(each, measure(each, store, tally.lost), folder))
        if not as_json:
            _show(summaries[-1], folder)
    if as_json:
        print_json(summaries[0] if len(summaries) == 1 else {"studies": summaries})
    _report_trouble(summaries)


def _folders(studies: Sequence["Study"], out: Path | None) -> list[Path]:
    if out and len(studies) == 1:
        return [out]
    names = [file_stem(each.name) for each in studies]
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("two of these studies would share a folder; give each its own `name`")
    return [(out or DEFAULT_FOLDER) / name for name in names]


@contextlib.contextmanager
def _workers(scheduler: str | None, threads: int | None) -> Iterator["Workers"]:
    from pfsgd_compile.studies.cluster import connect
    from pfsgd_compile.studies.workers import Threads
    from pfsgd_runtime.settings import thread_count

    if scheduler is None:
        yield Threads(thread_count(threads))
    elif threads is not None:
        raise InputError("--threads has no effect on a cluster; use `dask worker --nthreads`")
    else:
        with connect(scheduler) as cluster:
            yield cluster


def _show(summary: Mapping[str, Any], folder: Path) -> None:
    from pfsgd_compile.studies.description import label, shown
    from pfsgd_compile.studies.outputs import setting_names

    points = summary["points"]
    names = setting_names([point["settings"] for point in points])
    rows = [
        [shown(point["settings"].get(name, "")) for name in names]
        + [_estimate(m, summary["runs"]) for m in point["metrics"].values()]
        for point in points
    ]
    say(f"{summary['name']}: mean +- standard error over {counted(summary['runs'], 'run')}")
    say(table([[*names, *points[0]["metrics"]], *rows]))
    fits = [
        [fit["metric"], fit["against"], _with_error(fit["slope"], fit["se"]), label(fit["where"])]
        for fit in summary["slopes"]
    ]
    if fits:
        where = "where" if any(fit[-1] for fit in fits) else ""
        say("\n" + table([["metric", "against", "log-log slope", where], *fits]))
    say(f"\nTables and figures are in {folder}\n")


def _estimate(metric: Mapping[str, Any], runs: int) -> str:
    text = _with_error(metric["mean"], metric["se"]) if metric["runs"] else "none"
    return text if metric["runs"] == runs else f"{text} ({metric['runs']} of {runs})"


def _with_error(value: float, error: float) -> str:
    return f"{value:.4g}" + (f" +- {error:.2g}" if error >= 0 else "")


def _report_trouble(summaries: Sequence[Mapping[str, Any]]) -> None:
    from pfsgd_compile.studies.description import label

    failed = set()
    for summary in summaries:
        remarks: dict[str, list[str]] = {"warning": [], "failed": []}
        for point in summary["points"]:
            place = ", ".join(filter(None, [summary["name"], label(point["settings"])]))
            remarks["warning"] += [f"{place}: {text}" for text in point["warnings"]]
            remarks["failed"] += [
                f"{place}, run {f['run']}: {f['message']}" for f in point["failures"]
            ]
            failed |= {(place, failure["run"]) for failure in point["failures"]}
        for kind, texts in remarks.items():
            for text in texts[:_MOST_REMARKS]:
                note(f"{kind}: {text}")
            if texts[_MOST_REMARKS:]:
                note(f"{kind}: {len(texts) - _MOST_REMARKS:,} more, listed in summary.json")
    if failed:
        raise ComputationError(
            f"{counted(len(failed), 'run')} failed; the means leave them out, and so may be biased"
        )
