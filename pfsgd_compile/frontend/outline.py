"""The sections of a problem, and the keys that each may have."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from pfsgd_compile.diagnostics import Report, Span, mistake, quoted
from pfsgd_compile.frontend.document import (
    Entry,
    Item,
    Scalar,
    Sequence,
    Table,
    entries_of,
    fields_of,
    is_blank,
    is_nothing,
    table_of,
    text_of,
)
from pfsgd_runtime.model.log_format import LogFormat
from pfsgd_runtime.settings import Solver

TEXTS = ("name", "description")
EXAMPLES = {
    "time": "horizon: 1",
    "parameters": "sigma: 0.1",
    "states": "x: 0",
    "controls": "u: {min: -1, max: 1}",
    "inputs": "outside: 10",
    "noises": "W: 2",
    "definitions": "error: x - 1",
    "dynamics": "dx: -x*dt",
    "observations": "y: normal(x, 0.1)",
    "cost": "running: x^2",
    "constraints": "speed: v <= 2",
    "decisions": "T: {min: 1, max: 10}",
    "solver": "particles: 1000",
    "log": "time: Time (s)",
    "fit": "sigma: {min: 0}",
}
SECTIONS = (*TEXTS, *EXAMPLES)
REQUIRED = {"time": "{horizon: 1, steps: 50}", "states": "{x: 0}", "dynamics": "{dx: -x*dt}"}
FIELDS = {
    "time": ("horizon", "steps", "substeps", "integrator", "lookahead"),
    "cost": ("running", "terminal"),
    "solver": tuple(vars(Solver())),
    "log": tuple(vars(LogFormat())),
}
STATE_FIELDS = ("initial", "reset")
FIT_FIELDS = ("min", "max")
DECISION_FIELDS = ("min", "max", "size", "initial")
CONTROL_FIELDS = (*DECISION_FIELDS, "rate", "previous")
CONSTRAINT_FIELDS = ("always", "final", "probability")
OBSERVATION_FIELDS = ("distribution", "every")
INTEGRATORS = ("euler", "rk4", "implicit")
_LISTABLE = ("noises", "controls", "inputs", "fit")  # these may be a list of names


class Sections(NamedTuple):
    texts: dict[str, Item]  # the name and the description, if given
    entries: dict[str, dict[str, Entry]]  # of every other section, given or not
    headings: dict[str, Span]  # of the sections that are given
    is_complete: bool  # false if names are missing because a section could not be read
    replaced: dict[str, Item]  # the file's own values of the parameters that were set


def read_sections(document: Item, report: Report) -> Sections:
    if is_nothing(document):
        raise mistake(document.span, "the problem is empty", "start from `pfsgd examples dubins`")
    top = entries_of(document, "a problem", f"time: {REQUIRED['time']}")
    found = _known_sections(top, report)
    entries: dict[str, dict[str, Entry]] = {}
    for section in EXAMPLES:
        with report.attempt():
            entries[section] = (
                _entries(section, found[section].value, report) if section in found else {}
            )
    start = document.span._replace(end=document.span.start)
    is_complete = len(entries) == len(EXAMPLES)
    for section, example in REQUIRED.items():
        if entries.get(section) == {}:
            span, fault = (
                (found[section].key.span, "empty") if section in found else (start, "missing")
            )
            fix = f"write one such as `{section}: {example}`, with its entries indented"
            report.error(span, f"the section `{section}` is {fault}", fix)
            is_complete &= section != "states"
    return Sections(
        {key: found[key].value for key in TEXTS if key in found},
        {section: entries.get(section, {}) for section in EXAMPLES},
        {section: entry.key.span for section, entry in found.items()},
        is_complete,
        {},
    )


def _known_sections(top: Mapping[str, Entry], report: Report) -> dict[str, Entry]:
    homes = {key: section for section, keys in FIELDS.items() for key in keys}
    homes = {key: section for key, section in homes.items() if key not in SECTIONS}
    for key, entry in top.items():
        if key in homes:
            report.error(
                entry.key.span, f"`{key}` is not a section", f"indent it under `{homes[key]}`"
            )
    return fields_of({k: e for k, e in top.items() if k not in homes}, SECTIONS, "section", report)


def _entries(section: str, item: Item, report: Report) -> dict[str, Entry]:
    if section in _LISTABLE and not isinstance(item, Table) and not is_nothing(item):
        item = _names_as_table(item, report)
    entries = entries_of(item, quoted(section), EXAMPLES[section])
    if section in FIELDS:
        return fields_of(entries, FIELDS[section], f"`{section}` setting", report)
    return dict(entries)


def _names_as_table(item: Item, report: Report) -> Table:
    """`[W, {V: 2}]` means `{W: , V: 2}`."""
    entries: list[Entry] = []
    for part in item.items if isinstance(item, Sequence) else [item]:
        if isinstance(part, Table):
            entries += part.entries.values()
        else:
            nothing = Scalar("", part.span._replace(start=part.span.end))
            entries.append(Entry(Scalar(text_of(part, "a name"), part.span), nothing))
    return table_of(entries, item.span, report)


def given(fields: Mapping[str, Entry], names: Container[str]) -> dict[str, Item]:
    """The values of optional fields, without those left empty. `null` may be a user's name."""

    def is_absent(item: Item) -> bool:
        return is_blank(item) or (is_nothing(item) and text_of(item, "") not in names)

    return {key: entry.value for key, entry in fields.items() if not is_absent(entry.value)}
