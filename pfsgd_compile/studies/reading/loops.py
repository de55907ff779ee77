"""From one set of values to a closed loop: its model, its feedback and its plant."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pfsgd_compile import compile_problem
from pfsgd_compile.diagnostics import Diagnostic, ProblemError, Report, mistake, quoted
from pfsgd_compile.frontend import read_problem
from pfsgd_compile.frontend.document import Scalar
from pfsgd_compile.frontend.yaml_input import load_document
from pfsgd_compile.problem import Problem
from pfsgd_compile.shipped import shipped_problems
from pfsgd_compile.studies.description import Loop, Replay
from pfsgd_compile.studies.reading.grid import Values, plain
from pfsgd_compile.studies.reading.numbers import located, whole_number
from pfsgd_compile.studies.reading.outline import Entries
from pfsgd_runtime.logs.inputs import with_inputs
from pfsgd_runtime.model import Model
from pfsgd_runtime.settings import MAX_PARTICLES, unknown
from pfsgd_runtime.simulation import FEEDBACKS


class Loops:
    """Points that differ only in their solver, feedback or plant share one compilation."""

    def __init__(self, problem: Scalar, folder: Path, used: set[str], report: Report) -> None:
        self._path = _find(problem, folder)
        self._folder, self._report = folder, report
        untouched = read_problem(self._path)
        self._variables = used - {parameter.name for parameter in untouched.parameters}
        sections = plain(load_document(self._path, report))
        self._content = {k: v for k, v in sections.items() if k not in ("name", "description")}
        self._compiled: dict[str, tuple[Problem, Model]] = {}

    def problem_of(self, loop: Loop) -> Problem:
        return self._compiled[loop.identity][0]

    def loop(self, values: Values) -> Loop:
        given = {
            key: values[key]
            for key in values.entries
            if key not in self._variables and values[key] is not None
        }
        late = {key: value for key, value in given.items() if _needs_no_compiler(key, value)}
        identity, model = self._compile({k: v for k, v in given.items() if k not in late}, values)
        loop = Loop(model, "belief", {}, identity)
        for key, value in late.items():
            with located(values.entries[key].value.span):
                loop = _with_setting(
                    loop, key, self._folder / str(value) if key == "inputs" else value
                )
        return loop

    def reference(self, entries: Entries, values: Values, own: Loop) -> Loop | Replay:
        """The point's own settings with others laid over them, or a replay."""
        if "replay" in entries:
            return self._replay(entries, values, own)
        loop = self.loop(Values({**values.entries, **entries}, self._report))
        if (loop.model.steps, loop.model.horizon) != (own.model.steps, own.model.horizon):
            message = "a reference must have the same times as the runs that it is set against"
            fix = "leave the horizon and the steps alone; `time.substeps` refines the integrator"
            raise mistake(next(iter(entries.values())).key.span, message, fix)
        return loop

    def _replay(self, entries: Entries, values: Values, own: Loop) -> Replay:
        key, value = entries["replay"]
        if len(entries) > 1:
            raise mistake(key.span, "a replay takes no other setting", "remove the others")
        if not own.model.observations:
            fix = "add `observations` to the problem, or remove the replay"
            raise mistake(key.span, "there are no measurements to replay", fix)
        return Replay(whole_number(value, values.numbers, "replay", 1, MAX_PARTICLES, self._report))

    def _compile(self, settings: Mapping[str, Any], values: Values) -> tuple[str, Model]:
        text = json.dumps([self._content, sorted(settings.items())])
        identity = hashlib.sha256(text.encode()).hexdigest()
        if identity not in self._compiled:
            try:
                problem = read_problem(self._path, settings)
            except ProblemError as error:
                raise ProblemError(
                    _in_study(d, values.entries) for d in error.diagnostics
                ) from None
            self._compiled[identity] = problem, compile_problem(self._path, settings)
        return identity, self._compiled[identity][1]


def _find(problem: Scalar, folder: Path) -> Path:
    shipped = shipped_problems()
    try:
        is_file = (folder / problem.text).is_file()
    except OSError:
        is_file = False
    if is_file and problem.text.endswith(".py"):
        fix = "name the problem file, whose definitions the metrics can use"
        raise mistake(problem.span, "a study cannot run a generated module", fix)
    if not is_file and problem.text not in shipped:
        fix = "give a path from the study file's folder, or a name from `pfsgd examples`"
        raise mistake(problem.span, f"there is no problem {quoted(problem.text)}", fix)
    return folder / problem.text if is_file else shipped[problem.text]


def _needs_no_compiler(key: str, value: Any) -> bool:
    is_ready = key.startswith("solver.") and not isinstance(value, str)
    return (
        is_ready
        or key in ("feedback", "inputs", "solver.method", "solver.policy")
        or key.startswith("plant.")
    )


def _with_setting(loop: Loop, key: str, value: Any) -> Loop:
    if key == "feedback":
        if value not in FEEDBACKS:
            raise unknown("feedback", value, FEEDBACKS)
        return dataclasses.replace(loop, feedback=value)
    if key == "inputs":
        return dataclasses.replace(loop, model=with_inputs(loop.model, value))
    if key.startswith("plant."):
        plant = {**loop.plant, key.removeprefix("plant."): value}
        loop.model.with_parameters(**plant)  # refuses a wrong name or shape
        return dataclasses.replace(loop, plant=plant)
    return dataclasses.replace(loop, model=loop.model.with_settings({key: value}))


def _in_study(diagnostic: Diagnostic, entries: Entries) -> Diagnostic:
    """Move a mistake in a `--set` pair to the place in the study that the pair came from."""
    key = diagnostic.span.source.name.removeprefix("--set ").partition("[")[0]
    if diagnostic.span.source.is_file or key not in entries:
        return diagnostic
    item = entries[key].value if diagnostic.span.source.text else entries[key].key
    return dataclasses.replace(diagnostic, span=item.span)
