"""What the runner asks of whatever computes pieces, and the default: threads of this process."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Protocol

from pfsgd_compile.studies.pieces import Piece, Records, compute

Originals = Callable[[Piece], Records | None]  # what a replay reads, and None for other pieces
Report = Callable[[str, float], None]  # a piece's key, and the fraction of it that is done
Outcome = tuple[Piece, Records | BaseException]
POLL_SECONDS = 0.1


class Workers(Protocol):
    def run(
        self, pieces: Sequence[Piece], originals: Originals, report: Report
    ) -> Iterator[Outcome | None]:
        """Yield each piece as it ends, and None now and then while waiting.

        Closing the iterator stops the work. `report` may be called from any thread.
        """


class Abandoned(Exception):
    """Raised from a progress callback, to unwind a piece that is no longer wanted."""


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count

    def run(
        self, pieces: Sequence[Piece], originals: Originals, report: Report
    ) -> Iterator[Outcome | None]:
        stopping = threading.Event()
        share = max(1, self.count // max(1, len(pieces)))

        def work(piece: Piece) -> Records:
            key = piece.key

            def progress(done: float) -> None:
                if stopping.is_set():
                    raise Abandoned
                report(key, done)

            return compute(piece, originals(piece), share, progress)

        waiting = iter(pieces)
        running: dict[Future[Records], Piece] = {}
        pool = ThreadPoolExecutor(self.count, "pfsgd-study")
        try:
            while True:
                for piece in islice(waiting, self.count - len(running)):
                    running[pool.submit(work, piece)] = piece
                if not running:
                    return
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.exception() or future.result()
                yield None
        finally:
            stopping.set()
            pool.shutdown(wait=False)
