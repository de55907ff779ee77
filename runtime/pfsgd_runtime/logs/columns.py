"""Which column of a table holds the time, and which each of the model's variables."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from pfsgd_runtime.logs.messages import listed, log_lines, shown
from pfsgd_runtime.model.log_format import LogFormat

TIME = "t"

_IGNORED = re.compile(r"[\s_\ufeff\u200b]+")
_UNIT = re.compile(r"\(.*\)|\[\D.*\]|/.+")
_TIME_WITH_UNIT = re.compile(rf"t({_UNIT.pattern})")
_TIME_WORD = re.compile(
    r"time|stamp|date|datum|zeit|temps|tiempo|tijd|fecha|elapsed|epoch|clock|"
    r"(?<![a-z/])((?-i:t|ts|ms)|millis|utc|(sec|second|minute|hour|day|week|month|year)s?)"
    r"(?![a-z0-9])|"
    r"(^|[(\[])((?-i:s|h)|mins?|hrs?)($|[)\]])",
    re.IGNORECASE,
)


class Wanted(NamedTuple):
    """What is looked for in a table. One of inputs alone is not a log."""

    layout: LogFormat
    names: tuple[str, ...]
    optional: frozenset[str]
    is_log: bool
    has_controls: bool = False
    elsewhere: frozenset[str] = frozenset()  # inputs that a log can do without, though it maps them

    @property
    def needed(self) -> list[str]:
        return [name for name in self.names if name not in self.optional]

    @property
    def time(self) -> list[str | int]:
        given = self.layout.time
        return given if isinstance(given, list) else [given] if given else []

    @property
    def positions(self) -> list[int]:
        """The places of the columns, from 0, if those that are needed all have one."""
        given = [self.layout.columns.get(name) for name in self.needed]
        given += [*self.time, *filter(None, map(self.layout.columns.get, self.optional))]
        places = [column - 1 for column in given if isinstance(column, int)]
        return places if len(places) == len(given) else []


def looks_like_time(name: str) -> bool:
    return bool(_TIME_WORD.search(name))


def tidy(cell: str) -> str:
    """Without the spaces and quotes that a writer may have put around a name."""
    return cell.strip().strip("\ufeff'\"").strip()


def loosely(name: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name)).casefold()


class Columns:
    """A header matched with a model. Letter case and spaces count only where they must."""

    def __init__(self, wanted: Wanted, header: Sequence[str]) -> None:
        self.wanted, self.header = wanted, [tidy(cell) for cell in header]
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for k, cell in enumerate(self.header):
            self._exact.setdefault(cell, []).append(k)
            if cell != TIME and cell not in wanted.names:
                self._loose.setdefault(loosely(cell), []).append(k)
        # A forecast often comes from elsewhere than the logs, under the model's own names.
        self._ignores_positions = not wanted.is_log and any(map(self._find, wanted.names))
        self._found = {
            name: self._find(wanted.layout.columns.get(name)) or self._find(name)
            for name in wanted.names
        }
        self.places = {name: found[0] for name, found in self._found.items() if found}
        self._times = [self._find(part) for part in wanted.time]
        self.has_own_time = not all(self._times) and not wanted.is_log
        if not self._times or self.has_own_time:
            self._times = list(filter(None, [self._find(TIME)]))
        self.time = [found[0] for found in self._times] if all(self._times) else []
        self.missing = self._missing()

    def _find(self, column: str | int | None) -> list[int]:
        if isinstance(column, int):
            return [] if column > len(self.header) or self._ignores_positions else [column - 1]
        return self._exact.get(column) or self._loose.get(loosely(column), []) if column else []

    def _missing(self) -> list[str]:
        wanted, layout = self.wanted, self.wanted.layout
        named = layout.columns.keys() - wanted.elsewhere
        needed = [name for name in wanted.names if name not in wanted.optional or name in named]
        if wanted.is_log:
            is_timed = layout.time or layout.unit or layout.start not in (None, "first")
            needs_time = bool(is_timed) or not (self.places or needed)
        else:
            needed = [] if self.places else list(wanted.names)
            needs_time = bool(layout.time) and any(map(looks_like_time, map(self.name, self.spare)))
        missing = [name for name in needed if name not in self.places]
        return [TIME, *missing] if needs_time and not self.time else missing

    @property
    def spare(self) -> list[int]:
        """The columns that are not read."""
        read = {*self.places.values(), *self.time}
        return [k for k in range(len(self.header)) if k not in read]

    def name(self, place: int) -> str:
        return self.header[place] or f"number {place + 1}"

    def key(self, place: int) -> str | int:
        """How the `log` section would point to a column."""
        name = self.header[place]
        return name if name and len(name) < 80 and len(self._exact[name]) == 1 else place + 1

    def mistake(self) -> str | None:
        """What keeps this header from being used, and the fix."""
        if self.missing:
            return self._describe_missing()
        owners: dict[int, str] = {}
        for name, found in [*self._found.items(), *((TIME, each) for each in self._times)]:
            if len(found) > 1:
                first = found[0] + 1
                fix = log_lines(time=first) if name == TIME else log_lines(columns={name: first})
                return (
                    f"columns {found[0] + 1} and {found[1] + 1} could both be {name!r}; "
                    f"rename one, or to take the first, {fix}"
                )
            is_given = self.wanted.time if name == TIME else name in self.wanted.layout.columns
            if found and not is_given and (other := owners.setdefault(found[0], name)) != name:
                return (
                    f"column {shown(self.header[found[0]])} could be {other!r} or {name!r}; "
                    "spell it exactly as the problem does"
                )
        for k in [] if self.time else self.spare:
            if _TIME_WITH_UNIT.fullmatch(loosely(self.header[k])):
                fix = log_lines(
                    {"unit": "how many of its units make t = 1"}, time=self.key(k), unit=1
                )
                return f"column {shown(self.header[k])} looks like the time; remove it, or {fix}"
        return None

    def near(self, name: str) -> int | None:
        """A column that is not read, and may have been meant for this name."""
        given = self.wanted.layout.columns.get(name)
        spare = {loosely(_UNIT.sub("", self.header[k])): k for k in self.spare}
        sought = loosely(_UNIT.sub("", given if isinstance(given, str) else name))
        close = difflib.get_close_matches(sought, spare, n=1)
        close = close or [each for each in spare if len(sought) > 2 and sought in each]
        return spare[close[0]] if close else None

    def _describe_missing(self) -> str:
        layout, names = self.wanted.layout, [name for name in self.missing if name != TIME]
        entries: dict[str, object] = {}
        times = [k for k in self.spare if looks_like_time(self.header[k])]
        if not self.time and (times or TIME in self.missing):
            entries["time"] = self.key(times[0]) if times else "COLUMN"
        guesses = {name: self.near(name) for name in names[:12]}
        if names:
            found = {name: "COLUMN" if k is None else self.key(k) for name, k in guesses.items()}
            entries["columns"] = found
        sought = [
            self.wanted.time or [TIME] if n == TIME else [layout.columns.get(n, n)]
            for n in self.missing
        ]
        absent = [f"column {c}" if isinstance(c, int) else c for each in sought for c in each]
        note = "COLUMN is a name, or a position from 1"
        notes = {key: note for key, value in entries.items() if "COLUMN" in str(value)}
        lead = "if it is there under another name"
        if names and (k := guesses[names[0]]) is not None:
            lead = f"if {shown(self.header[k])} is {names[0]!r}"
        elif names and self.wanted.is_log:
            lead = f"a sensor that was not used needs an empty column. Or {lead}"
        return (
            f"no column for {listed(absent)} among {listed(self.header)}; "
            f"{lead}, {log_lines(notes, **entries)}"
        )
