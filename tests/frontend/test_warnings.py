"""Warnings are given where they are due, and only there."""

import pytest
from frontend_support import GALLERY, cart

from pfsgd_compile.frontend import read_problem


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("sigma*dW", "dW"), "cart.yaml:4:3: the parameter `sigma` is never used"),
        (("sigma*dW", "sigma*dt"), "the noise `W` is never used"),
        (("force/mass", "u/mass"), "the definition `force` is never used"),
        (("u - x", "-x"), "the control `u` affects nothing"),
        (("u - x", "u[0] - x", "max: 1", "size: 2", "u^2", "dot(u, u)"), "`u[1]` affects nothing"),
        (("u^2", "u^2*dt"), "the running cost uses `dt`"),
        (("u - x", "u - sign(v)"), "the dynamics jump where `sign(v)` switches"),
        (("sigma*dW", "where(x > 3, sigma, 0)*dW"), "the dynamics jump"),
        (("v*dt", "where(x > 3, v*dt, 0)"), "the dynamics jump"),
    ],
)
def test_warning(changes, words):
    (warning,) = cart(*changes).warnings
    assert words in warning


def test_a_control_that_only_answers_a_state_is_not_idle():
    assert cart("u - x", "-x", "u^2", "(u - x)^2/2").warnings == ()


@pytest.mark.parametrize(
    ("cost", "culprit"),
    [
        ("sign(x)", "sign(x)"),
        ("wrap(x)", "wrap(x)"),
        ("atan2(v, x)^3", "atan2(v, x)"),
        ("x > 2", "x > 2"),
        ("where(u > 0.5, 1, 0)", "where(u > 0.5, 1, 0)"),
        ("x*sign(x) + (x > 0)", "x > 0"),
        ("where(x > 1e6, 1e-3, 0)", "where("),
        ("1e6*x^2 + where(x > 3, 1, 0)", "where("),
        ("where(norm([x - 50, v - 5]) < 1, 1, 0)", "where("),
        ("where(x > 0 and v > 0, x, 0)", "where("),
        ("Piecewise((x, x < 1), (2*x, True))", "Piecewise("),
    ],
)
def test_a_jump(cost, culprit):
    (warning,) = cart("x^2 + u^2", cost).warnings
    assert f"the running cost jumps where `{culprit}" in warning


@pytest.mark.parametrize(
    "cost",
    [
        "where(x > 0, x, 0)",
        "where(x > 1e6, x - 1e6, 0)",
        "where(x > 0, sqrt(x), 0)",
        "where(x > 0, x*log(x), 0)",
        "where(abs(x) < 1, x^2/2, abs(x) - 1/2)",
        "where(abs(x) > 1e-8, sin(x)/x, 1)",
        "where(x > 0 and v > 0, x*v, 0)",
        "where(x > 0, 1, 0) + where(x <= 0, 1, 0)",
        "x*sign(x)",
        "wrap(x)^2",
        "1 + cos(wrap(x))",
        "sin(atan2(v, x))",
        "wrap(atan2(v, x) - u)^2",
        "where(t > 1, x, 0)",
        "where(mass > 1, x, 0)",
        "where(u > 2, 1, 0)",
        "interp(x, [0, 1, 2], [0, 3, 1]) + clip(v, 0, 1)",
    ],
)
def test_no_jump(cost):
    assert cart("x^2 + u^2", cost).warnings == ()


def test_a_switch_on_a_constant_state_is_no_jump():
    assert cart("dx: v*dt", "dx: 0", "v^2", "sign(x)*v").warnings == ()


@pytest.mark.parametrize("path", GALLERY, ids=lambda path: path.stem)
def test_the_gallery_is_quiet(path):
    assert read_problem(path).warnings == ()
