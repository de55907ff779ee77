"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from pfsgd_compile.cli import compiling, fitting, running, study
from pfsgd_compile.cli.failures import guarded
from pfsgd_compile.cli.terminal import say
from pfsgd_runtime.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Plain help and usage errors, which never read an argument as markup.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "compile": compiling.compile_module,
    "inspect": compiling.inspect,
    "check": compiling.check,
    "plan": running.plan,
    "run": running.run,
    "filter": running.filter_log,
    "fit": fitting.fit,
    "study": study.study,
    "examples": compiling.examples,
}
for name, command in _COMMANDS.items():
    app.command(name)(guarded(command))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        say(f"pfsgd {__version__}")
        raise typer.Exit


@app.callback()
def _pfsgd(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A compiler for feedback control under noise and partial observation.

    To start, try: pfsgd run dubins
    """
