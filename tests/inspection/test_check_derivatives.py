"""The finite-difference check passes what is right and fails what is wrong."""

import re
from pathlib import Path

import pytest

from pfsgd_compile import compile_problem, shipped_problems
from pfsgd_compile.inspection import check_derivatives, fast_path_report
from pfsgd_compile.inspection.fast_path import read_assembly
from pfsgd_runtime import Model

ASYMMETRIC = Path(__file__).parents[1] / "backend" / "asymmetric.yaml"


def failures(model):
    return {each.name: each.detail for each in check_derivatives(model) if not each.passed}


@pytest.mark.parametrize("name", shipped_problems())
def test_the_gallery_is_on_the_fast_path_and_passes(name):
    model = compile_problem(name)
    reports = fast_path_report(model)
    assert len(reports) == 6 and [each.message for each in reports if not each.fast] == []
    assert failures(model) == {}


def test_every_term_is_checked():
    comparisons = check_derivatives(compile_problem(ASYMMETRIC), seed=3)
    assert all(each.passed for each in comparisons)
    assert [each.name for each in comparisons][:8] == [
        *("b_x", "b_u", "sigma_x", "sigma_u", "f_x", "f_u", "h_x", "gradient")
    ]


@pytest.mark.parametrize(
    ("kernel", "before", "after", "failing"),
    [
        ("backward", "Y_x - sin_theta", "Y_x + sin_theta", "b_x"),
        ("backward", "u + Y_theta", "u - Y_theta", "b_u"),
        ("backward", "(y - y_ref)", "(y + y_ref)", "f_x"),
        ("backward", "x_N - x_ref_N", "x_N + x_ref_N", "h_x"),
        ("forward", "+ sigma_squared", "- sigma_squared", "advance"),
        ("backward_paper", "Y_x - sin_theta", "Y_x + sin_theta", "backward_paper"),
        ("log_likelihood", "x - 2.0", "x + 2.0", "log_likelihood"),
    ],
)
def test_one_changed_sign_fails_and_is_named(kernel, before, after, failing):
    source = compile_problem("dubins").source
    start = source.index(f"def {kernel}(")
    at = re.compile(rf"^[^#\n]*({re.escape(before)})", re.MULTILINE).search(source, start).start(1)
    found = failures(Model(source[:at] + after + source[at + len(before) :]))
    assert next(iter(found)) == failing and found[failing]


def test_a_model_that_is_nowhere_finite_does_not_pass():
    model = compile_problem("dubins")
    broken = Model(model.source.replace("        Q,  # P", "        Q * np.nan,  # P"))
    assert "not finite" in failures(broken)["h_x"]


def test_assembly_that_is_scalar_or_calls_the_library_is_reported():
    packed, scalar = "\tvfmadd231pd\t%ymm1, %ymm2, %ymm0\n", "\tvmulsd\t%xmm1, %xmm2, %xmm0\n"
    assert read_assembly("forward", packed + scalar + "\tcallq\tpfsgd.rare.sin.16\n").fast
    assert not read_assembly("forward", scalar * 16).fast
    for call in ("\tmovabsq\t$sin, %rax\n", "\tcallq\tsin@PLT\n", "\tbl\t_sin\n"):
        report = read_assembly("forward", packed + call)
        assert report.library_calls == ("sin",) and "off the fast path" in report.message


def test_a_real_call_to_the_library_is_found():
    source = compile_problem("dubins").source.replace("import numpy", "import math\nimport numpy")
    slow = source.replace("out[block, 1] = 0.1", "out[block, 1] = math.sin(P[block])")
    reports = [each for each in fast_path_report(Model(slow)) if not each.fast]
    assert [(each.name, each.library_calls) for each in reports] == [("sensors", ("sin",))]


def test_chaos_and_blow_up_are_no_reason_to_fail():
    lorenz = {
        "time": {"horizon": 20, "steps": 2000},
        "parameters": {"growth": 0},
        "states": {"x": 1, "y": 1, "z": 20},
        "controls": {"u": None},
        "dynamics": {
            "dx": "(10*(y - x) + u)*dt",
            "dy": "(x*(28 - z) - y)*dt",
            "dz": "(x*y - 8/3*z + growth*z^2)*dt",
        },
        "cost": {"running": "x^2"},
    }
    model = compile_problem(lorenz)
    assert failures(model) == failures(model.with_parameters(growth=1)) == {}
