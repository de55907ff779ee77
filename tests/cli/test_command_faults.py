"""Ctrl-C, closed pipes, full disks and bad caches. Only what needs a process starts one."""

import errno
import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import pfsgd_runtime
from pfsgd_compile.cli import folders, progress
from pfsgd_runtime.errors import InterruptedRuns

PFSGD = [sys.executable, "-m", "pfsgd_compile"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def start(command, **options):
    def hear_ctrl_c():  # a test run in the background would pass on its deafness
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen(command, **PIPES | options, preexec_fn=hear_ctrl_c)


def interrupt(process, number=signal.SIGINT):
    process.send_signal(number)
    try:
        return process.communicate(timeout=60)
    finally:
        process.kill()


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_stop_keeps_the_runs_that_finished(pfsgd_json, number):
    expected = pfsgd_json("run", "dubins", "--runs", 2)["costs"]
    options = ["--runs", "100000", "--threads", "2", "--json", "--out", "kept"]
    process = start([*PFSGD, "run", "dubins", *options])
    assert process.stderr.readline().startswith("running: ")
    stdout, stderr = interrupt(process, number)
    assert process.returncode == 128 + number
    assert "Traceback" not in stderr
    printed = json.loads(stdout)
    assert f"warning: only {len(printed['costs']):,} of 100,000 runs finished" in stderr
    assert (printed["numbers"][:2], printed["costs"][:2]) == ([0, 1], expected)
    assert len(Path("kept/costs.csv").read_text().splitlines()) == 1 + len(printed["costs"])


@posix_only
def test_ctrl_c_ends_a_native_call_that_would_not_return():
    script = """
        import ctypes
        from pfsgd_compile.cli.interrupts import watch_for_interrupts
        watch_for_interrupts()
        libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
        libc.pthread_mutex_init(mutex, None)
        libc.pthread_mutex_lock(mutex)
        import threading
        threading.Timer(0.1, print, ["stuck"], {"flush": True}).start()
        libc.pthread_mutex_lock(mutex)
    """
    process = start([sys.executable, "-c", textwrap.dedent(script)])
    assert process.stdout.readline() == "stuck\n"
    interrupt(process)
    assert process.returncode == 130


def test_ctrl_c_before_any_run_has_finished_keeps_earlier_results(pfsgd, monkeypatch):
    def stop(*_, **__):
        raise InterruptedRuns(None)

    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    pfsgd("run", "dubins", "--out", "a")
    before = Path("a/log.csv").read_bytes()
    monkeypatch.setattr(pfsgd_runtime, "simulate", stop)
    result = pfsgd("run", "dubins", "--out", "a", exits=130)
    assert (result.stdout, result.stderr) == ("", "interrupted\n")
    assert Path("a/log.csv").read_bytes() == before


def test_failed_runs_exit_1_and_the_others_keep_their_numbers(pfsgd_json):
    problem = """
        time: {horizon: 1, steps: 1}
        parameters: {floor: -2}
        states: {x: "uniform(-1, 1)"}
        dynamics: {dx: 0}
        cost: {terminal: sqrt(x - floor)}
    """
    Path("p.yaml").write_text(textwrap.dedent(problem))
    starts = [cost**2 - 2 for cost in pfsgd_json("run", "p.yaml", "--runs", 12)["costs"]]
    printed = pfsgd_json("run", "p.yaml", "--runs", 12, "--plant", "floor=0", "--out", "a", exits=1)
    assert printed["numbers"] == [run for run, x in enumerate(starts) if x > 0]
    assert printed["costs"] == pytest.approx([x**0.5 for x in starts if x > 0])
    assert "may be biased" in printed["warnings"][-1]
    rows = Path("a/costs.csv").read_text().splitlines()[1:]
    assert [int(row.split(",")[0]) for row in rows] == printed["numbers"]


@posix_only
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    process = start([*PFSGD, "examples", "dubins"], stdout=writer)
    os.close(writer)
    assert process.communicate(timeout=60)[1] == ""
    assert process.returncode == 141


@posix_only
def test_a_warning_that_nobody_reads_does_not_cost_the_result():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*PFSGD, "plan", "dubins", "--set", "solver.iterations=1", "--json"]
    process = start(command, stderr=writer)
    os.close(writer)
    assert json.loads(process.communicate(timeout=900)[0])["warnings"]
    assert process.returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_help_that_cannot_be_written_leaves_no_traceback():
    with Path("/dev/full").open("w") as full:
        process = start([*PFSGD, "--help"], stdout=full)
    assert process.communicate(timeout=60)[1].startswith("cannot write the output")
    assert process.returncode == 1


