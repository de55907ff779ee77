"""The commands that compute with a model: `plan`, `run` and `filter`."""

import dataclasses
import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import pfsgd_runtime
from pfsgd_compile.cli import folders, interrupts
from pfsgd_compile.cli.failures import FAILED
from pfsgd_compile.cli.loading import runnable, values_of
from pfsgd_compile.cli.options import AsJson, ModelFile, Out, Seed, Settings, Threads, pairs
from pfsgd_compile.cli.progress import progress_bar
from pfsgd_compile.cli.terminal import print_json, say
from pfsgd_runtime.errors import FailedRuns, InterruptedRuns, warn_of

if TYPE_CHECKING:
    from pfsgd_runtime.model import Model
    from pfsgd_runtime.results import Result, Simulation


class Feedback(enum.StrEnum):
    belief = "belief"
    mean = "mean"
    state = "state"
    none = "none"


Runs = Annotated[int, typer.Option(metavar="N", help="Repeat the loop on fresh noise.")]
FeedbackFrom = Annotated[
    Feedback,
    typer.Option(help="What the planner starts from. none applies the first plan blindly."),
]
Plant = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Change a parameter in the plant alone. Repeatable."),
]
Inputs = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="Series of the problem's inputs, laid out as a log."),
]
Smooth = Annotated[bool, typer.Option("--smooth", help="Estimate each row from the whole log.")]
Log = Annotated[
    Path,
    typer.Argument(
        metavar="LOG", help="A CSV or .xlsx table, with a column for each observation and control."
    ),
]


def plan(
    file: ModelFile,
    inputs: Inputs = None,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find the best plan from the initial belief."""
    model = _with_inputs(runnable(file, settings), inputs)
    report = _report_for("plan", out, as_json, settings, inputs, seed)
    with progress_bar("planning") as progress:
        result = pfsgd_runtime.plan(model, seed=seed, threads=threads, progress=progress)
    report.deliver(result)
    if result.status == "infeasible":  # a warning has named the constraints that conflict
        raise typer.Exit(FAILED)


def run(
    file: ModelFile,
    runs: Runs = 1,
    feedback: FeedbackFrom = Feedback.belief,
    plant: Plant = None,
    inputs: Inputs = None,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop against a simulated plant."""
    model = _with_inputs(runnable(file, settings), inputs)
    changes = values_of(plant, "--plant", model)
    loop: dict[str, Any] = {"runs": runs, "feedback": feedback.value, "plant": changes}
    report = _report_for("run", out, as_json, settings, inputs, seed, **loop)
    try:
        with progress_bar("running") as progress:
            result = pfsgd_runtime.simulate(
                model, seed=seed, threads=threads, progress=progress, **loop
            )
    except (InterruptedRuns, FailedRuns) as stop:
        if stop.finished is not None:
            with interrupts.saving:
                report.deliver(_marked_as_partial(stop.finished, runs), figures=False)
        raise
    report.deliver(result)


def _marked_as_partial(finished: "Simulation", runs: int) -> "Simulation":
    doubt = (
        f"only {len(finished.costs):,} of {runs:,} runs finished; "
        "the cost is their mean, and so may be biased"
    )
    return dataclasses.replace(finished, warnings=warn_of([*finished.warnings, doubt]))


def filter_log(
    file: ModelFile,
    data: Log,
    smooth: Smooth = False,
    inputs: Inputs = None,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the state along a recorded log."""
    model = _with_inputs(runnable(file, settings), inputs, until=0)
    report = _report_for("filter", out, as_json, settings, inputs, seed)
    with progress_bar("filtering") as progress:
        result = pfsgd_runtime.filter_log(
            model, data, smooth=smooth, seed=seed, threads=threads, progress=progress
        )
    report.deliver(result)


def _with_inputs(model: "Model", table: Path | None, until: float | None = None) -> "Model":
    if table is None:
        return model
    from pfsgd_runtime.logs.inputs import with_inputs

    return with_inputs(model, table, until)


class _Report(NamedTuple):
    """Where a command's result goes."""

    command: str
    out: Path | None
    as_json: bool
    request: dict[str, Any]

    def deliver(self, result: "Result", figures: bool = True) -> None:
        from pfsgd_compile.cli.descriptions import describe
        from pfsgd_runtime.reports.summaries import summary
        from pfsgd_runtime.reports.tables import tables

        everything = summary(result, command=self.command, **self.request)
        # A closed pipe does not cost the files, and a full disk does not cost the printed result.
        try:
            print_json(everything) if self.as_json else say(describe(result))
        finally:
            if self.out is not None:
                drawn = folders.figures_of(result) if figures else None
                folders.write_results(self.out, self.command, everything, tables(result), drawn)
        if not self.as_json:
            say(f"\n{self._closing_line(figures)}")

    def _closing_line(self, figures: bool) -> str:
        if self.out is None:
            return "For tables and figures, add --out DIR."
        return f"Wrote {'tables and figures' if figures else 'tables'} to {self.out}"


def _report_for(
    command: str,
    out: Path | None,
    as_json: bool,
    settings: list[str] | None,
    inputs: Path | None,
    seed: int,
    **more: Any,
) -> _Report:
    if out is not None:
        folders.claim_folder(out, command)
    request = {"seed": seed, "settings": pairs(settings, "--set"), **more}
    request |= {"inputs": str(inputs)} if inputs else {}
    return _Report(command, out, as_json, request)
