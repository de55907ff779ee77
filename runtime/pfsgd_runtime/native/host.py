"""What compiled code needs of Python while it runs: threads, Ctrl-C, progress and the clock.

Work is counted in rough nanoseconds. It decides when to use threads, and never affects a result.
"""

import inspect
import math
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.extending import intrinsic

from pfsgd_runtime.native.background import defer, finish_compiling
from pfsgd_runtime.native.compiling import jit
from pfsgd_runtime.native.structs import Struct, numba_type_for
from pfsgd_runtime.native.threads import (
    CancelledError,
    Ranges,
    is_finished,
    next_bite,
    work_together,
)
from pfsgd_runtime.native.views import python_attribute

Record = TypeVar("Record", bound=Struct)

# Rows of `Lanes` between two threads' scratch memory. Within a page, each core's prefetcher would
# take lines that the other is writing.
APART = 32

_PULSE_WORK = 2e7  # between looks at Ctrl-C
_WORTH_A_THREAD = 3e5  # waking one costs about a fifth of this
_JOBS: dict[int, Any] = {}


class Host(Struct):
    """One compiled computation's line to Python. Set `deadline` by `time.perf_counter`."""

    threads: int
    work: float  # since the last pulse
    pulse_work: float
    done: float  # the fraction, set by compiled code
    late: bool  # the deadline has passed

    def __init__(
        self,
        threads: int = 1,
        progress: Callable[[float], None] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        super().__init__(threads=threads, pulse_work=_PULSE_WORK)
        self.progress, self.stop, self.deadline = progress, stop, math.inf

    def allow(self, seconds: float | None) -> None:
        """Start the clock for work that should end in so many seconds, or in its own time."""
        self.deadline = math.inf if seconds is None else time.perf_counter() + seconds
        self.pulse_work = _PULSE_WORK if seconds is None else min(_PULSE_WORK, 1e7 * seconds)
        self.late = False

    def pulse(self) -> None:
        """Running any Python at all lets Ctrl-C raise."""
        if self.stop is not None and self.stop.is_set():
            raise CancelledError
        self.late = time.perf_counter() > self.deadline
        if self.progress:
            self.progress(self.done)

    def share(self, number: int, record: Struct, count: int, work: float) -> None:
        """Run a job over range(count), in pieces short enough to interrupt."""
        threads = max(1, min(self.threads, count, int(2 * work / _WORTH_A_THREAD)))
        pieces = math.ceil(work / threads / _PULSE_WORK)
        size = math.ceil(count / pieces / threads) * threads
        for first in range(0, count, size):
            work_together(_JOBS[number], record, Ranges(first, min(first + size, count), threads))
            self.pulse()


@intrinsic(prefer_literal=True)
def _call_method(typing_context: Any, record: Any, name: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        kinds, values = (record, *arguments), (args[0], *cgutils.unpack_tuple(builder, args[2]))
        boxes = [python.from_native_value(*pair) for pair in zip(kinds, values, strict=True)]
        method = python_attribute(python, boxes[0], name.literal_value)
        result = python.call_function_objargs(method, boxes[1:])
        failed = cgutils.is_null(builder, result)
        for reference in (*boxes, method, result):
            python.decref(reference)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, failed):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(record, name, arguments), lower


# call_method(struct, "name", (numbers or structs)) from compiled code; exceptions pass through.
call_method: Any = _call_method


@jit
def pulse(host: Host, work: float) -> None:
    """Count work done, and now and then let Python look up."""
    host.work += work
    if host.work >= host.pulse_work:
        host.work = 0.0
        call_method(host, "pulse", ())


def shared_out(
    job: Callable[[Record, int, int, int], None],
) -> Callable[[Host, Record, int, float], None]:
    """From a `jit` job(record, first, last, worker), make run(host, record, count, work).

    That covers range(count), on `host.threads` threads if `work` is worth it. Each item must write
    only its own results; `worker`, below `host.threads`, selects scratch memory.
    """
    source = job.py_func  # type: ignore[attr-defined]
    number = int(source.__qualname__[-12:], 16)  # the same in every process, as the cache needs

    def serve(record: Record, ranges: Ranges, worker: int) -> bool:
        first, last = next_bite(ranges, worker, 0)
        while first < last:
            job(record, first, last, worker)
            first, last = next_bite(ranges, worker, last - first)
        return is_finished(ranges, worker)

    def run(host: Host, record: Record, count: int, work: float) -> None:
        if count > 1 and work > (_WORTH_A_THREAD if host.threads > 1 else _PULSE_WORK):
            call_method(host, "share", (number, record, count, work))
        else:
            job(record, 0, count, 0)
            pulse(host, work)

    serve.__annotations__["record"] = next(iter(source.__annotations__.values()), Struct)
    for function in (serve, run):
        function.__qualname__ = f"{source.__qualname__}_{function.__name__}"
        function.__module__ = source.__module__
    _JOBS[number] = jit(serve)
    return jit(run)


def _annotated(function: Any) -> tuple[Any, ...]:
    parameters = inspect.signature(function.py_func).parameters.values()
    return tuple(numba_type_for(parameter.annotation) for parameter in parameters)


def compile_soon(*functions: Any) -> None:
    """Python will call these `jit` functions as annotated, so another core may compile them."""
    for function in functions:
        if not function.overloads and function.is_slow_to_get(_annotated(function)):
            defer(function, _annotated(function))


def compile_now(*functions: Any) -> None:
    """Compile `jit` functions as annotated, and every shared job, so that no later call has to."""
    jobs = [job for job in _JOBS.values() if job.__module__.startswith("pfsgd_runtime.")]
    compile_soon(*functions)
    finish_compiling()
    for function in (*functions, *jobs):
        function.compile(_annotated(function))
