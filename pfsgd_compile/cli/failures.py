"""How a command ends: warnings and errors as messages, and the exit code."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import typer

from pfsgd_compile.cli.interrupts import INTERRUPTED, pressed
from pfsgd_compile.cli.terminal import note
from pfsgd_runtime.errors import InputError, PfsgdError, PfsgdWarning

FAILED = 1
BAD_INPUT = 2
BROKEN_PIPE = 141  # the shells' exit code for SIGPIPE


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Only a bug of ours leaves a traceback."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with _warnings_on_stderr():
                command(**arguments)
        except BaseException as error:
            _flush_or_discard_stdout()
            if isinstance(error, BrokenPipeError):
                raise typer.Exit(BROKEN_PIPE) from None
            if (ending := _explain(error)) is None:
                raise
            note(ending[0])
            raise typer.Exit(ending[1]) from None

    return run


def _explain(error: BaseException) -> tuple[str, int] | None:
    # Libraries turn an interrupt into errors of their own, such as a failed import.
    if isinstance(error, KeyboardInterrupt) or pressed.is_set():
        return "interrupted", INTERRUPTED
    if isinstance(error, PfsgdError):
        return str(error), BAD_INPUT if isinstance(error, InputError) else FAILED
    if isinstance(error, OSError):
        place = error.filename2 or error.filename or "cannot write the output"
        return f"{place}: {error.strerror or error}", FAILED
    if isinstance(error, MemoryError):
        return "out of memory; lower solver.particles, time.steps or --threads", FAILED
    return None


def _flush_or_discard_stdout() -> None:
    """Otherwise Python tries again, on its way out, to write what could not be written."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    """Each of our warnings is shown once, whatever PYTHONWARNINGS says."""
    show_once = functools.cache(lambda text: note(f"warning: {text}"))
    with warnings.catch_warnings():
        warnings.simplefilter("always", PfsgdWarning)
        warnings.showwarning = lambda message, *_, **__: show_once(str(message))
        yield
