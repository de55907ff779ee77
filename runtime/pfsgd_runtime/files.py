"""Reading text as people save it, and writing files that are never left half-written."""

import atexit
import codecs
import contextlib
import errno
import functools
import os
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import platformdirs

from pfsgd_runtime.errors import InputError

# Windows cannot replace a file while another program, such as a virus scanner, has it open.
_PAUSES = (0.01, 0.05, 0.2, 0.5) if sys.platform == "win32" else ()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    even, odd = head[:200:2], head[1:200:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def decode_text(data: bytes) -> str:
    """Decode by the file's mark, else as UTF-8, else as the Western Windows code page."""
    if encoding := marked_encoding(data):
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace the file in one move, so that a reader sees the old content or the new.

    A symbolic link is followed, and the file keeps its mode and, if allowed, its owner.
    """
    with _errors_about(path):
        _check_writable(Path(path))
        _write(Path(path), content)


@contextlib.contextmanager
def _errors_about(path: str | os.PathLike[str]) -> Iterator[None]:
    """The name of a hidden file would mean nothing to the user."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _check_writable(path: Path) -> None:
    """A move would replace a read-only file, though its owner meant it to stay."""
    if os.access(path, os.F_OK) and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "the file is read-only", os.fspath(path))


def check_replaceable(paths: Iterable[Path]) -> None:
    """Find out before the work. On Windows, a spreadsheet locks the file that it shows."""
    for path in filter(Path.is_file, paths):
        try:
            path.open("r+b").close()
        except OSError:
            raise InputError(
                f"{path} is read-only, or open in another program; free it, or choose another --out"
            ) from None


def _write(path: Path, content: bytes | str) -> None:
    data = content.encode() if isinstance(content, str) else content
    try:
        old = path.stat()
    except FileNotFoundError:
        old = None
    if old and not stat.S_ISREG(old.st_mode):  # a pipe or a device, such as /dev/null
        path.write_bytes(data)
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = _hidden_beside(target, "partial")
    try:
        partial.touch(0o600 if old else 0o666, exist_ok=False)
        partial.write_bytes(data)
        if old:
            _copy_permissions(old, partial)
        _move(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _hidden_beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{os.urandom(8).hex()}.{suffix}")


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """As far as this user and this file system allow."""
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(path, owner, group)
        with contextlib.suppress(OSError):
            path.chmod(stat.S_IMODE(old.st_mode))


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        shutil.copyfile(source, target)  # a file mounted into a container can only be overwritten


def replace_files(
    folder: Path, earlier: Iterable[str], files: Iterable[tuple[str, bytes | str]]
) -> None:
    """Write named contents in place of an earlier set, none of which is ever seen beside them.

    A name in both sets keeps its link and its mode. If not one is written, the earlier set stays.
    """
    present = [name for name in earlier if os.path.lexists(folder / name)]
    for name in present:
        _check_writable(folder / name)
    hidden = {name: _hidden_beside(folder / name, "earlier") for name in present}
    has_written = False
    try:
        for name, path in hidden.items():
            _move(folder / name, path)
        for name, content in files:
            with _errors_about(folder / name):
                write_atomically(hidden.get(name, folder / name), content)
                has_written = True
                if name in hidden:
                    _move(hidden[name], folder / name)
    finally:
        for name, path in hidden.items():
            with contextlib.suppress(FileNotFoundError):
                path.unlink() if has_written else _move(path, folder / name)


@functools.cache
def cache_directory() -> Path:
    """Where compiled code is kept. With nowhere to write, it lasts as long as the process."""
    named = os.environ.get("PFSGD_CACHE_DIR") or platformdirs.user_cache_dir("pfsgd")
    try:
        chosen = Path(named).expanduser().absolute()  # the program may change its folder later
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        # Cached code is run, so it never goes in a shared folder with a name others can guess.
        chosen = Path(tempfile.mkdtemp(prefix="pfsgd-"))
        atexit.register(_remove_if_owner, chosen, os.getpid())
    return chosen


def _remove_if_owner(folder: Path, process: int) -> None:
    if os.getpid() == process:  # a forked child inherits its parent's exit handlers
        shutil.rmtree(folder, ignore_errors=True)
