"""`compile_problem`: what it accepts, what it caches, and what each package may import."""

import ast
import copy
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pfsgd_runtime
from pfsgd_compile import ProblemError, cache, compile_problem, driver, shipped_problems
from pfsgd_compile.backend import size
from pfsgd_runtime import InputError, PfsgdWarning

TEXT = "time: {horizon: 1, steps: 2}\nparameters: {k: 3}\nstates: {x: 1}\ndynamics: {dx: k*x*dt}\n"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "growth.yaml"
    path.write_text(TEXT)
    return path


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """The names of the problems that were really compiled, with an empty cache."""
    names, generate = [], driver.generate
    monkeypatch.setattr(cache, "cache_directory", lambda: tmp_path / "cache")
    monkeypatch.setattr(driver, "generate", lambda p: names.append(p.name) or generate(p))
    return names


def test_only_a_change_compiles_again(file, compilations):
    assert compile_problem(file).source == compile_problem(str(file)).source
    assert len(compilations) == 1
    assert compile_problem(file, {"k": 4}).parameters["k"] == 4
    file.write_text(TEXT.replace("k: 3", "k: 5"))
    assert compile_problem(file).parameters["k"] == 5
    assert compile_problem(file.rename(file.with_name("other.yaml"))).name == "other"
    assert len(compilations) == 4


def test_arrays_that_print_alike_are_not_confused(file, compilations):
    file.write_text(TEXT.replace("k: 3", "k: [1, 2]").replace("k*x", "sum(k)*x"))
    for value in (2.0, 2.0 + 1e-12):
        assert compile_problem(file, {"k": np.array([1, value])}).parameters["k"][1] == value


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b.replace(b"3.0", b"4.0"), lambda b: b"\xff"]
)
def test_a_damaged_entry_is_replaced(file, compilations, tmp_path, damage):
    source = compile_problem(file).source
    (entry,) = (tmp_path / "cache").glob("*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert compile_problem(file).source == compile_problem(file).source == source
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(file, compilations, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert compile_problem(file).source == compile_problem(file).source
    assert len(compilations) == 2


def test_warnings_come_from_the_cache_too(file, compilations):
    file.write_text(TEXT.replace("k: 3", "k: 3, spare: 1"))
    for _ in range(2):
        with pytest.warns(PfsgdWarning, match="spare"):
            assert "spare" in compile_problem(file).warnings[0]
    assert len(compilations) == 1


def test_derivatives_are_of_the_file_as_it_was_compiled(file, compilations):
    compile_problem(file)
    model = copy.deepcopy(compile_problem(file))
    file.unlink()
    assert model.b_x(0, [1]) == 3 and model.with_parameters(k=7).b_x(0, [1]) == 7


def test_derivatives_are_of_the_settings_as_they_were_given(file, compilations):
    file.write_text(TEXT.replace("parameters", "definitions").replace("k*x", "sum(k)*x"))
    settings = {"definitions.k": [1, 2]}
    compile_problem(file, settings)
    model = compile_problem(file, settings)  # from the cache, so nothing has been read yet
    settings["definitions.k"][0] = 100
    assert model.b_x(0, [1]) == 3


def test_a_pickled_model_keeps_its_equations_and_needs_no_compiler(file, monkeypatch):
    model = compile_problem(file).with_parameters(k=7)
    pickled = pickle.dumps(model)
    file.unlink()
    assert type(pickle.loads(pickled)) is type(model)
    assert pickle.loads(pickled).b_x(0, [1]) == model.b_x(0, [1])
    monkeypatch.setitem(sys.modules, "pfsgd_compile.model", None)
    assert type(pickle.loads(pickled)) is pfsgd_runtime.Model
    assert pickle.loads(pickled).parameters["k"] == 7


def test_a_file_comes_before_a_shipped_problem_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("dubins").mkdir()
    Path("lq").write_text(TEXT)
    assert compile_problem("dubins").states == ("x", "y", "theta")
    assert compile_problem("lq").states == ("x",)


def test_mistakes_in_the_call_are_explained(file, tmp_path):
    with pytest.raises(InputError, match="did you mean `dubins`"):
        compile_problem("dubbins")
    with pytest.raises(ProblemError, match="cannot read"):
        compile_problem(tmp_path / "absent.yaml")
    with pytest.raises(ProblemError, match="not a problem"):
        compile_problem(3)
    with pytest.raises(InputError, match="must be a mapping"):
        compile_problem(file, ["k=1"])
    model = compile_problem(file)
    with pytest.raises(InputError, match=r"x has shape \(2,\); give 1, for x"):
        model.b(0, [1, 2])
    file.write_text(model.source)
    with pytest.raises(InputError, match="is a generated module"):
        compile_problem(file)


def test_a_second_process_gets_the_same_text_and_a_third_needs_no_compiler(tmp_path):
    script = (
        "import sys; from pfsgd_compile import compile_problem\n"
        "print(compile_problem('reactor').source, *sys.modules)"
    )
    environment = os.environ | {"PFSGD_CACHE_DIR": str(tmp_path), "PYTHONHASHSEED": "1"}
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        for _ in range(2)
    )
    source = compile_problem("reactor").source
    assert cold.startswith(source) and warm.startswith(source)
    heavy = {"pfsgd_compile.frontend", "pfsgd_compile.backend", "sympy", "matplotlib"}
    assert heavy & set(cold.split()) == {"pfsgd_compile.frontend", "pfsgd_compile.backend"}
    assert not heavy & set(warm.split())


def imported(source):
    nodes = list(ast.walk(ast.parse(source)))
    modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    ]
    return {module.partition(".")[0] for module in modules}


def test_the_runtime_imports_neither_the_compiler_nor_sympy():
    files = list(Path(pfsgd_runtime.__file__).parent.rglob("*.py"))
    packages = set().union(*(imported(path.read_bytes()) for path in files))
    assert "numba" in packages and not packages & {"pfsgd_compile", "sympy", "runtime"}


@pytest.mark.parametrize("name", shipped_problems())
def test_a_generated_module_imports_only_numpy_and_the_runtime(name):
    assert imported(compile_problem(name).source) == {"numpy", "pfsgd_runtime"}


def test_a_kernel_too_large_to_compile_is_refused_and_a_large_one_is_announced(monkeypatch):
    problem = {
        "time": {"horizon": 1, "steps": 1, "integrator": "rk4"},
        "parameters": {"A": "eye(3)"},
        "states": {"x": "ones(3)"},
        "dynamics": {"dx": "A*x*dt"},  # four stages of nine products and six sums
    }
    monkeypatch.setattr(size, "SLOW_TO_COMPILE", 59)
    with pytest.warns(PfsgdWarning, match="60 operations"):
        compile_problem(problem)
    monkeypatch.setattr(size, "MOST_OPERATIONS", 59)
    with pytest.raises(InputError, match="over the limit of 59"):
        compile_problem(problem)
