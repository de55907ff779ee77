"""Compile a peer's source with gcc, and keep the library for later runs."""

import hashlib
import subprocess
from collections.abc import Sequence
from pathlib import Path

from llvmlite import binding

from pfsgd_runtime.files import cache_directory

FLAGS = ("-O3", "-march=native", "-fno-math-errno")


def library(source: str, language: str = "c", flags: Sequence[str] = FLAGS) -> Path:
    key = hashlib.sha256(f"{binding.get_host_cpu_name()}{flags}{source}".encode()).hexdigest()
    path = cache_directory() / "benchmarks" / f"{key}.so"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        partial = path.with_suffix(".part")
        command = ["gcc", "-x", language, "-", *flags, "-fPIC", "-shared", "-o", partial, "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        partial.replace(path)
    return path
