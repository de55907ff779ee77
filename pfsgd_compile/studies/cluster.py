"""Pieces on a Dask cluster. A worker is sent the model's generated source, and needs no disk."""

import collections
import contextlib
import functools
import importlib
import logging
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pfsgd_compile.studies.pieces import Piece, Records, compute
from pfsgd_compile.studies.workers import POLL_SECONDS, Abandoned, Originals, Outcome, Report
from pfsgd_runtime.errors import ComputationError, InputError
from pfsgd_runtime.reports.text import printable
from pfsgd_runtime.version import __version__

CONNECT_SECONDS = 10.0
REPORT_SECONDS = 0.5
IN_FLIGHT = 1000  # pieces given to the scheduler at once, at least
ROSTER_SECONDS = 1.0  # between looks at which workers are there

_LOST = (
    "lost the Dask scheduler; finished pieces are kept, so start it and run the same command again"
)


@contextlib.contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install it with `pip install distributed`"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None
    with client:
        yield Cluster(client)


class _Roster:
    """The workers now connected, and which of them have this version of pfsgd."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._versions: dict[str, str] = {}
        self._next_look = 0.0
        self._is_waiting = self._had_any = False
        self.usable: dict[str, int] = {}  # each address's threads
        self.is_mixed = False

    def refresh(self, at_once: bool = False) -> None:
        if not at_once and time.monotonic() < self._next_look:
            return
        present = self._client.nthreads()
        if unknown := [address for address in present if address not in self._versions]:
            found = self._client.run(_checked_call(), workers=unknown, on_error="ignore")
            self._versions |= found
            for address in found:
                if found[address] != __version__:
                    _warn(f"{self._describe(address)}; it gets no work")
        self.usable = {a: n for a, n in present.items() if self._versions.get(a) == __version__}
        others = [a for a in present if self._versions.get(a, __version__) != __version__]
        self.is_mixed |= bool(others)
        self._had_any |= bool(self.usable)
        if others and not self._had_any:
            raise ComputationError(f"{self._describe(others[0])}; install the same on the workers")
        if not self.usable and not self._is_waiting:
            state = "no workers left" if self._had_any else "no workers yet"
            _warn(
                f"the scheduler has {state}; waiting for `dask worker ADDRESS`. "
                "Ctrl-C stops the study, and keeps its finished pieces"
            )
        self._is_waiting, self._next_look = not self.usable, time.monotonic() + ROSTER_SECONDS

    def _describe(self, address: str) -> str:
        theirs = f"pfsgd {self._versions[address]}" if self._versions[address] else "no pfsgd"
        return f"worker {address} has {theirs}, and this command has {__version__}"


def _warn(text: str) -> None:
    logging.getLogger(__name__).warning("warning: %s", printable(text))


class _Task(NamedTuple):
    rank: int
    piece: Piece
    workers: frozenset[str] | None = None  # those that may take it, if not all


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def run(
        self, pieces: Sequence[Piece], originals: Originals, report: Report
    ) -> Iterator[Outcome | None]:
        import distributed

        topic = f"pfsgd-{os.urandom(8).hex()}"
        self.client.subscribe_topic(topic, lambda event: report(*event[1]))
        roster = _Roster(self.client)
        waiting = collections.deque(_Task(*pair) for pair in enumerate(pieces))
        running: dict[Any, _Task] = {}
        ended = distributed.as_completed(loop=self.client.loop)
        try:
            while waiting or running:
                self._look_at(roster)
                for future, task in list(running.items()):
                    if task.workers and task.workers.isdisjoint(roster.usable):
                        waiting.appendleft(running.pop(future))
                        future.release()
                # A task that names its workers cannot move to new ones, so few are given out.
                limit = max(4 * sum(roster.usable.values()), 0 if roster.is_mixed else IN_FLIGHT)
                while waiting and len(running) < limit:
                    workers = frozenset(roster.usable) if roster.is_mixed else None
                    task = waiting.popleft()._replace(workers=workers)
                    future = self._submit(task, originals(task.piece), topic)
                    running[future] = task
                    ended.add(future)
                if not (batch := ended.next_batch(block=False)):
                    time.sleep(POLL_SECONDS)
                for future in filter(running.__contains__, batch):
                    task, outcome = running.pop(future), self._outcome(future)
                    if isinstance(outcome, str):  # another version, on a worker that just joined
                        self._look_at(roster, at_once=True)
                        waiting.appendleft(task)
                    else:
                        yield task.piece, outcome
                yield None
        finally:
            for future in running:
                future.release()

    def _submit(self, task: _Task, original: Records | None, topic: str) -> Any:
        call = pickle.dumps(functools.partial(compute_remotely, task.piece, original, topic))
        return self.client.submit(
            _checked_call(),
            __version__,
            call,
            key=f"pfsgd-{os.urandom(16).hex()}",
            priority=-task.rank,
            workers=task.workers and list(task.workers),
        )

    def _look_at(self, roster: _Roster, at_once: bool = False) -> None:
        self._check_connection()
        try:
            roster.refresh(at_once)
        except OSError:
            raise ComputationError(_LOST) from None

    def _outcome(self, future: Any) -> Records | BaseException | str:
        try:
            records: Records | str = future.result()
        except Exception as error:
            self._check_connection()
            return error
        finally:
            future.release()
        return records

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise ComputationError(_LOST)


def _checked_call() -> Callable[..., Any]:
    """A local function is sent as code, so it runs where pfsgd is different or absent."""

    def call_or_give_version(wanted: str | None = None, call: bytes = b"") -> Any:
        try:
            version = importlib.import_module("pfsgd_runtime.version").__version__
        except ImportError:
            version = ""
        return pickle.loads(call)() if version == wanted else version

    return call_or_give_version


def compute_remotely(piece: Piece, original: Records | None, topic: str) -> Records:
    import distributed

    worker, key = distributed.get_worker(), piece.key
    task = worker.state.tasks[worker.get_current_task()]
    reported = time.monotonic()

    def progress(done: float) -> None:
        nonlocal reported
        if task.state == "cancelled":  # Dask cannot stop a running task, so it stops itself
            raise Abandoned
        if time.monotonic() > reported + REPORT_SECONDS:
            reported = time.monotonic()
            worker.log_event(topic, (key, done))

    return compute(piece, original, 1, progress)
