"""The text of generated modules. Set PFSGD_UPDATE_GOLDEN=1 to accept a change in it."""

import ast
import os
from pathlib import Path

import numpy as np
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.backend.names import RESERVED
from pfsgd_compile.backend.wrapping import wrap
from pfsgd_compile.inspection import check_derivatives, operation_counts
from pfsgd_runtime import ComputationError, InputError, load_model, path_gradient

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")

HERE = Path(__file__).parent
GOLDEN = ["dubins", "lq", "quadrotor"]
ONE_STEP = {"horizon": 1, "steps": 1}


@pytest.mark.parametrize("name", GOLDEN)
def test_golden_modules_are_current_and_run(name):
    path, source = HERE / "golden" / f"{name}.py.txt", compile_problem(name).source
    if os.environ.get("PFSGD_UPDATE_GOLDEN"):
        path.write_text(source, "utf-8")
    assert source == path.read_text("utf-8")
    assert [each for each in check_derivatives(load_model(path)) if not each.passed] == []


def test_parameter_values_are_not_in_the_kernels():
    def kernels(model):
        return model.source[model.source.index("@kernel") : model.source.index("def parameters")]

    changed = compile_problem("dubins", {"sigma": 0, "v": 1, "K": "R/4", "time.steps": 9})
    assert kernels(changed) == kernels(compile_problem("dubins"))
    assert changed.with_parameters(R=2).parameters["K"] == 0.5


CLASHES = [
    *sorted(RESERVED - {"t", "dt", "pi", "and", "or", "not", "inf", "nan", "True", "False", "dW"}),
    *[
        "kernel",
        "LAYOUT",
        "forward",
        "running_cost",
        "term1",
        "const1",
        "Y_x",
        "x_N",
        "x_new",
        "x_",
    ],
    *["v_0", "sin_x", "x_next", "θ", "µ", "μ", "x₁", "x1", "lambda_"],
]


@pytest.mark.parametrize("role", ["parameters", "definitions", "states"])
def test_names_that_clash_with_the_code_just_work(role):
    names = CLASHES[["parameters", "definitions", "states"].index(role) :: 3]
    assert len(set(CLASHES)) == len(CLASHES)  # a repeat would be counted once in `slope`
    values = {name: 1 + k / 16 for k, name in enumerate(names)}
    weighted = " + ".join(f"{k + 1}*{name}" for k, name in enumerate(names))
    problem = {
        "time": ONE_STEP,
        "states": {"x": 0.5, "v": [1, 2]},
        "controls": {"u": None},
        "dynamics": {"dx": f"({weighted})*u*x^0.7*dt", "dv": "v*dt"},
        "cost": {"terminal": "x + v[0]"},
    }
    given = {name: f"{v}*v[0]" for name, v in values.items()} if role == "definitions" else values
    problem[role] = problem.get(role, {}) | given
    if role == "states":
        problem["dynamics"] |= {f"d{name}": 0 for name in names}
    start = [0.5, 1, 2, *(values.values() if role == "states" else ())]
    slope = 0.5**0.7 * sum((k + 1) * value for k, value in enumerate(values.values()))
    model = compile_problem(problem)
    cost, gradient = path_gradient(model, start, [[2.0]], None)
    assert (cost, gradient[0, 0]) == pytest.approx((2.5 + 2 * slope, slope))
    assert model.b_u(0, start, [2])[0, 0] == pytest.approx(slope)


@pytest.mark.parametrize(
    "text",
    [
        '"""\nraise SystemExit\n"""',
        "'); raise SystemExit; ('" + ", (]" * 60,
        "ends in a backslash \\",
        "coding: utf-16 \u202e \x1b[2J \r \u2028 {0} %s",
    ],
)
def test_free_text_stays_text(text, tmp_path):
    problem = {"time": ONE_STEP, "states": {"x": 0}, "dynamics": {"dx": "dt"}}
    plain = compile_problem(problem | {"description": "plain"})
    model = compile_problem(problem | {"description": text})
    assert text.split()[0] in model.description and text.split()[-1] in model.description
    assert all(line.isprintable() for line in model.source.split("\n"))
    tree = ast.dump(ast.parse(model.source.encode()))
    assert tree.replace(repr(model.description), "'plain'") == ast.dump(ast.parse(plain.source))


def test_wrapping_keeps_the_meaning():
    terms = " - ".join(f"where(a{k} < b, f(c, ', ('), (d{k},)) * 2" for k in range(9))
    for code in (terms, f"g({terms}, key=[{terms}, ({terms},)])", f"({terms},)", f"p[{terms}]"):
        lines = wrap("", "x = ", code)
        assert max(map(len, lines)) <= 100
        assert ast.dump(ast.parse("\n".join(lines))) == ast.dump(ast.parse(f"x = {code}"))


