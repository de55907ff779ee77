"""Ctrl-C ends the process within a second, even while LLVM has the main thread.

A batch system's SIGTERM and a closed terminal's SIGHUP act alike, so finished work is kept.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from typing import Any

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
_GRACE = 0.7  # seconds for the command to stop by itself

_received: list[int] = []
pressed = threading.Event()
saving = threading.Lock()  # held while an interrupted command writes what it finished


def watch_for_interrupts() -> None:
    """Python runs a handler only between bytecodes, but writes to the wake-up socket at once."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    for number in _SIGNALS:
        # A background job is meant to ignore Ctrl-C, and one under nohup a hang-up.
        if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
            signal.signal(number, _interrupt)
    sys.unraisablehook = _report_unless_interrupted
    threading.Thread(target=_end_if_stuck, args=(receiver,), daemon=True).start()


def exit_code() -> int:
    """What a shell reports for the signal: 130 for Ctrl-C."""
    return 128 + (_received[0] if _received else signal.SIGINT)


def _interrupt(number: int, _: Any) -> None:
    _received.append(number)
    pressed.set()
    if not saving.locked():
        raise KeyboardInterrupt


def _report_unless_interrupted(unraisable: Any) -> None:
    # An interrupt that lands in a finaliser or in one of LLVM's callbacks cannot be raised.
    if not pressed.is_set():
        sys.__unraisablehook__(unraisable)


def _end_if_stuck(receiver: socket.socket) -> None:
    while (number := receiver.recv(1)[0]) not in _SIGNALS:
        pass
    time.sleep(_GRACE)
    with saving:
        if os.isatty(2):
            with contextlib.suppress(OSError):
                os.write(2, b"\x1b[?25h\n")  # the progress bar hides the cursor
        os._exit(128 + number)
