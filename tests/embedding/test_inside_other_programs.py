"""Threads, forks, exit handlers and settings of a program that is not ours."""

import functools
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller

# So many particles that the filter shares them between threads.
PROLOGUE = """
import atexit, os, threading
from pfsgd_compile import compile_problem
from pfsgd_runtime import Controller

model = compile_problem("dubins", {"solver.particles": 40_000})

def drive(name):
    controller = Controller(model, threads=2)
    controller.act()
    controller.observe(dict.fromkeys(model.observations))
    print(name, controller.act().tolist(), flush=True)
"""


def python(*words, **environment):
    done = subprocess.run(
        [sys.executable, *words],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return done


@functools.cache
def expected_control():
    model = compile_problem("dubins", {"solver.particles": 40_000})
    controller = Controller(model, threads=1)
    controller.act()
    controller.observe(dict.fromkeys(model.observations))
    return controller.act().tolist()


def printed_by(script):
    expected = str(expected_control())
    lines = python("-c", PROLOGUE + textwrap.dedent(script)).stdout.splitlines()
    assert {line.partition(" ")[2] for line in lines} == {expected}
    return [line.partition(" ")[0] for line in lines]


def test_a_controller_outlives_the_main_thread():
    script = """
        def later():
            threading.main_thread().join()
            drive("thread")

        threading.Thread(target=later).start()
        atexit.register(drive, "exit")
    """
    assert printed_by(script) == ["thread", "exit"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own():
    script = """
        drive("parent")
        assert threading.active_count() > 1
        if os.fork() == 0:
            drive("child")
        else:
            assert os.wait()[1] == 0
            drive("parent")
    """
    assert printed_by(script) == ["parent", "child", "parent"]


def test_figures_are_the_same_whatever_matplotlib_is_set_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["-m", "pfsgd_compile", "plan", "dubins", "--out"]
    python(*command, "plain")
    settings = "text.usetex: True\nsavefig.bbox: tight\naxes.facecolor: black\nfont.size: 40\n"
    Path("matplotlibrc").write_text(settings)
    python(*command, "set", MPLBACKEND="module://matplotlib_inline.backend_inline")
    images = [path.name for path in Path("plain").glob("*.png")]
    assert images
    for name in images:
        assert Path("set", name).read_bytes() == Path("plain", name).read_bytes()
