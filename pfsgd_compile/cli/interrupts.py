"""Ctrl-C ends the process within a second, even while LLVM has the main thread."""

import os
import signal
import socket
import sys
import threading
import time
from typing import Any

INTERRUPTED = 130  # the shells' exit code for SIGINT
_GRACE = 0.7  # seconds for the command to stop by itself

pressed = threading.Event()
saving = threading.Lock()  # held while an interrupted command writes what it finished


def watch_for_interrupts() -> None:
    """Python runs a handler only between bytecodes, but writes to the wake-up socket at once."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return  # a background job, which is meant to ignore Ctrl-C
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _report_unless_interrupted
    threading.Thread(target=_end_if_stuck, args=(receiver,), daemon=True).start()


def _interrupt(*_: Any) -> None:
    pressed.set()
    if not saving.locked():
        raise KeyboardInterrupt


def _report_unless_interrupted(unraisable: Any) -> None:
    # An interrupt that lands in a finaliser or in one of LLVM's callbacks cannot be raised.
    if not pressed.is_set():
        sys.__unraisablehook__(unraisable)


def _end_if_stuck(receiver: socket.socket) -> None:
    while receiver.recv(1)[0] != signal.SIGINT:
        pass
    time.sleep(_GRACE)
    with saving:
        if os.isatty(2):
            os.write(2, b"\x1b[?25h\n")  # the progress bar hides the cursor
        os._exit(INTERRUPTED)
