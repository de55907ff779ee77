"""The compiler's disk cache, which spares a known file the whole compiler.

An entry is named by everything that it depends on, and is used only if its checksum holds.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pfsgd_runtime.contract import VERSION
from pfsgd_runtime.files import cache_directory, write_atomically

_PACKAGE = Path(__file__).resolve().parent


def cached(inputs: object, compute: Callable[[], Any]) -> Any:
    """What `compute` gives, as JSON reads it back. Only inputs of plain data are remembered."""
    if not is_plain(inputs):
        return compute()
    key = _digest(ascii((inputs, _compiler_digest(), VERSION)))
    path = cache_directory() / "compiler" / key
    with contextlib.suppress(OSError, UnicodeError):
        checksum, _, payload = path.read_text("ascii").partition("\n")
        if checksum == _digest(key + payload):
            return json.loads(payload)
    payload = json.dumps(compute())
    with contextlib.suppress(OSError):  # a full or read-only disk costs time, and nothing else
        write_atomically(path, f"{_digest(key + payload)}\n{payload}".encode())
    return json.loads(payload)


def is_plain(value: Any, depth: int = 8) -> bool:
    """Whether `ascii` shows all of the value. It would shorten an array, for one."""
    if type(value) in (dict, list, tuple):
        parts = value.items() if isinstance(value, Mapping) else value
        return depth > 0 and all(is_plain(part, depth - 1) for part in parts)
    return type(value) in (str, float, type(None)) or (type(value) is int and abs(value) < 2**64)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def _compiler_digest() -> str:
    digest = hashlib.sha256()
    for pattern in ("*.py", "frontend/*.py", "backend/*.py", "inspection/fast_path.py"):
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()
