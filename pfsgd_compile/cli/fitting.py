"""The `fit` command."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pfsgd_compile.cli import folders
from pfsgd_compile.cli.loading import compiled
from pfsgd_compile.cli.options import AsJson, Out, ProblemFile, Seed, Settings, Threads, pairs
from pfsgd_compile.cli.progress import progress_bar
from pfsgd_compile.cli.running import Inputs
from pfsgd_compile.cli.terminal import counted, note, print_json, say, table
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.reports.text import one_line

if TYPE_CHECKING:
    from pfsgd_compile import CompiledModel
    from pfsgd_runtime.fitting.result import Fit

Logs = Annotated[
    list[Path],
    typer.Argument(metavar="LOG...", help="CSV or .xlsx tables, each a separate experiment."),
]
Free = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Fit these parameters, and not those of the fit section."),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FITTED.yaml", help="Write the problem with the fitted values."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Let -o replace FILE itself.")]

_METHODS = {
    "kalman": "the exact Kalman likelihood",
    "direct": "the exact likelihood of a model with no process noise",
    "particles": "a particle likelihood",
    "extended kalman": "the extended Kalman filter's approximate likelihood",
}


def fit(
    file: ProblemFile,
    logs: Logs,
    free: Free = None,
    output: Output = None,
    overwrite: Overwrite = False,
    settings: Settings = None,
    inputs: Inputs = None,
    seed: Seed = 0,
    threads: Threads = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Fit parameters to recorded logs, by maximum likelihood."""
    from pfsgd_runtime.fitting.fit import fit as fit_model

    model, changes = compiled(file, settings), pairs(settings, "--set")
    source = Path(model._request.source)
    if output is not None:
        _check_output(output, source, logs, overwrite)
    if out is not None:
        folders.claim_folder(out, "fit")
    with progress_bar("fitting") as progress:
        names = None if free is None else ",".join(free)
        result = fit_model(
            model, logs, names, inputs=inputs, seed=seed, threads=threads, progress=progress
        )
    request = {"seed": seed, "settings": changes, "logs": list(map(str, logs))}
    everything = _summary(result, **request, **({"inputs": str(inputs)} if inputs else {}))
    # Neither a closed pipe nor a full disk costs the other copies of the result.
    try:
        print_json(everything) if as_json else say(_described(result))
    finally:
        try:
            if output is not None:
                _write_problem(model, result, source, output, changes)
        finally:
            if out is not None:
                folders.write_results(out, "fit", everything, _tables(result), _figures(result))
    if not as_json:
        saved = f"Wrote {output}" if output else "To save the fitted problem, add -o FITTED.yaml."
        drawn = f"Wrote tables and figures to {out}" if out else "For figures, add --out DIR."
        say(f"\n{saved}\n{drawn}")


def _check_output(output: Path, source: Path, logs: Sequence[Path], overwrite: bool) -> None:
    from pfsgd_runtime.files import check_replaceable

    def is_output(path: Path) -> bool:
        return output.exists() and path.exists() and output.samefile(path)

    if any(map(is_output, logs)):
        raise InputError(f"{output} is one of the logs; name another file with -o")
    if output.suffix.lower() not in (".yaml", ".yml") and not is_output(source):
        raise InputError(f"{output} is no name for a problem file; end it with .yaml")
    if is_output(source) and not overwrite:
        raise InputError(f"{output} is the problem file; name another, or add --overwrite")
    if output.is_dir():
        raise InputError(f"{output} is a folder; name a file with -o")
    check_replaceable([output])
    folders.prepare_folder(output.parent)


def _write_problem(
    model: "CompiledModel", result: "Fit", source: Path, output: Path, changes: dict[str, str]
) -> None:
    import numpy as np

    from pfsgd_compile.frontend import read_problem_text
    from pfsgd_compile.frontend.editing import with_values
    from pfsgd_compile.graph import evaluate, symbol
    from pfsgd_runtime.files import decode_text, write_atomically

    fitted = result.model.parameters
    names = {
        key.removeprefix("parameters.").partition("[")[0] for key in (*changes, *result.estimates)
    }
    values = {name: fitted[name] for name in fitted if name in names}
    text = with_values(model._request.text or decode_text(source.read_bytes()), str(source), values)
    others = {
        key: value
        for key, value in changes.items()
        if key.removeprefix("parameters.") not in fitted
    }
    known: dict[Any, float] = {}
    for parameter in read_problem_text(text, str(output), others).parameters:
        found = evaluate(parameter.values, known)
        known |= zip((symbol("parameter", e) for e in parameter.elements), found, strict=True)
        if not np.allclose(found, np.ravel(fitted[parameter.name]), rtol=1e-9, atol=0):
            raise InputError(
                f"{output} was not written, because {parameter.name!r} shares a YAML anchor with "
                "a fitted parameter and would change too; give each a value of its own"
            )
    write_atomically(output, text)
    if others:
        note(f"warning: {output} has the parameters alone; set {', '.join(others)} in it by hand")


def _summary(result: "Fit", **request: Any) -> dict[str, Any]:
    from pfsgd_runtime.reports.summaries import FORMAT, VERSION

    keys = "estimates standard_errors log_likelihood log_likelihood_se status converged method"
    return {
        "format": FORMAT,
        "version": VERSION,
        "problem": result.model.name,
        "command": "fit",
        **request,
        **{key: getattr(result, key) for key in (*keys.split(), "iterations", "warnings")},
    }


def _described(result: "Fit") -> str:
    status = "converged" if result.converged else "NOT converged"
    rows = sum(len(log.t) for log in result.predictions)
    noise = f" +- {result.log_likelihood_se:.2g}" if result.log_likelihood_se else ""
    estimates = (
        (
            name,
            value,
            "on its bound"
            if math.isnan(error)
            else "undecided"
            if math.isinf(error)
            else f"{error:.2g}",
        )
        for name, value, error in result.rows()
    )
    return (
        f"{one_line(result.model.name)}: a fit to {counted(rows, 'row')} by "
        f"{_METHODS[result.method]}, {status}\n"
        f"log-likelihood {result.log_likelihood:.2f}{noise}\n\n"
        + table([("parameter", "estimate", "standard error"), *estimates])
    )


def _tables(result: "Fit") -> Iterator[tuple[str, str]]:
    from pfsgd_runtime.reports.tables import csv_text

    yield "parameters.csv", csv_text(("parameter", "estimate", "standard_error"), result.rows())
    rows = (
        (number, log.t[row], name, *(part[row, k] for part in log[1:]))
        for number, log in enumerate(result.predictions, start=1)
        for row in range(len(log.t))
        for k, name in enumerate(result.model.observations)
        if not math.isnan(log.readings[row, k])
    )
    header = "log", "t", "observation", "reading", "predicted", "low", "high", "residual"
    yield "predictions.csv", csv_text(header, rows)


def _figures(result: "Fit") -> Iterator[tuple[str, Any]]:
    from pfsgd_runtime.fitting.figures import figures

    yield from figures(result.model, result.predictions)