def test_a_locked_result_is_found_before_the_work(pfsgd, monkeypatch):
    def open_unless_locked(path, mode="r", *more, open=Path.open, **options):
        if path.name == "controls.csv" and mode != "rb":
            raise PermissionError(errno.EACCES, "Permission denied")
        return open(path, mode, *more, **options)

    monkeypatch.setattr(folders, "figures_of", lambda _: ())
    pfsgd("plan", "dubins", "--out", "a")
    monkeypatch.setattr(pfsgd_runtime, "plan", lambda *_, **__: pytest.fail("the work began"))
    monkeypatch.setattr(Path, "open", open_unless_locked)
    assert "open in another program" in pfsgd("plan", "dubins", "--out", "a", exits=2).stderr


def test_an_unusable_out_is_found_before_the_work(pfsgd, monkeypatch):
    monkeypatch.setattr(pfsgd_runtime, "plan", lambda *_, **__: pytest.fail("the work began"))
    Path("file").touch()
    for out in ("file", "file/below"):
        assert "cannot write in" in pfsgd("plan", "dubins", "--out", out, exits=2).stderr


def test_a_full_disk_leaves_no_part_of_a_file_and_the_result_is_printed(pfsgd, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = pfsgd("plan", "dubins", "--json").stdout
    monkeypatch.setattr(Path, "write_bytes", write_half)
    result = pfsgd("plan", "dubins", "--json", "--out", "full", exits=1)
    assert result.stdout == expected
    assert "No space left" in result.stderr
    assert not list(Path("full").iterdir())


def test_numbers_too_large_to_draw_still_leave_their_tables(pfsgd):
    Path("p.yaml").write_text("time: {horizon: 1, steps: 1}\nstates: {x: 1e308}\ndynamics: {dx: 0}")
    assert "cannot draw" in pfsgd("run", "p.yaml", "--out", "a", exits=1).stderr
    assert Path("a/states.csv").read_text() == "t,x\n0.0,1e+308\n1.0,1e+308\n"


@posix_only
def test_two_processes_share_a_damaged_cache_and_one_does_without(tmp_path):
    def compile_in(cache):
        environment = os.environ | {"PFSGD_CACHE_DIR": str(cache)}
        return start([*PFSGD, "compile", "decay.yaml"], env=environment, cwd=tmp_path)

    def finish(*processes):
        for process in processes:
            assert process.communicate(timeout=120)[1] == ""
            assert process.returncode == 0
        return (tmp_path / "build/decay.py").read_bytes()

    problem = "time: {horizon: 1, steps: 2}\nstates: {x: 1}\ndynamics: {dx: -x*dt}\n"
    (tmp_path / "decay.yaml").write_text(problem)
    cache, impossible = tmp_path / "cache", tmp_path / "decay.yaml" / "cache"
    module = finish(compile_in(cache))
    entries = [path for path in cache.rglob("*") if path.is_file()]
    assert entries
    for path in entries:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert finish(compile_in(cache), compile_in(cache), compile_in(impossible)) == module


def test_a_warm_plan_imports_nothing_heavy_and_says_nothing_of_compiling(pfsgd):
    pfsgd("plan", "dubins")
    command = [sys.executable, "-X", "importtime", *PFSGD[1:], "plan", "dubins"]
    lines = subprocess.run(command, **PIPES, check=True).stderr.splitlines()
    assert all(line.startswith("import time:") for line in lines)
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "numba" in imported
    heavy = {"sympy", "matplotlib", "pandas", "dask", "rich.console", "pfsgd_compile.frontend"}
    assert not imported & heavy


def test_a_slow_start_gives_no_wild_estimate(monkeypatch, capsys):
    clock = iter([0, 20, 100])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.progress_bar("working") as update:
        for done in (0, 1e-5, 0.005):
            update(done)
    assert capsys.readouterr().err == "working: 0%, about 5.5 h left\n"


def test_only_long_work_shows_progress(monkeypatch, capsys):
    clock = iter([0.0, 0.9, 10.0, 11.0, 40.0, 41.0])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with progress.progress_bar("working") as update:
        for done in (0.0, 0.01, 0.25, 0.3, 0.8, 1.0):
            update(done)
    assert capsys.readouterr() == (
        "",
        "working: 25%, about 30 s left\nworking: 80%, about 10 s left\n",
    )


def test_compilation_is_noted_once(capsys):
    import numba

    with progress.compilation_note():
        assert numba.njit(lambda x: x + 1)(1) == numba.njit(lambda x: x * 2)(1)
    assert capsys.readouterr().err.count("Compiling the runtime") == 1
