"""Pieces on a Dask cluster. A worker is sent the model's generated source, and needs no disk."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from pfsgd_compile.studies.pieces import Piece, Records, compute
from pfsgd_compile.studies.workers import POLL_SECONDS, Abandoned, Originals, Outcome, Report
from pfsgd_runtime.errors import ComputationError, InputError
from pfsgd_runtime.version import __version__

CONNECT_SECONDS = 10.0
REPORT_SECONDS = 0.5
IN_FLIGHT = 1000  # pieces given to the scheduler at once, at least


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


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client = client

    def run(
        self, pieces: Sequence[Piece], originals: Originals, report: Report
    ) -> Iterator[Outcome | None]:
        import distributed

        if not pieces:
            return
        topic = f"pfsgd-{os.urandom(8).hex()}"
        self.client.subscribe_topic(topic, lambda event: report(*event[1]))
        limit = max(IN_FLIGHT, 4 * self._threads())
        waiting = iter(enumerate(pieces))
        running: dict[Any, Piece] = {}
        ended = distributed.as_completed(loop=self.client.loop)
        try:
            while True:
                for rank, piece in islice(waiting, limit - len(running)):
                    task = (compute_remotely, piece, originals(piece), __version__, topic)
                    future = self.client.submit(*task, key=f"{topic}-{piece.key}", priority=-rank)
                    running[future] = piece
                    ended.add(future)
                if not running:
                    return
                if not (batch := ended.next_batch(block=False)):
                    time.sleep(POLL_SECONDS)
                for future in batch:
                    yield running.pop(future), self._outcome(future)
                self._check_connection()
                yield None
        finally:
            for future in running:
                future.release()

    def _threads(self) -> int:
        count = sum(self.client.nthreads().values())
        if not count:
            logging.getLogger(__name__).warning(
                "warning: the scheduler has no workers yet; waiting for `dask worker ADDRESS`"
            )
        return int(count)

    def _outcome(self, future: Any) -> Records | BaseException:
        try:
            records: Records = future.result()
        except Exception as error:
            self._check_connection()
            return error
        finally:
            future.release()
        return records

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise ComputationError(
                "lost the Dask scheduler; finished pieces are kept, "
                "so start it and run the same command again"
            )


def compute_remotely(piece: Piece, original: Records | None, wanted: str, topic: str) -> Records:
    import distributed

    if __version__ != wanted:
        raise ComputationError(
            f"a worker has pfsgd {__version__} and the study has {wanted}; install the same"
        )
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
