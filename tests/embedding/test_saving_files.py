"""Every file that we write keeps its link and its mode, and a failure loses nothing."""

import errno
import os
import stat
import threading
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pfsgd_compile import compile_problem
from pfsgd_compile.cli.app import app
from pfsgd_runtime import Controller, files
from pfsgd_runtime.files import replace_files, write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and modes")

STUDY = "problem: dubins\nruns: 2\nset: {time.steps: 5}\nmetrics: {cost: run.cost}\n"


def command(*words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


WRITERS = {
    "out/saved.npz": lambda: Controller(compile_problem("dubins")).save("out/saved.npz"),
    "out/module.py": lambda: command("compile", "dubins", "-o", "out/module.py"),
    "out/controls.csv": lambda: command("plan", "dubins", "--out", "out"),
    "out/runs.csv": lambda: command("study", "study.yaml", "--out", "out"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_saving_again_keeps_links_and_modes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pfsgd_compile.cli.folders.figures_of", lambda _: [])
    Path("study.yaml").write_text(STUDY)
    WRITERS[name]()
    link, target = Path(name), tmp_path / "elsewhere"
    link.rename(target)
    link.symlink_to("../elsewhere")
    os.utime(target, (0, 0))
    written = [path for path in Path("out").iterdir() if path.is_file()]
    for path in written:
        path.chmod(0o600)
    WRITERS[name]()
    assert link.is_symlink()
    assert target.stat().st_mtime > 0
    assert {path: mode(path) for path in Path("out").iterdir() if path.is_file()} == dict.fromkeys(
        written, 0o600
    )


def test_a_new_file_follows_the_umask_and_a_dangling_link(tmp_path):
    (tmp_path / "link").symlink_to("new")
    before = os.umask(0o027)
    try:
        write_atomically(tmp_path / "link", "text")
    finally:
        os.umask(before)
    assert ((tmp_path / "new").read_text(), mode(tmp_path / "new")) == ("text", 0o640)


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_atomically, args=(pipe, "text"))
    writer.start()
    assert pipe.read_text() == "text"
    writer.join()
    assert pipe.is_fifo()


def test_a_read_only_file_stays(tmp_path, monkeypatch):
    replace_files(tmp_path, [], [("a", "old"), ("b", "old")])
    # A mode would not stop root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, how: how != os.W_OK or path.name != "b")
    with pytest.raises(PermissionError, match="read-only"):
        write_atomically(tmp_path / "b", "new")
    with pytest.raises(PermissionError, match="read-only"):
        replace_files(tmp_path, "ab", [("a", "new"), ("b", "new")])
    assert contents(tmp_path) == {"a": "old", "b": "old"}


@pytest.mark.parametrize(
    ("room", "left"), [(0, {"a": "old", "b": "old"}), (1, {"a": "new"})], ids=["none", "some"]
)
def test_a_full_disk_never_mixes_two_results(tmp_path, monkeypatch, room, left):
    replace_files(tmp_path, [], [("a", "old"), ("b", "old")])
    writes = iter(range(room))

    def write_bytes(path, content, write=Path.write_bytes):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    with pytest.raises(OSError, match="No space") as failure:
        replace_files(tmp_path, "ab", [("a", "new"), ("b", "new")])
    assert failure.value.filename == str(tmp_path / "ab"[room])
    assert contents(tmp_path) == left


def test_a_file_that_is_open_elsewhere_on_windows_is_waited_for(tmp_path, monkeypatch):
    refusals = [PermissionError(errno.EACCES, "in use")] * 2

    def replace(source, target, replace=Path.replace):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    monkeypatch.setattr(Path, "replace", replace)
    write_atomically(tmp_path / "a", "new")
    assert contents(tmp_path) == {"a": "new"}
