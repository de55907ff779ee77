"""Imports run one way. Those inside functions and those only for type checkers count too."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"pfsgd_runtime": ROOT / "runtime", "pfsgd_compile": ROOT}

# Each part may lead only to those before it. A part that is not listed goes wherever it fits.
LAYERS = {
    "pfsgd_runtime": [
        "errors",
        "files",
        "native",
        "contract",
        "maths",
        "randomness",
        "distributions",
        "model",
        "reports",
        "filtering",
        "optimise",
        "planners",
        "loop",
        "logs",
        "fitting",
    ],
    "pfsgd_compile": [
        "operations",
        "graph",
        "problem",
        "frontend",
        "backend",
        "inspection",
        "driver",
        "studies",
        "cli",
    ],
}


def imports_in(source, package, modules):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            members = (f"{origin}.{alias.name}" for alias in node.names)
            yield from (member if member in modules else origin for member in members)


def import_graph(name, folder):
    files = {}
    for path in (folder / name).rglob("*.py"):
        parts = path.relative_to(folder).with_suffix("").parts
        files[".".join(parts).removesuffix(".__init__")] = path, ".".join(parts[:-1])
    return {
        module: set(imports_in(path.read_bytes(), package, files))
        for module, (path, package) in files.items()
    }


def by_part(graph):
    """The same graph between the package's top files and folders."""
    part = {module: (module + ".__init__").split(".")[1] for module in graph}
    parts = {name: set() for name in part.values()}
    for module, imported in graph.items():
        parts[part[module]] |= {part[other] for other in imported & graph.keys()} - {part[module]}
    return parts


def circle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def reached_from(start, graph):
    seen, pending = set(), [start]
    while pending:
        fresh = graph.get(pending.pop(), set()) - seen
        seen |= fresh
        pending += fresh
    return seen


@pytest.mark.parametrize("name", PACKAGES)
def test_no_imports_run_in_a_circle(name):
    graph = import_graph(name, PACKAGES[name])
    assert circle_in(graph) is None
    assert circle_in(by_part(graph)) is None


@pytest.mark.parametrize("name", PACKAGES)
def test_each_layer_leads_only_to_those_before_it(name):
    parts, layers = by_part(import_graph(name, PACKAGES[name])), LAYERS[name]
    for place, layer in enumerate(layers):
        assert reached_from(layer, parts) & set(layers[place + 1 :]) == set(), layer


def test_the_runtime_imports_neither_the_compiler_nor_sympy():
    for module, imported in import_graph("pfsgd_runtime", ROOT / "runtime").items():
        assert not {name.partition(".")[0] for name in imported} & {"pfsgd_compile", "sympy"}, (
            module
        )


def test_a_circle_is_seen_through_lazy_and_relative_imports(tmp_path):
    files = {"a/x.py": "def f():\n    from .. import b", "b.py": "import p.a.y", "a/y.py": ""}
    (tmp_path / "p/a").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "p" / name).write_text(text)
    graph = import_graph("p", tmp_path)
    assert circle_in(graph) is None
    assert circle_in(by_part(graph)) in ("a imports b imports a", "b imports a imports b")
