"""The `pfsgd` command. Its modules import NumPy, Numba and Rich only where they use them."""

import gc
import io
import sys

__all__ = ["main"]


def main() -> None:
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for θ on a terminal without Greek
    try:
        from pfsgd_compile.cli.interrupts import watch_for_interrupts

        watch_for_interrupts()
        from pfsgd_compile.cli.app import app

        app(prog_name="pfsgd")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # spares a last search of them all, on the way out
