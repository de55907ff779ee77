"""The problems that come with pfsgd."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def shipped_problems() -> dict[str, Path]:
    """Each shipped problem's file, by name, in alphabetical order."""
    in_wheel, in_checkout = _PACKAGE / "problems", _PACKAGE.parent / "problems"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
