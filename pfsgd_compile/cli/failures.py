"""How a command ends: warnings and errors as messages, and the exit code."""

import contextlib
import errno
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import typer

from pfsgd_compile.cli.interrupts import exit_code, pressed
from pfsgd_compile.cli.terminal import discard, note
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
            if (code := report_failure(error)) is None:
                raise
            raise typer.Exit(code) from None

    return run


def report_failure(error: BaseException) -> int | None:
    """Say what went wrong, and give the exit code; or None if it is no failure that we know."""
    try:
        sys.stdout.flush()
    except OSError:
        discard(sys.stdout)
    if _is_broken_pipe(error):
        return BROKEN_PIPE
    if (ending := _explain(error)) is None:
        return None
    note(ending[0])
    return ending[1]


def _is_broken_pipe(error: BaseException) -> bool:
    if sys.platform == "win32" and isinstance(error, OSError) and not error.filename:
        return error.errno in (errno.EPIPE, errno.EINVAL)
    return isinstance(error, BrokenPipeError)


def _explain(error: BaseException) -> tuple[str, int] | None:
    # Libraries turn an interrupt into errors of their own, such as a failed import.
    if isinstance(error, KeyboardInterrupt) or pressed.is_set():
        return "interrupted", exit_code()
    if isinstance(error, PfsgdError):
        return str(error), BAD_INPUT if isinstance(error, InputError) else FAILED
    if isinstance(error, OSError):
        place = error.filename2 or error.filename or "cannot write the output"
        return f"{place}: {error.strerror or error}", FAILED
    if isinstance(error, MemoryError):
        return "out of memory; lower solver.particles, time.steps or --threads", FAILED
    return None


@contextlib.contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    """Each of our warnings is shown once, whatever PYTHONWARNINGS says."""
    show_once = functools.cache(lambda text: note(f"warning: {text}"))
    with warnings.catch_warnings():
        warnings.simplefilter("always", PfsgdWarning)
        warnings.showwarning = lambda message, *_, **__: show_once(str(message))
        yield
