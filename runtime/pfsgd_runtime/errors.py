"""The errors and the warning that users see. Anything else that escapes is a bug."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any


class PfsgdError(Exception):
    """An error whose message names the cause and the fix."""


class InputError(PfsgdError, ValueError):
    """A mistake in a file, a setting or a call."""


class ComputationError(PfsgdError, RuntimeError):
    """The input was well formed, but no answer can be given for it."""


class PfsgdWarning(UserWarning):
    """There is an answer, but with a reason to doubt it."""


class FailedRuns(ComputationError):
    """Some runs failed. `failures` says why, by run number; `finished` holds the rest, if any."""

    def __init__(self, failures: Mapping[int, str], finished: Any = None) -> None:
        super().__init__(failures, finished)
        self.failures, self.finished = dict(failures), finished

    def __str__(self) -> str:
        first = min(self.failures)
        count = len(self.failures)
        others = f"\n{count - 1} more failed too." if count > 1 else ""
        return f"run {first} failed: {self.failures[first]}{others}"


class InterruptedRuns(KeyboardInterrupt):
    """Ctrl-C. `finished` holds the runs that were complete, if any."""

    def __init__(self, finished: Any = None) -> None:
        super().__init__()
        self.finished = finished


def warn_of(texts: Iterable[str]) -> tuple[str, ...]:
    """Warn the caller of a public function, and return the texts for its result."""
    listed = tuple(texts)
    for text in listed:
        warnings.warn(text, PfsgdWarning, stacklevel=3)
    return listed
