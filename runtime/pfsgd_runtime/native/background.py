"""Compile the runtime on several cores, when the cache lacks it.

Numba and LLVM each hold a lock for the whole process, so other processes help. They only fill the
cache: whatever they fail to put there, this process compiles itself.

Structs ask for routines one at a time. So that many can be compiled at once, each is queued, and
the struct gets the address of a stub. The first call of any stub waits for the whole queue.
"""

import atexit
import collections
import contextlib
import ctypes
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba.core import cgutils, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from pfsgd_runtime.files import cache_directory
from pfsgd_runtime.native.libraries import EntryLibrary

PROGRESS = "pfsgd:compiled"  # a Numba event, whose data is the fraction of the queue that is done

_MOST_PROCESSES = 3  # with more, the longest function would still set the time
_READY = b"."


class _Job:
    """One function, for one tuple of types. It is kept for good, as its stub may be called."""

    def __init__(self, function: Any, arguments: tuple[Any, ...], result: Any) -> None:
        self.function, self.arguments, self.result = function, arguments, result
        self.address, self.stub = ctypes.c_void_p(), 0

    def complete(self) -> None:
        _unfinished.pop(self, None)
        if self.result is None:  # only Python calls it
            self.function.compile(self.arguments)
        else:
            self.address.value = self.function.compiled_address(self.arguments, self.result)

    def wait(self) -> None:
        finish_compiling()
        self.complete()


_jobs: dict[tuple[Any, ...], _Job] = {}
_unfinished: dict[_Job, None] = {}
_unclaimed: collections.deque[_Job] = collections.deque()
_assistants: list["_Assistant"] = []


def _claims() -> Iterator[_Job]:
    with contextlib.suppress(IndexError):
        while True:
            yield _unclaimed.popleft()


class _Assistant:
    """Another process, and the thread that hands it one job after another."""

    def __init__(self) -> None:
        shared = {
            "PYTHONPATH": os.pathsep.join(sys.path),
            "PFSGD_CACHE_DIR": str(cache_directory()),
        }
        self.is_busy = False
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | shared,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self.thread = threading.Thread(target=self._feed, name="pfsgd compiler", daemon=True)
        self.thread.start()

    def _feed(self) -> None:
        with contextlib.suppress(OSError, pickle.PicklingError), self.process as process:
            claims = _claims()
            while process.stdout.read(1) == _READY and (job := next(claims, None)):
                self.is_busy, source = True, job.function.py_func
                pickle.dump((source.__module__, source.__name__, job.arguments), process.stdin)
                process.stdin.flush()
            process.kill()

    def stop(self) -> None:
        self.process.kill()
        self.thread.join()


def serve() -> None:
    """The whole life of an assistant. It ends with an error once its input is closed."""
    gc.disable()
    while os.write(sys.stdout.fileno(), _READY):
        module, name, arguments = pickle.load(sys.stdin.buffer)
        getattr(importlib.import_module(module), name).compile(arguments)


def _spare_cores() -> int:
    # In a program that embeds Python, `sys.executable` may be that program.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.startswith("python"):
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min((cores or 1) - 1, _MOST_PROCESSES)


def can_defer(function: Any) -> bool:
    """Is there a core for another process, and could that find the function by its name?"""
    source = function.py_func
    is_named = getattr(sys.modules.get(source.__module__), source.__name__, None) is function
    return is_named and source.__module__.startswith("pfsgd_runtime.") and _spare_cores() > 0


@global_compiler_lock
def defer(function: Any, arguments: tuple[Any, ...], result: Any = None) -> int:
    """Queue the function. Given the type of its result, return an address at which to call it."""
    if (job := _jobs.get((function, arguments, result))) is None:
        job = _jobs[function, arguments, result] = _Job(function, arguments, result)
        job.stub = 0 if result is None else _stub(job)
        _unfinished[job] = None
        _unclaimed.append(job)
        _assistants[:] = [assistant for assistant in _assistants if assistant.thread.is_alive()]
        # This process takes a job too.
        if len(_assistants) < min(_spare_cores(), len(_unclaimed) - 1):
            with contextlib.suppress(OSError, RuntimeError):  # no more processes, or threads
                _assistants.append(_Assistant())
    return job.stub


@global_compiler_lock
def finish_compiling() -> None:
    """Work through the queue beside the assistants, and load all that was in it."""
    count = len(_unfinished)
    for job in _claims():
        _report(1 - (len(_unclaimed) + 1 + len(_assistants)) / count)
        job.complete()
    for assistant in _assistants:
        if assistant.is_busy:
            assistant.thread.join()
    _dismiss()
    for job in list(_unfinished):
        job.complete()
    if count:
        _report(1.0)


def _report(done: float) -> None:
    event.start_event(PROGRESS, data=max(done, 0.0))


@atexit.register
def _dismiss() -> None:
    while _assistants:
        _assistants.pop().stop()


def _stub(job: _Job) -> int:
    """The address of a function that waits for the job if need be, and then calls its code."""
    context, name = cpu_target.target_context, f"pfsgd.stub.{len(_jobs)}"
    shape = context.call_conv.get_function_type(job.result, job.arguments)
    stub = ir.Function(context.create_module(name), shape, name)
    builder = ir.IRBuilder(stub.append_basic_block())
    place = cgutils.intp_t(ctypes.addressof(job.address)).inttoptr(cgutils.intp_t.as_pointer())

    def code() -> Any:
        return builder.load_atomic(place, "acquire", ctypes.alignment(job.address))

    with cgutils.if_unlikely(builder, cgutils.is_null(builder, code())):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        result = python.call_method(cgutils.intp_t(id(job)).inttoptr(python.pyobj), "wait")
        python.decref(result)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
    builder.ret(builder.call(builder.inttoptr(code(), shape.as_pointer()), stub.args))
    library = EntryLibrary(context.codegen(), name)
    library.add_ir_module(stub.module)
    return int(library.get_pointer_to_function(name))
