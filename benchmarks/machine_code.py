"""Read the x86-64 assembly of compiled functions."""

import platform
import re
from typing import Any

from numba.core.caching import NullCache

from benchmarks.measuring import require
from pfsgd_runtime.native.compiling import Dispatcher

MULTIPLY = r"v?(mul|fn?m(add|sub)\d+)p[sd]"
PACKED = r"v?(add|sub|mul|div|sqrt|min|max|fn?m(add|sub)\d+)p[sd]"
SCALAR = r"v?(add|sub|mul|div|sqrt|min|max|fn?m(add|sub)\d+)s[sd]"


def assembly_of(function: Any) -> str:
    """A `jit` function that has run, compiled afresh since a cached copy cannot be shown."""
    fresh = Dispatcher(function.py_func, "", no_cpython_wrapper=True)
    fresh._cache = NullCache()
    fresh.compile(function.signatures[0])
    return str(fresh.inspect_asm(function.signatures[0]))


def usual_loops(assembly: str) -> list[str]:
    """The instructions inside the first function's loops, less the calls to rare cases.

    Those cannot be told from the calls of a shared function, so with one they all stay.
    """
    require(
        platform.machine() in ("x86_64", "AMD64"), "this is x86-64, whose assembly is read here"
    )
    pieces = re.split(r"^(\.?LBB\w+):.*$", assembly.split(".Lfunc_end")[0], flags=re.MULTILINE)
    labels, blocks = pieces[1::2], dict(zip(pieces[1::2], pieces[2::2], strict=True))
    exits = {}
    for label, following in zip(labels, [*labels[1:], None], strict=True):
        ends = re.search(r"\t(jmp|retq?)\b[^\n]*\s*(\.p2align.*\s*)?$", blocks[label])
        targets = re.findall(r"\tj\w+\t(\.?LBB\w+)", blocks[label]) + [following] * (not ends)
        is_rare = "\tcall" in blocks[label] and "pfsgd.shared" not in assembly
        exits[label] = [] if is_rare else [t for t in targets if t in blocks]
    return instructions_in("".join(blocks[k] for k in labels if k in _reachable(exits, k)))


def instructions_in(assembly: str) -> list[str]:
    """Those of the first function."""
    return re.findall(r"^\t(\w.*)", assembly.split(".Lfunc_end")[0], re.MULTILINE)


def _reachable(exits: dict[str, Any], start: str) -> set[str]:
    pending, seen = list(exits[start]), set()
    while pending:
        if (label := pending.pop()) not in seen:
            seen.add(label)
            pending += exits[label]
    return seen


def count(instructions: list[str], pattern: str) -> int:
    return sum(bool(re.match(pattern, instruction)) for instruction in instructions)


def outside_symbols(assembly: str) -> set[str]:
    """What the code refers to but does not hold, as it would a function of libm."""
    used = re.findall(r"^\t(?:movabsq\t\$|callq?\t|jmp\t)([A-Za-z_][\w.]*)", assembly, re.MULTILINE)
    return set(used) - set(re.findall(r"^([\w.]+):", assembly, re.MULTILINE))
