"""Signs of life on stderr: a bar for long work, and a note when code must be compiled."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

from pfsgd_compile.cli.terminal import note
from pfsgd_runtime.reports.text import one_line

PATIENCE = 1.0  # seconds before work counts as long
LOG_INTERVAL = 30.0  # seconds between lines, where stderr is a file or a pipe
TELLING_SHARE, TELLING_SECONDS = 0.01, 60.0  # before either, starting up would rule an estimate


class _Progress:
    """A bar on a terminal, and an occasional line elsewhere. Time counts from the first report."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._start: tuple[float, float] | None = None
        self._next_line = 0.0
        self._bar: Any = None
        self._lock = threading.Lock()

    def update(self, done: float) -> None:
        with self._lock:
            now = monotonic()
            self._start = self._start or (now, done)
            elapsed, gained = now - self._start[0], done - self._start[1]
            if elapsed < PATIENCE or done >= 1:
                return
            can_tell = gained >= TELLING_SHARE or (gained > 0 and elapsed >= TELLING_SECONDS)
            if can_tell:
                status = f"{done:.0%}, about {_duration(elapsed * (1 - done) / gained)} left"
            else:
                status = f"{_duration(elapsed)} so far"
            if self._bar is not None or sys.stderr.isatty():
                self._bar = self._bar or _started_bar(self._label)
                self._bar.update(self._bar.task_ids[0], completed=done, status=status)
            elif can_tell and elapsed >= self._next_line:
                self._next_line = elapsed + LOG_INTERVAL
                note(f"{self._label}: {status}")

    def close(self) -> None:
        if self._bar is not None:
            with contextlib.suppress(OSError):  # the terminal has gone, and the results matter more
                self._bar.stop()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _started_bar(label: str) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task(one_line(label), total=1.0, status="")
    bar.start()
    return bar


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give the function that takes the fraction done. Short work shows nothing."""
    progress = _Progress(label)
    with compilation_note(), contextlib.closing(progress):
        yield progress.update


@contextlib.contextmanager
def compilation_note() -> Iterator[None]:
    """Say once why nothing seems to happen. Numba sends the event only on a cache miss."""
    from numba.core import event

    from pfsgd_runtime.native.background import PROGRESS

    class Bar(event.Listener):
        progress = _Progress("compiling")

        def on_start(self, report: Any) -> None:
            if report.data >= 1:
                self.progress.close()
                self.progress = _Progress("compiling")
            elif sys.stderr.isatty():
                self.progress.update(report.data)

        def on_end(self, _: Any) -> None:
            pass

    class FirstCompilation(event.Listener):
        has_spoken = False

        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__
            # A problem's own kernels take a moment, and only the runtime takes long.
            if not self.has_spoken and not module.endswith("native.kernels"):
                self.has_spoken = True
                note("Compiling the runtime for this machine. It is cached for later commands.")

        def on_end(self, _: Any) -> None:
            pass

    with (
        event.install_listener("numba:compile", FirstCompilation()),
        event.install_listener(PROGRESS, bar := Bar()),
    ):
        try:
            yield
        finally:
            bar.progress.close()
