"""The two ways in which work is dealt to threads. In both, the caller alone could do it all."""

import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.pool import offer
from pfsgd_runtime.native.structs import Struct
from pfsgd_runtime.native.views import Integers, integers_type

Item = TypeVar("Item")

_BITES = 32  # to a thread's range, so that the threads finish close together
_SPINS = 20_000  # about 0.1 ms, which is what sleeping and waking would cost
_NEXT, _END, _ROW = 0, 1, 16  # a row of counters has cache lines to itself


class CancelledError(Exception):
    """Unwinds a thread whose work is no longer wanted."""


def _join(others: list[Future[None]]) -> None:
    for other in others:
        other.result()


def work_through(
    items: Iterable[Item], work: Callable[[Item, int], None], threads: int, stop: threading.Event
) -> None:
    """Call work(item, worker) for each item, on this thread and others. An error sets `stop`."""
    remaining, lock = iter(items), threading.Lock()

    def take() -> list[Item]:
        with lock:
            return [] if stop.is_set() else list(itertools.islice(remaining, 1))

    def serve(worker: int) -> None:
        try:
            while taken := take():
                work(taken[0], worker)
        except CancelledError:
            pass
        except BaseException:
            stop.set()
            raise

    others: list[Future[None]] = []
    try:
        for worker in range(1, threads):
            others.append(offer(serve, worker))
        serve(0)
        _join(others)
    except BaseException:
        stop.set()
        wait(others)  # they still use the caller's memory
        raise


class Ranges(Struct):
    """A range of items for each thread. One that finishes its own helps with the others'."""

    threads: int
    bite: int
    counters: Integers  # a row for each thread, and a last that counts the unfinished items

    def __init__(self, first: int, last: int, threads: int) -> None:
        counters, count = np.zeros((threads + 1, _ROW), np.int64), last - first
        for k in range(threads):
            counters[k, _NEXT] = first + k * count // threads
            counters[k, _END] = first + (k + 1) * count // threads
        counters[threads, 0] = count
        super().__init__(threads=threads, bite=-(-count // (threads * _BITES)), counters=counters)


@intrinsic
def _atomic_add(typing_context: Any, counter: Any, amount: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(builder.extract_value(args[0], 0), args[1].type.as_pointer())
        return builder.atomic_rmw("add", pointer, args[1], "seq_cst")

    return types.int64(integers_type, types.int64), lower


_add: Any = _atomic_add  # adds to the view's first element, and returns what it held


@jit
def next_bite(ranges: Ranges, worker: int, finished: int) -> tuple[int, int]:
    """Report the items just finished, and claim more. An empty range means that none are left."""
    _add(ranges.counters[ranges.threads :], -finished)
    for turn in range(ranges.threads):
        counters = ranges.counters[(worker + turn) % ranges.threads :]
        first = _add(counters, ranges.bite)
        if first < counters[_END]:
            return first, min(first + ranges.bite, counters[_END])
    return 0, 0


@jit
def is_finished(ranges: Ranges, worker: int) -> bool:
    """The calling thread waits a little for the others' last bites."""
    for _ in range(_SPINS if worker == 0 else 0):
        if _add(ranges.counters[ranges.threads :], 0) == 0:
            return True
    return False


def work_together(serve: Callable[[Any, Ranges, int], bool], record: Any, ranges: Ranges) -> None:
    """Run `serve` on each thread until the ranges are done. A thread that wakes late finds none."""
    others: list[Future[Any]] = []
    try:
        for worker in range(1, ranges.threads):
            others.append(offer(serve, record, ranges, worker))
        if not serve(record, ranges, 0):
            _join(others)
    except BaseException:
        wait(others)  # they still use the caller's memory
        raise
