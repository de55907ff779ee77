"""The `pfsgd` command. Its modules import NumPy, Numba and Rich only where they use them."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import TextIO

__all__ = ["main"]


def main() -> None:
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    sys.stdout, sys.stderr = _forgiving(sys.stdout), _forgiving(sys.stderr)
    # Figures only go to files, and a notebook hands down a backend that may not exist here.
    os.environ["MPLBACKEND"] = "agg"
    try:
        from pfsgd_compile.cli.interrupts import watch_for_interrupts

        watch_for_interrupts()
        from pfsgd_compile.cli.app import app

        app(prog_name="pfsgd")
    except KeyboardInterrupt:
        from pfsgd_compile.cli.interrupts import exit_code

        sys.exit(exit_code())
    except OSError as error:  # while printing the help or the version
        from pfsgd_compile.cli.failures import report_failure

        sys.exit(report_failure(error))
    finally:
        gc.freeze()  # spares a last search of them all, on the way out


def _forgiving(stream: TextIO | None) -> TextIO:
    """A stream that takes any text, even if it was closed or has no Greek."""
    stream = stream or Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return stream
