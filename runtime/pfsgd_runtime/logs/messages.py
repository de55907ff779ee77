"""How a table's text, its places and the `log` lines that would mend it appear in messages."""

import json
import re
from collections.abc import Mapping, Sequence

from pfsgd_runtime.errors import InputError

_NAMES_SHOWN = 12
_PLAIN_YAML = re.compile(r"(?!(?i:null|true|false|yes|no|on|off)$)[A-Za-z][\w ()/.-]*(?<! )")


class CellError(Exception):
    """A cell that cannot be read, by its place among those given."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


def shown(text: object, limit: int = 40) -> str:
    """Text from a table, safe and short enough for a message."""
    whole = str(text)
    return repr(whole[:limit]) + "..." * (len(whole) > limit)


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)


def cell_mistake(path: str, row: int, column: str, reason: str) -> InputError:
    place = f"{path}:{row}: " if path else ""
    return InputError(f"{place}row {row}, column {shown(column)}: {reason}")


def log_lines(notes: Mapping[str, str] | None = None, **entries: object) -> str:
    """The end of a sentence, and then a `log` section to paste, with `notes` as its comments."""
    lines = ["add to the problem:", "log:"]
    for key, value in entries.items():
        comment = f"  # {notes[key]}" if notes and key in notes else ""
        lines.append(f"  {key}: {_yaml(value)}{comment}")
    return "\n".join(lines)


def _yaml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if isinstance(value, str):
        is_plain = _PLAIN_YAML.fullmatch(value)
        return value if is_plain else json.dumps(value, ensure_ascii=not value.isprintable())
    return str(value)
