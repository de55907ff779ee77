"""From a document to a checked problem."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import Report, printable
from pfsgd_compile.frontend.constraints import check_limits, read_constraints
from pfsgd_compile.frontend.data_sections import read_fit, read_log
from pfsgd_compile.frontend.declarations import groups_of, read_declarations, with_structure_marked
from pfsgd_compile.frontend.document import Item, text_of
from pfsgd_compile.frontend.dynamics import Dynamics, read_dynamics
from pfsgd_compile.frontend.jumps import warn_of_jumps
from pfsgd_compile.frontend.lint import warn_of_idle_controls, warn_of_unused_names
from pfsgd_compile.frontend.outline import Sections, read_sections
from pfsgd_compile.frontend.overrides import apply_settings
from pfsgd_compile.frontend.requirements import requirements_of
from pfsgd_compile.frontend.scope import Scope
from pfsgd_compile.frontend.sections import read_costs, read_observations, read_solver, read_time
from pfsgd_compile.frontend.syntax import Syntax
from pfsgd_compile.graph import Node
from pfsgd_compile.problem import Group, Origin, Problem

_ALWAYS_SAFE = {"number", "truth", "symbol", "named", "add", "sub", "mul", "neg"}


def check(
    document: Item, settings: Mapping[str, Any], default_name: str, report: Report
) -> Problem:
    sections = read_sections(document, report)
    if not sections.is_complete:  # every use of the lost names would be reported too
        report.raise_errors()
    apply_settings(sections, settings, report)
    scope = Scope(report)
    problem, dynamics = _read(scope, sections, default_name)
    check_limits(scope, sections, problem)
    written = _where_written(scope, dynamics)
    warn_of_unused_names(scope)
    warn_of_idle_controls(scope, problem)
    stand_ins = {each.given: math.nan if each.default else 1.0 for each in problem.inputs}
    warn_of_jumps(problem, scope.constants | stand_ins, written, report)
    origins = {part: Origin(part.span.position, part.text) for part in set(written.values())}
    by_node = {node: origins[part] for node, part in written.items()}
    requirements = requirements_of(scope, problem)
    return replace(problem, origins=by_node, warnings=report.warnings, requirements=requirements)


def _read(scope: Scope, sections: Sections, default_name: str) -> tuple[Problem, Dynamics]:
    name, description = _texts(sections, scope.report)
    declared = read_declarations(scope, sections)
    time = read_time(scope, sections)
    dynamics = read_dynamics(scope, sections.entries["dynamics"])
    observations = read_observations(scope, sections.entries["observations"], time)
    costs = read_costs(scope, sections.entries["cost"])
    constraints = read_constraints(scope, sections.entries["constraints"])
    solver = read_solver(scope, sections.entries["solver"])
    parameters = with_structure_marked(scope, declared.parameters)
    fit = read_fit(scope, sections.entries["fit"], parameters)
    roles = ("state", "control", "input", "noise")
    groups = {f"{role}s": groups_of(scope, role) for role in roles}
    columns = _elements((*observations, *groups["controls"], *groups["inputs"]))
    # One that has a mistake of its own is not unknown as well.
    columns += tuple(sections.entries["observations"].keys() - {g.name for g in observations})
    log = read_log(scope, sections.entries["log"], columns)
    scope.report.raise_errors()
    assert time is not None
    states = tuple(state for group in groups["states"] for state in declared.states[group.name])
    problem = Problem(
        name=name or printable(default_name),
        description=description,
        parameters=parameters,
        time=time,
        states=states,
        controls=tuple(c for group in groups["controls"] for c in declared.controls[group.name]),
        noises=_elements(groups["noises"]),
        definitions=tuple(declared.definitions),
        drift=tuple(dynamics.terms[state.name].get(graph.DT, graph.ZERO) for state in states),
        diffusion=_diffusion(dynamics, _elements(groups["states"]), _elements(groups["noises"])),
        observations=tuple(each for group in observations.values() for each in group),
        running=costs["running"],
        terminal=costs["terminal"],
        solver=solver,
        groups=groups | {"observations": tuple(observations)},
        origins={},
        warnings=(),
        log=log,
        fit=fit,
        inputs=tuple(each for group in groups["inputs"] for each in declared.inputs[group.name]),
        constraints=constraints,
        decisions=tuple(declared.decisions),
    )
    return problem, dynamics


def _texts(sections: Sections, report: Report) -> tuple[str, str]:
    texts = {"name": "", "description": ""}
    for key, item in sections.texts.items():
        with report.attempt():
            texts[key] = text_of(item, f"`{key}`").strip()
            if key == "name":
                limits.NAME_LENGTH.check(len(texts[key]), item.span)
    return printable(texts["name"]), "\n".join(map(printable, texts["description"].split("\n")))


def _elements(groups: tuple[Group, ...]) -> tuple[str, ...]:
    return tuple(element for group in groups for element in group.elements)


def _diffusion(
    dynamics: Dynamics, states: tuple[str, ...], noises: tuple[str, ...]
) -> dict[tuple[int, int], Node]:
    columns = {graph.symbol("noise", name): k for k, name in enumerate(noises)}
    entries = {
        (i, columns[differential]): coefficient
        for i, state in enumerate(states)
        for differential, coefficient in dynamics.terms[state].items()
        if differential in columns
    }
    return {index: entries[index] for index in sorted(entries)}


def _where_written(scope: Scope, dynamics: Dynamics) -> dict[Node, Syntax]:
    """The innermost expression that first made each operation that can fail or jump."""
    written: dict[Node, Syntax] = {}
    seen: set[Node] = set()
    for part, array in scope.meanings.items():
        if part.children and part.kind != "list":
            new = [
                node for node in graph.ordered(array.items, seen.__contains__) if node not in seen
            ]
            seen.update(new)
            for node in new:
                if node.op == "where" and part.kind != "call":  # a condition used as a number
                    written[node] = written.get(node.args[0], part)
                elif node.op not in _ALWAYS_SAFE:
                    written[node] = part
    derived = {new: written[old] for new, old in dynamics.derived_from.items() if old in written}
    return derived | written
