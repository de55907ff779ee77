"""The commands that compute with a model: `plan`, `run` and `filter`."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import pfsgd_runtime
from pfsgd_compile.cli import folders, interrupts
from pfsgd_compile.cli.loading import runnable, values_of
from pfsgd_compile.cli.options import AsJson, ModelFile, Out, Seed, Settings, Threads, pairs
from pfsgd_compile.cli.progress import progress_bar
from pfsgd_compile.cli.terminal import note, print_json, say
from pfsgd_runtime.errors import InterruptedRuns

if TYPE_CHECKING:
    from pfsgd_runtime.results import Result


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
Log = Annotated[
    Path,
    typer.Argument(
        metavar="DATA.csv", help="A column for each observation and control, and optionally t."
    ),
]


def plan(
    file: ModelFile,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Find the best open-loop plan from the initial belief."""
    model = runnable(file, settings)
    report = _report_for("plan", out, as_json, settings, seed)
    with progress_bar("planning") as progress:
        result = pfsgd_runtime.plan(model, seed=seed, threads=threads, progress=progress)
    report.deliver(result)


def run(
    file: ModelFile,
    runs: Runs = 1,
    feedback: FeedbackFrom = Feedback.belief,
    plant: Plant = None,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop against a simulated plant."""
    model = runnable(file, settings)
    loop = {"runs": runs, "feedback": feedback.value, "plant": values_of(plant, "--plant", model)}
    report = _report_for("run", out, as_json, settings, seed)
    try:
        with progress_bar("running") as progress:
            result = pfsgd_runtime.simulate(
                model, seed=seed, threads=threads, progress=progress, **loop
            )
    except InterruptedRuns as interruption:
        if (finished := interruption.finished) is not None:
            with interrupts.saving:
                note(f"keeping the {len(finished.costs):,} of {runs:,} runs that finished")
                report.deliver(finished, figures=False, interrupted=True, **loop)
        raise
    report.deliver(result, interrupted=False, **loop)


def filter_log(
    file: ModelFile,
    data: Log,
    settings: Settings = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the state along a recorded log."""
    model = runnable(file, settings)
    report = _report_for("filter", out, as_json, settings, seed)
    with progress_bar("filtering") as progress:
        result = pfsgd_runtime.filter_log(
            model, data, seed=seed, threads=threads, progress=progress
        )
    report.deliver(result)


class _Report(NamedTuple):
    """Where a command's result goes."""

    command: str
    out: Path | None
    as_json: bool
    request: dict[str, Any]

    def deliver(self, result: "Result", figures: bool = True, **more: Any) -> None:
        from pfsgd_compile.cli.descriptions import describe
        from pfsgd_runtime.reports.summaries import summary

        everything = summary(result, command=self.command, **self.request, **more)
        # A closed pipe does not cost the files, and a full disk does not cost the printed result.
        try:
            print_json(everything) if self.as_json else say(describe(result))
        finally:
            if self.out is not None:
                folders.write_tables(self.out, self.command, result, everything)
                if figures:
                    folders.write_figures(self.out, result)
        if not self.as_json:
            say(f"\n{self._closing_line(figures)}")

    def _closing_line(self, figures: bool) -> str:
        if self.out is None:
            return "For tables and figures, add --out DIR."
        return f"Wrote {'tables and figures' if figures else 'tables'} to {self.out}"


def _report_for(
    command: str, out: Path | None, as_json: bool, settings: list[str] | None, seed: int
) -> _Report:
    if out is not None:
        folders.claim_folder(out, command)
    return _Report(command, out, as_json, {"seed": seed, "settings": pairs(settings, "--set")})
