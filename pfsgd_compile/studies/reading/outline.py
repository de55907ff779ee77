"""The sections of a study file, with `quick` and the command line laid over them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pfsgd_compile.diagnostics import Report, mistake, quoted
from pfsgd_compile.frontend.document import (
    Entry,
    Item,
    Scalar,
    Sequence,
    Table,
    entries_of,
    fields_of,
    text_of,
)
from pfsgd_compile.frontend.python_input import document_of, scalar
from pfsgd_compile.frontend.tokens import NAME
from pfsgd_compile.frontend.yaml_input import load_document
from pfsgd_compile.studies.reading.numbers import whole_number

VERSION = 1
MAX_RUNS = 10**6
_LAYERED = ("runs", "seed", "set", "grid", "references")
_SECTIONS = (
    *("version", "name", "description", "problem"),
    *_LAYERED,
    *("definitions", "metrics", "figures", "quick"),
)
_EXAMPLES = {
    "set": "solver.method: paper",
    "grid": "solver.particles: [10, 100, 1000]",
    "references": "blind: {feedback: none}",
    "definitions": "error: x - estimate.x",
    "metrics": "cost: run.cost",
    "figures": "cost: {x: solver.particles, y: cost}",
    "quick": "runs: 16",
}

Entries = Mapping[str, Entry]


@dataclass(frozen=True)
class Outline:
    name: str
    description: str
    problem: Scalar
    runs: int
    seed: int
    settings: Entries
    grids: tuple[Entries, ...]  # the study is their union
    references: Mapping[str, Entries]
    definitions: Entries
    metrics: Entries
    figures: Entries


def read_outline(
    path: Path, settings: Mapping[str, Any], given: Mapping[str, int], quick: bool, report: Report
) -> Outline:
    fields = _fields(load_document(path, report), report)
    lesser = fields_of(_section(fields, "quick"), _LAYERED, "section of `quick`", report)
    for key, entry in lesser.items() if quick else ():
        fields[key] = _overlaid(fields.get(key), entry)
    for key, number in given.items():
        fields[key] = Entry(scalar(key, f"--{key}"), scalar(str(number), f"--{key}"))
    fixed, grids = _with_settings(_section(fields, "set"), _grids(fields), settings, report)
    references = _named(fields, "references", report)
    for name in references.keys() & {"run", "estimate", "spread"}:
        report.error(references[name].key.span, f"`{name}.` has a meaning already", "rename this")
    problem = fields["problem"].value
    return Outline(
        name=(_text(fields, "name") or path.stem) + ("-quick" if quick else ""),
        description=_text(fields, "description"),
        problem=Scalar(text_of(problem, "`problem`").strip(), problem.span),
        runs=_count(fields, "runs", 16, 1, MAX_RUNS, report),
        seed=_count(fields, "seed", 0, 0, 2**63 - 1, report),
        settings=fixed,
        grids=grids,
        references={
            name: entries_of(entry.value, "a reference", "feedback: none")
            for name, entry in references.items()
        },
        definitions=_named(fields, "definitions", report),
        metrics=_named(fields, "metrics", report) or _default_metrics(),
        figures=_section(fields, "figures"),
    )


def _fields(document: Item, report: Report) -> dict[str, Entry]:
    entries = entries_of(document, "a study", "problem: dubins")
    start = document.span._replace(end=document.span.start)
    if "dynamics" in entries:
        fix = "write a study file that names it: `problem: FILE`"
        raise mistake(start, "this is a problem file, not a study", fix)
    if "version" in entries and _text(entries, "version") != str(VERSION):
        message = f"this pfsgd reads study files of version {VERSION} only"
        raise mistake(entries["version"].value.span, message, "upgrade pfsgd, or correct it")
    fields = fields_of(entries, _SECTIONS, "section", report)
    if "problem" not in fields:
        raise mistake(start, "the study names no problem", "add a line such as `problem: dubins`")
    return fields


def _text(fields: Entries, key: str) -> str:
    return text_of(fields[key].value, f"`{key}`").strip() if key in fields else ""


def _count(fields: Entries, key: str, default: int, low: int, high: int, report: Report) -> int:
    with report.attempt():
        if key in fields:
            return whole_number(fields[key].value, {}, key, low, high, report)
    return default


def _section(fields: Entries, key: str) -> Entries:
    return entries_of(fields[key].value, f"`{key}`", _EXAMPLES[key]) if key in fields else {}


def _named(fields: Entries, key: str, report: Report) -> Entries:
    entries = _section(fields, key)
    for name, entry in entries.items():
        if not NAME.fullmatch(name):
            fix = "use letters, digits and `_`, starting with a letter"
            report.error(entry.key.span, f"{quoted(name)} is not a name", fix)
    return entries


def _default_metrics() -> Entries:
    return {"cost": Entry(scalar("cost", "metrics"), scalar("run.cost", "metrics"))}


def _overlaid(below: Entry | None, above: Entry) -> Entry:
    """Mappings merge, key by key. Anything else is replaced."""
    if not (below and isinstance(below.value, Table) and isinstance(above.value, Table)):
        return above
    old = below.value.entries
    merged = {key: _overlaid(old.get(key), entry) for key, entry in above.value.entries.items()}
    return Entry(above.key, Table({**old, **merged}, above.value.span))


def _grids(fields: Entries) -> list[Entries]:
    grid = fields["grid"].value if "grid" in fields else None
    if isinstance(grid, Sequence) and grid.items:
        return [entries_of(item, "a grid", _EXAMPLES["grid"]) for item in grid.items]
    return [_section(fields, "grid")]


def _with_settings(
    fixed: Entries, grids: list[Entries], settings: Mapping[str, Any], report: Report
) -> tuple[Entries, tuple[Entries, ...]]:
    """A `--set` of an axis leaves that axis one value. Any other joins `set`."""
    for grid in grids:
        for key in grid.keys() & fixed.keys():
            fix = f"remove it here or at {fixed[key].key.span.position}"
            report.error(grid[key].key.span, f"{quoted(key)} is under both `set` and `grid`", fix)
    for key, value in settings.items():
        name, item = scalar(key, f"--set {key}"), document_of(value, f"--set {key}", report)
        axis = Entry(name, Sequence((item,), item.span))
        grids = [{**grid, key: axis} if key in grid else grid for grid in grids]
        if not all(key in grid for grid in grids):
            fixed = {**fixed, key: Entry(name, item)}
    return fixed, tuple(grids)
