"""Helper threads, kept for reuse.

`ThreadPoolExecutor` refuses work once the main thread has ended, which a control loop may outlive.
These are daemon threads, so they need no shutting down: whoever submits a job waits for it.
"""

import collections
import os
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_MOST_THREADS = 1024


class _Pool:
    def __init__(self) -> None:
        self.forget_threads()

    def forget_threads(self) -> None:
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._idle: collections.deque[None] = collections.deque()  # an entry for each free thread
        self._started = 0

    def offer(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run the job on another thread. With none to be had it is skipped, as help may be."""
        future: Future[Any] = Future()
        if not sys.is_finalizing() and self._reserve_thread():
            self._jobs.put((future, job, arguments))
        else:
            future.set_result(None)
        return future

    def _reserve_thread(self) -> bool:
        try:
            self._idle.pop()
        except IndexError:
            if self._started >= _MOST_THREADS:
                return False
            try:
                threading.Thread(target=self._serve, name="pfsgd", daemon=True).start()
            except RuntimeError:  # Python is exiting, or the system allows no more
                return False
            self._started += 1
        return True

    def _serve(self) -> None:
        while True:
            self._run(*self._jobs.get())

    def _run(self, future: Future[Any], job: Callable[..., Any], arguments: Any) -> None:
        try:
            result = job(*arguments)
        except BaseException as error:
            self._idle.append(None)
            future.set_exception(error)
        else:
            self._idle.append(None)
            future.set_result(result)


_pool = _Pool()
offer = _pool.offer
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.forget_threads)
