"""What a caller asked to compile, fixed at the time of the call."""

import contextlib
import copy
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from pfsgd_compile.cache import is_plain
from pfsgd_compile.marker import is_generated
from pfsgd_compile.problem import Problem
from pfsgd_compile.shipped import shipped_problems
from pfsgd_runtime.errors import InputError
from pfsgd_runtime.files import decode_text

_LARGEST_CACHED = 1_000_000


class Request(NamedTuple):
    """`text` is None for all but an ordinary file; the front end then reads it, or says why not."""

    source: Any
    text: str | None
    settings: dict[str, Any]

    @classmethod
    def of(cls, source: Any, settings: Mapping[str, Any] | None) -> Self:
        if not isinstance(settings, Mapping | None):
            raise InputError('settings must be a mapping, such as {"time.steps": 100}')
        text = None
        if isinstance(source, str | os.PathLike):
            source = os.fspath(source)
            text = _text_of(source)
            if text is None and (shipped := shipped_problems().get(source)):
                source, text = str(shipped), _text_of(shipped)
        if text and is_generated(text):
            raise InputError(f"{source} is a generated module; give the problem file that made it")
        given = dict(settings or {})
        # Plain settings may be read much later, by when the caller may have changed a list.
        return cls(source, text, copy.deepcopy(given) if is_plain(given) else given)

    def detached(self) -> Self:
        """Once read without a mistake: a copy that the caller's later changes do not reach."""
        return self._replace(source=_copied(self.source), settings=_copied(self.settings))

    def read(self) -> Problem:
        from pfsgd_compile.frontend import read_problem, read_problem_text

        if self.text is None:
            _refuse_unknown_name(self.source)
            return read_problem(self.source, self.settings)
        return read_problem_text(self.text, self.source, self.settings)


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(each) for each in value]
    return value if isinstance(value, Hashable) else copy.copy(value)


def _refuse_unknown_name(source: Any) -> None:
    from pfsgd_compile.diagnostics import Source, mistake, suggestion

    if isinstance(source, str) and source.isidentifier() and not os.path.lexists(source):
        message = "this is neither a file nor a shipped problem"
        raise mistake(Source(source).span(), message, suggestion(source, shipped_problems()))


def _text_of(path: str | Path) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        file = Path(path)
        if file.is_file() and file.stat().st_size <= _LARGEST_CACHED:
            return decode_text(file.read_bytes())
    return None
