"""Compile a peer's C with gcc, and keep the library for later runs."""

import hashlib
import subprocess
from pathlib import Path

from llvmlite import binding

from pfsgd_runtime.files import cache_directory

FLAGS = ("-O3", "-march=native", "-fno-math-errno", "-fPIC", "-shared")


def library(source: str) -> Path:
    key = hashlib.sha256(f"{binding.get_host_cpu_name()}{FLAGS}{source}".encode()).hexdigest()
    path = cache_directory() / "benchmarks" / f"{key}.so"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        partial = path.with_suffix(".part")
        command = ["gcc", *FLAGS, "-x", "c", "-", "-o", partial, "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        partial.replace(path)
    return path