def test_nested_definitions_do_not_multiply():
    levels = {f"g{k}": f"sin(g{k - 1}) + 0.1*g{k - 1}*u" for k in range(1, 41)}
    model = compile_problem(
        {
            "time": ONE_STEP,
            "states": {"x": 1},
            "controls": {"u": None},
            "definitions": {"g0": "x", **levels},
            "dynamics": {"dx": "g40*dt"},
        }
    )
    assert sum(operation_counts(model)["backward"].values()) < 40 * 8
    value, slope = 1.0, 1.0
    for _ in range(40):
        value, slope = np.sin(value) + 0.1 * value, (np.cos(value) + 0.1) * slope
    assert model.b_x(0, [1], [1])[0, 0] == pytest.approx(slope)


def test_a_very_long_sum_is_valid_python():
    count = 1200
    model = compile_problem(
        {
            "time": ONE_STEP,
            "states": {"x": 1},
            "dynamics": {"dx": f"({' + '.join(f'sin({k}*x)' for k in range(count))})*dt"},
        }
    )
    assert model.b(0, [0.1])[0] == pytest.approx(np.sin(0.1 * np.arange(count)).sum())


def test_costly_work_is_done_once_and_outside_the_kernel_if_it_can_be():
    model = compile_problem(
        {
            "time": ONE_STEP,
            "parameters": {"m": 2},
            "states": {"x": 1, "y": 0},
            "controls": {"u": None},
            "dynamics": {
                "dx": "(sin(x)/m + exp(-m*t)*y^2.0 + exp(u*x))*dt",
                "dy": "(cos(x)/log(m) + x^1.5 + exp(u*x)/y + u/y)*dt",
            },
        }
    )
    cheap = {"add", "sub", "mul", "neg"}
    costly = {
        k: {op: n for op, n in v.items() if op not in cheap}
        for k, v in operation_counts(model).items()
    }
    assert costly["forward"] == {"sincos": 1, "exp": 1, "sqrt": 1, "div": 1}
    assert costly["backward"] == {}
    assert costly["backward_paper"] == {"exp": 1}  # it needs X_{i+1} with u_i


def test_layout_tells_angles_constants_and_states_without_noise():
    layout = compile_problem(
        {
            "time": ONE_STEP,
            "parameters": {"m": 2},
            "states": dict.fromkeys(
                ["a", "b", "half", "scaled", "also_plain", "seen", "k", "z"], 0
            ),
            "noises": ["W"],
            "definitions": {"gap": "a - 2*b + t"},
            "dynamics": {
                "da": "sin(gap)*dt + dW",
                "db": "cos(half/2)*dt",
                "dhalf": "sin(m*scaled)*dt",
                "dscaled": "(sin(also_plain) + also_plain)*dt",
                "dalso_plain": "k*dt",
                "dseen": "z*dt",
                "dk": 0,
                "dz": "cos(a)*dt",
            },
            "observations": {"compass": "wrapped_normal(seen + 0.1, 1)"},
        }
    )._layout
    assert layout.angles == ("a", "b", "seen")
    assert layout.constant_states == ("k",)
    assert layout.noiseless_states == ("b", "half", "scaled", "also_plain", "k")


def test_a_fault_is_traced_to_the_expression_that_is_really_used(tmp_path):
    file = tmp_path / "tank.yaml"
    file.write_text(
        "time: {horizon: 1, steps: 1}\nstates: {x: 1}\ncontrols: {u: }\n"
        "dynamics:\n  dx: (where(x > 0, log(x), 0) + u)*dt\n"
        "cost:\n  running: 1 + sqrt(x + 2)\n"
    )
    with pytest.raises(ComputationError, match=r"`sqrt\(x \+ 2\)` \(line 7, column 16\).* -1 at"):
        path_gradient(compile_problem(file), [-3], [[0]], None)


def test_a_parameter_that_sets_a_size_cannot_change_without_compiling():
    problem = {
        "time": ONE_STEP,
        "parameters": {"m": 1, "n": "m + 1"},
        "states": {"x": "zeros(n)"},
        "dynamics": {"dx": "x*dt"},
    }
    with pytest.raises(InputError, match="sets a size"):
        compile_problem(problem).with_parameters(m=2)
    assert len(compile_problem(problem, {"m": 2}).states) == 3


def test_nor_can_one_that_sets_a_solver_setting():
    problem = {"time": ONE_STEP, "states": {"x": 0}, "dynamics": {"dx": 0}}
    model = compile_problem(problem | {"parameters": {"n": 9}, "solver": {"particles": "n"}})
    with pytest.raises(InputError, match="solver setting"):
        model.with_parameters(n=10)


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_a_problem_in_which_nothing_happens_still_runs(integrator):
    time = ONE_STEP | {"integrator": integrator}
    model = compile_problem({"time": time, "states": {"k": 2}, "dynamics": {"dk": 0}})
    assert path_gradient(model, [2], [], None)[0] == 0
    assert all(each.passed for each in check_derivatives(model))
