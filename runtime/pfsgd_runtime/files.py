"""Reading text as people save it, and writing files that are never left half-written."""

import atexit
import codecs
import functools
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs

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
    """Replace the file in one move, so that a reader sees the old content or the new."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def cache_directory() -> Path:
    """Where compiled code is kept. With nowhere to write, it lasts as long as the process."""
    chosen = Path(os.environ.get("PFSGD_CACHE_DIR") or platformdirs.user_cache_dir("pfsgd"))
    try:
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        # Cached code is run, so it never goes in a shared folder with a name others can guess.
        chosen = Path(tempfile.mkdtemp(prefix="pfsgd-"))
        atexit.register(shutil.rmtree, chosen, ignore_errors=True)
    return chosen
