"""Which column of a log holds the time, each measurement and each control."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from pfsgd_runtime.model import Model

TIME = "t"

_IGNORED = re.compile(r"[\s_\ufeff\u200b]+")
_TIME_WITH_UNIT = re.compile(r"t(\(.*\)|\[\D.*\]|/.+)")
_NAMES_SHOWN = 12


def _tidy(cell: str) -> str:
    """Without the spaces and quotes that a writer may have put around a name."""
    return cell.strip().strip("\ufeff'\"").strip()


def _loosely(name: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name)).casefold()


def shown(text: object, limit: int = 40) -> str:
    """Text from a log, safe and short enough for a message."""
    whole = str(text)
    return repr(whole[:limit]) + "..." * (len(whole) > limit)


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)


def wanted_names(model: Model) -> tuple[str, ...]:
    return (TIME, *model.observations, *model.controls)


class Columns:
    """A header matched with a model. Letter case and spaces count only where they must."""

    def __init__(self, model: Model, header: Sequence[str]) -> None:
        self.header, self.wanted = [_tidy(cell) for cell in header], wanted_names(model)
        self.candidates: dict[str, list[int]] = {name: [] for name in self.wanted}
        self._others: dict[str, list[int]] = {}
        for k, cell in enumerate(self.header):
            if cell in self.candidates:
                self.candidates[cell].append(k)
            else:
                self._others.setdefault(_loosely(cell), []).append(k)
        for name, found in self.candidates.items():
            found += [] if found else self._others.get(_loosely(name), [])
        self.places = {name: found[0] for name, found in self.candidates.items() if found}
        needed = self.wanted[1:] or self.wanted  # with nothing else, only `t` can count the rows
        self.missing = [name for name in needed if name not in self.places]

    def mistake(self) -> str | None:
        """What keeps this header from being used, and the fix."""
        if self.missing:
            return self._describe_missing()
        owners: dict[int, str] = {}
        for name, found in self.candidates.items():
            if len(found) > 1:
                numbers = " and ".join(str(k + 1) for k in found[:2])
                return f"columns {numbers} could both be {name!r}; rename or remove one"
            if found and (other := owners.setdefault(found[0], name)) != name:
                return (
                    f"column {shown(self.header[found[0]])} could be {other!r} or {name!r}; "
                    "spell it exactly as the problem does"
                )
        for loose, found in self._others.items():
            if TIME not in self.places and _TIME_WITH_UNIT.fullmatch(loose):
                return (
                    f"column {shown(self.header[found[0]])} looks like the time; "
                    "name it 't' if it is in the problem's unit, or else convert or remove it"
                )
        return None

    def _describe_missing(self) -> str:
        unused = [k for k in range(len(self.header)) if k not in self.places.values()]
        spare = {_loosely(self.header[k]): self.header[k] for k in unused}
        name = self.missing[0]
        near = difflib.get_close_matches(_loosely(name), spare, n=1)
        fix = "add a column for each observation and control; an unused sensor's may be empty"
        if near:
            fix = f"if {shown(spare[near[0]])} is {name!r}, rename it"
        return f"no column for {listed(self.missing)} among {listed(self.header)}; {fix}"
