"""Apply `--set` pairs to a problem's sections, before anything is checked."""

from collections.abc import Mapping
from typing import Any

from pfsgd_compile.diagnostics import Report, Source, Span, mistake, nearest, quoted, suggestion
from pfsgd_compile.frontend.document import Entry, Item, Scalar, Table, entries_of
from pfsgd_compile.frontend.outline import (
    CONSTRAINT_FIELDS,
    CONTROL_FIELDS,
    DECISION_FIELDS,
    FIELDS,
    FIT_FIELDS,
    OBSERVATION_FIELDS,
    SECTIONS,
    STATE_FIELDS,
    TEXTS,
    Sections,
)
from pfsgd_compile.frontend.python_input import document_of

_INNER_FIELDS = {
    "states": STATE_FIELDS,
    "controls": CONTROL_FIELDS,
    "observations": OBSERVATION_FIELDS,
    "fit": FIT_FIELDS,
    "decisions": DECISION_FIELDS,
    "constraints": CONSTRAINT_FIELDS,
}
# The field that may stand alone.
_SHORT_FOR = {"states": "initial", "observations": "distribution", "constraints": "always"}


def apply_settings(sections: Sections, settings: Mapping[str, Any], report: Report) -> None:
    for key, value in settings.items():
        with report.attempt():
            label = f"--set {key}"
            _apply(
                sections, str(key).strip(), document_of(value, label, report), Source(label).span()
            )


def _apply(sections: Sections, key: str, value: Item, span: Span) -> None:
    if key in sections.entries["parameters"]:
        key = f"parameters.{key}"
    if key in sections.entries["decisions"]:
        key = f"decisions.{key}.initial"
    if key in TEXTS:
        sections.texts[key] = value
        return
    known = _keys(sections)
    if key.startswith("log.columns."):  # the name is checked with the section
        known[key] = tuple(key.split(".", 2))
    if key not in known:
        raise mistake(span, f"there is no parameter or setting {quoted(key)}", _fix(key, known))
    section, name, *inner = known[key]
    old = sections.entries[section].get(name)
    if section == "parameters" and old:
        sections.replaced.setdefault(name, old.value)
    if (
        section == "states"
        and old
        and isinstance(old.value, Table)
        and not isinstance(value, Table)
    ):
        inner = inner or ["initial"]  # a new initial value leaves `reset` as it is
    if inner:
        whole = old.value if old else Scalar("", span)
        value = _with_field(section, whole, Entry(Scalar(inner[0], span), value))
    sections.entries[section][name] = Entry(old.key if old else Scalar(name, span), value)


def _keys(sections: Sections) -> dict[str, tuple[str, ...]]:
    """Everything that can be set. A setting changes a value, and never declares a name."""
    paths: list[tuple[str, ...]] = []
    for section, entries in sections.entries.items():
        names = [*entries, *sections.entries["parameters"]] if section == "fit" else entries
        for name in FIELDS.get(section, names):
            paths.append((section, name))
            paths += [(section, name, inner) for inner in _INNER_FIELDS.get(section, ())]
    return {".".join(path): path for path in paths}


def _with_field(section: str, item: Item, field: Entry) -> Table:
    if (alone := _SHORT_FOR.get(section)) and not isinstance(item, Table):
        entries: Mapping[str, Entry] = {alone: Entry(Scalar(alone, item.span), item)}
    else:
        entries = entries_of(item, f"an entry of `{section}`", "max: 1")
    return Table({**entries, field.key.text: field}, item.span)


def _fix(key: str, known: Mapping[str, tuple[str, ...]]) -> str:
    if "[" in key:
        return f"set the whole of {quoted(key.partition('[')[0])}, as a list"
    if longer := [full for full in known if full.endswith(f".{key}")]:
        return f"did you mean {quoted(longer[0])}?"
    if "." in key:
        section, _, rest = key.partition(".")
        prefix = f"{nearest(section, SECTIONS)}."
        inside = {full.removeprefix(prefix): full for full in known if full.startswith(prefix)}
        if near := nearest(rest, inside):
            return f"did you mean {quoted(inside[near])}?"
        return suggestion("", inside.values()) if inside else suggestion(key, known)
    parameters = [path[1] for path in known.values() if path[0] == "parameters"]
    fields = {path[1]: full for full, path in known.items() if path[0] in FIELDS}
    if not nearest(key, parameters) and (near := nearest(key, fields)):
        return f"did you mean {quoted(fields[near])}?"
    return suggestion(key, parameters) if parameters else "use a dotted key, such as `time.steps`"
