"""The arguments and options that commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from pfsgd_runtime.errors import InputError

ProblemFile = Annotated[
    str, typer.Argument(metavar="FILE", help="A problem file, or a shipped problem's name.")
]
ModelFile = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A problem file, a shipped problem's name, or a generated module."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a parameter, or a key such as time.steps or solver.particles. Repeatable.",
    ),
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="The seed of all randomness.")]
Threads = Annotated[
    int | None,
    typer.Option(
        "--threads", metavar="N", show_default="all cores", help="Changes only the speed."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write CSV tables, summary.json and figures here."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def pairs(given: Iterable[str] | None, option: str) -> dict[str, str]:
    """Split each KEY=VALUE. Of two values for one key, the later stands."""
    found = {}
    for text in given or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"{option} {text!r} is not KEY=VALUE; write it as {option} name=0.5")
        found[key] = value
    return found
