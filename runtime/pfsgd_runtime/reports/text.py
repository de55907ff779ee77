"""Users' text, made harmless for a terminal, a figure or a file name."""

import re
import unicodedata

# Control codes, direction overrides, lone surrogates, and line and paragraph separators.
_ACTIVE = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_MAX_STEM = 60  # characters, of up to four bytes each


def printable(text: str) -> str:
    """Spell out each character that a terminal would obey. Line ends and tabs stay."""
    return re.sub(r"[^\n\t -~]", lambda match: _spelt_out(match[0]), text)


def _spelt_out(character: str) -> str:
    is_active = unicodedata.category(character) in _ACTIVE
    return character.encode("unicode_escape").decode() if is_active else character


def one_line(text: str, width: int = 80) -> str:
    line = printable(" ".join(text.split()))
    return line if len(line) <= width else line[: width - 3] + "..."


def file_stem(text: str) -> str:
    """A file name that stays in its folder, on any system."""
    stem = re.sub(r"[^\w-]+", "_", text).strip("_-")[:_MAX_STEM] or "problem"
    return f"{stem}_" if WINDOWS_DEVICE.fullmatch(stem) else stem
