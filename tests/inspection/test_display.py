"""The model as text, as LaTeX, in a notebook and in SymPy."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sympy

from pfsgd_compile import compile_problem
from pfsgd_compile.inspection import as_latex, as_text, derived_terms, operation_counts
from pfsgd_runtime import InputError

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")

ASYMMETRIC = Path(__file__).parents[1] / "backend" / "asymmetric.yaml"
AWKWARD = {
    "name": "50% of $5 & more_",
    "description": r"\input{absent} \end{document} ^^M # ~ [x] café θ 漢",
    "time": {"horizon": 1, "steps": 2, "integrator": "rk4"},
    "parameters": {"a_b_c": 1e-9, "_": [1, 2], "lambda": 2, "漢": 3},
    "states": {"θ_1": 1, "x__": [1, 2]},
    "controls": {"Ω": None},
    "noises": {"W": 2},
    "definitions": {"push": "Ω*dt + dW[0]", "above": "θ_1 > 1 or not Ω < 0"},
    "dynamics": {"dθ_1": "a_b_c*push + 漢*dt", "dx__": "x__^lambda*dt + _[0]*dW"},
    "cost": {"running": "where(above, asin(θ_1)^2^Ω, -1e-9*abs(Ω)) + norm(x__)/3"},
}


def test_text_shows_each_term_in_the_users_names_and_no_zeros():
    lines = [line.strip() for line in as_text(compile_problem("dubins")).splitlines()]
    assert [line for line in lines if line.startswith("b_x[") and " = " in line] == [
        "b_x[x, theta] = v*cos(theta)",
        "b_x[y, theta] = -v*sin(theta)",
    ]
    for line in (
        "sigma[theta, W3] = sigma^2",
        "left ~ wrapped_normal(atan2(x + 1, y - 1), 0.1)",
        "f_x[x] = R*(x - x_ref)",
        "Y_y[N] = 2*Q*(y - y_ref)",
        "H_theta = v*(cos(theta)*Y_x - sin(theta)*Y_y)",
        "Psi_u = K*u + Y_theta",
    ):
        assert line in lines


def test_the_printed_derivatives_have_the_right_values():
    model = compile_problem(ASYMMETRIC)
    text = as_text(model).replace("\n      ", " ").replace("^", "**")
    text = text[text.index("Definitions") : text.index("Adjoint equation")]
    rows = dict(re.findall(r"^  (\w+(?:\[.*?\])?) = (.*)", text, re.MULTILINE))
    point = {"t": 0.8, "x": 0.3, "y": -0.6, "u": 0.5, "w": -1.1}
    known = vars(np) | dict(model.parameters) | point
    for name in (name for name in rows if name.isidentifier() and name != "dX"):
        known[name] = eval(rows[name], known)
    position = {"x": 0, "y": 1, "u": 0, "w": 1, "W1": 0, "W2": 1, "W3": 2}
    entries = [re.fullmatch(r"(\w+_[xu])\[(.*)\]", label) for label in rows]
    assert len(list(filter(None, entries))) == sum(derived_terms(model).values())
    for label, name, indices in (entry.group(0, 1, 2) for entry in filter(None, entries)):
        arguments = [[0.3, -0.6]] if name == "h_x" else [0.8, [0.3, -0.6], [0.5, -1.1]]
        value = getattr(model, name)(*arguments)[tuple(map(position.get, indices.split(", ")))]
        assert eval(rows[label], known) == pytest.approx(value), label


def test_operations_are_counted_for_one_step():
    # By hand: x + v dt sin + sigma dW is two products and two sums, for each of three states.
    assert operation_counts(compile_problem("dubins"))["advance"] == {
        "add": 6,
        "mul": 6,
        "sincos": 1,
    }


def test_nested_definitions_stay_short_on_the_page():
    levels = {f"g{k}": f"sin(g{k - 1})*g{k - 1} + u" for k in range(1, 31)}
    problem = {"time": {"horizon": 1, "steps": 1}, "states": {"g0": 1}, "controls": {"u": None}}
    model = compile_problem(problem | {"definitions": levels, "dynamics": {"dg0": "g30*dt"}})
    assert len(as_text(model)) < 15_000 and len(as_latex(model)) < 60_000


def test_latex_is_ascii_and_free_text_is_no_command():
    document = as_latex(compile_problem(AWKWARD))
    assert document.isascii() and document.count("{") == document.count("}")
    assert document.count(r"\end{document}") == 1
    assert not re.search(r"\\input|%|#|\^\^", document)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("problem", ["quadrotor", AWKWARD], ids=["quadrotor", "awkward"])
def test_latex_builds(problem, tmp_path):
    (tmp_path / "model.tex").write_text(as_latex(compile_problem(problem)))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "model.tex"]
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stdout[-800:]


def test_a_notebook_shows_mathematics():
    shown = compile_problem("dubins")._repr_latex_()
    assert shown.startswith("$$") and r"b[x] &= v\,\operatorname{sin}\left({\theta}\right)" in shown


def test_sympy_views_are_sympys_own_derivatives():
    model = compile_problem(ASYMMETRIC)
    variables = {"x": sympy.symbols("x y", real=True), "u": sympy.symbols("u w", real=True)}
    for name in derived_terms(model):
        function, _, by = name.partition("_")
        value, found = model.as_sympy(function), model.as_sympy(name)
        parts = list(value) if value.is_Matrix else [value]
        expected = [part.diff(variable) for part in parts for variable in variables[by]]
        at = {s: 0.1 * sum(map(ord, s.name)) % 1 + 0.1 for part in parts for s in part.free_symbols}
        numbers = [[float(e.subs(at)) for e in side] for side in (sympy.flatten(found), expected)]
        assert numbers[0] == pytest.approx(numbers[1]), name
    assert model.as_sympy("sigma_x").shape == (2, 3, 2)
    with pytest.raises(InputError, match="b_x"):
        model.as_sympy("bx")
