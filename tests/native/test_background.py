"""Each test is a new process on an empty cache, which believes that it has a core to spare."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys, threading, time
from collections.abc import Callable
import numpy as np
from numba.core import event
from pfsgd_runtime.native import Floats, Struct, background, jit
from pfsgd_runtime.native.host import compile_now
from pfsgd_runtime.optimise.vectors import copy, fill, new_vector

class Work(Struct):
    fill: Callable[[Floats, float, int], None]
    copy: Callable[[Floats, Floats, int], None]
    a: Floats
    b: Floats

@jit
def run(work):
    work.fill(work.a, 7.0, 16)
    work.copy(work.b, work.a, 16)
    work.copy(work.a, work.b, 16)

def compiled_here(action):
    with event.install_recorder("numba:compile") as recorder:
        action()
    return {each.data["dispatcher"].__name__ for _, each in recorder.buffer} - {"run"}

background._spare_cores = lambda: 1
BEFORE
work = Work(fill=fill, copy=copy, a=new_vector(16), b=new_vector(16))
"""


@pytest.fixture
def printed_by(tmp_path):
    def run(text, before=""):
        program = PROGRAM.replace("BEFORE", before) + text
        environment = os.environ | {"PFSGD_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
        assert (done.returncode, done.stderr.decode()) == (0, "")
        return done.stdout.decode().strip()

    return run


def test_another_process_compiles_for_this_one(printed_by):
    text = """
background._assistants[0].thread.join()
print(compiled_here(lambda: run(work)), work.b[3])
"""
    assert printed_by(text) == "set() 7.0"


def test_without_that_process_this_one_compiles_all(printed_by):
    text = "print(sorted(compiled_here(compile_now)), compiled_here(lambda: run(work)), work.b[3])"
    broken = "sys.executable += '-missing'"
    assert printed_by(text, broken) == "['copy', 'fill'] set() 7.0"


def test_an_interrupt_while_waiting_passes_through_and_can_be_followed_by_another_try(printed_by):
    text = """
class Interrupt(event.Listener):
    def on_start(self, _): raise KeyboardInterrupt
    def on_end(self, _): pass

(assistant,) = background._assistants
assistant.process.kill()
try:
    with event.install_listener(background.PROGRESS, Interrupt()):
        run(work)
except KeyboardInterrupt:
    print("stopped", work.b[3])
run(work)
print(work.b[3])
"""
    assert printed_by(text).split() == ["stopped", "0.0", "7.0"]
