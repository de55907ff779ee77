"""The disk cache of machine code.

Numba's own cache misses changes in the files that a function calls into, needs each function to
have a file, and trusts what it reads. Here an entry is one file, named by all that it depends on
and checked against its checksum, so stale, foreign and damaged code is never run.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from pfsgd_runtime.files import cache_directory, write_atomically
from pfsgd_runtime.native.sources import digest

_CHECKSUM_BYTES = 32


class MachineCodeCache(caching.NullCache):
    """The compiled forms of one function, whose code `key` identifies."""

    def __init__(self, key: str) -> None:
        self._key = key

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments = [str(argument) for argument in getattr(signature, "args", signature)]
        cpu = codegen.magic_tuple()
        tools = (numba.__version__, sys.implementation.cache_tag, int(numba.config.OPT))
        return cache_directory() / "machine-code" / digest(self._key, arguments, cpu, tools)

    def holds(self, sig: Any, target_context: Any) -> bool:
        return os.access(self._path(sig, target_context.codegen()), os.F_OK)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps(cres._reduce())
        # A full or read-only disk costs time, and nothing else.
        with contextlib.suppress(OSError):
            stored = hashlib.sha256(payload).digest() + payload
            write_atomically(self._path(sig, cres.codegen), stored)
