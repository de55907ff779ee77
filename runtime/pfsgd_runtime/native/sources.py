"""Which source files a module's machine code depends on.

This runs at every start, so import statements are found by pattern, in a tenth of the time that
parsing takes. A pattern may also match in a string, which can only cost a needless compilation.
"""

# Paths as strings are several times quicker.
# ruff: noqa: PTH100, PTH118, PTH120, PTH123

import functools
import hashlib
import os
import re
import sys
from collections.abc import Iterator

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_PACKAGE_NAME = "pfsgd_runtime"
_CONTINUATION = re.compile(r"\\\r?\n")
_NAMES = re.compile(r"import\b[ \t]*(\((?:#.*\n|[^)#])*\)|[^\n;#]*)")
_ORIGIN = re.compile(r"\bfrom\b[ \t]*([\w.]+)[ \t]*$")
_COMMENT = re.compile(r"#.*")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def imported_names(source: str) -> Iterator[tuple[str, list[str]]]:
    """Each imported module as it is written, with the names that `from` takes out of it."""
    source = _CONTINUATION.sub(" ", source)
    for found in _NAMES.finditer(source):
        items = _COMMENT.sub("", found[1]).strip("()").split(",")
        names = [words[0] for item in items if (words := item.split())]
        line_start = source.rfind("\n", 0, found.start()) + 1
        if origin := _ORIGIN.search(source, line_start, found.start()):
            yield origin[1], names
        else:
            yield from ((name, []) for name in names)


def _stem(module: str, importer: str) -> str | None:
    """The module's path without a suffix, or None for another library's."""
    parts = [part for part in module.split(".") if part]
    if dots := len(module) - len(module.lstrip(".")):
        return os.path.normpath(os.path.join(importer, *[os.pardir] * dots, *parts))
    return os.path.join(_PACKAGE, *parts[1:]) if parts[:1] == [_PACKAGE_NAME] else None


@functools.cache
def _file(stem: str) -> str | None:
    return next(filter(os.path.isfile, (os.path.join(stem, "__init__.py"), stem + ".py")), None)


def _imported_files(source: str, importer: str) -> Iterator[str]:
    for module, names in imported_names(source):
        if (stem := _stem(module, importer)) is None:
            continue
        file = _file(stem)
        is_package = file != stem + ".py"
        members = [_file(os.path.join(stem, name)) for name in names if is_package]
        yield from filter(None, members)
        # The top `__init__` leads to everything, and hides none of its modules by another name.
        if file and not (stem == _PACKAGE and all(members)):
            yield file


@functools.cache
def _read(path: str) -> tuple[str, frozenset[str]]:
    """A source file's digest, and the files that it imports."""
    try:
        with open(path, "rb") as file:
            source = file.read()
    except OSError:
        source = b""
    imported = _imported_files(source.decode(errors="replace"), path)
    return hashlib.sha256(source).hexdigest(), frozenset(imported)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a loaded module, and of what it leads to by the runtime's or relative imports."""
    file = getattr(sys.modules.get(module), "__file__", None)
    pending, seen = [os.path.abspath(file) if file else ""], set()
    while pending:
        if (path := pending.pop()) not in seen:
            seen.add(path)
            pending += _read(path)[1]
    return digest(sorted(_read(path)[0] for path in seen))
