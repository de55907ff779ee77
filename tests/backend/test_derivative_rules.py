"""Derivatives, in kernels and in plain functions: against SymPy, and at kinks and guards."""

import math
import random

import numpy as np
import pytest
import sympy

from pfsgd_compile import compile_problem
from pfsgd_compile.inspection.bench import Bench

pytestmark = pytest.mark.filterwarnings("ignore::pfsgd_runtime.PfsgdWarning")

KERNELS = ("forward", "backward")

# Each is defined for every real argument. SymPy reads the same text by itself.
FORMS = (
    *(
        "({} + {})",
        "({} - {})",
        "({}*{})",
        "({}*{})",
        "(-{})",
        "({}/3)",
        "(k*{}/m)",
        "(2*{} - 2*{})",
    ),
    *("({}/(2 + sin({})))", "(k/(1 + {}**2))", "({}/(-m)/(1 + {}**2)*{})", "(-{}*k - {}*k)"),
    *("sin({})", "cos({})", "tan(sin({}))", "asin(sin({})/2)", "acos(cos({})/3)", "atan({})"),
    *("atan2({}, 3 + {})", "sinh(sin({}))", "cosh(cos({}))", "tanh({})", "exp(-{}**2)", "erf({})"),
    *("log(1 + {}**2)", "sqrt(2 + cos({}))", "({}**3)", "((1 + {}**2)**-2)", "((1 + {}**2)**1.5)"),
    *("((2 + sin({}))**-0.5)", "((2 + sin({}))**0.7)", "((2 + sin({}))**k)", "(2**sin({}))"),
    *("((2 + cos({}))**sin({}))", "Abs({} + 1/7)", "Max({}, {} + 1/9)", "Min({} - 1/9, {})"),
    "Piecewise(({}, x < u), ({}, True))",
)


def random_expression(chance, depth):
    if not depth:
        return chance.choice(["x", "x", "y", "u", "u", "t", "k"])
    form = chance.choice(FORMS)
    return form.format(*(random_expression(chance, chance.randrange(depth)) for _ in range(3)))


def packed(expressions, **sections):
    """A problem whose drift holds the expressions, of two states x and y and one control u."""
    return compile_problem(
        {
            "time": {"horizon": 1, "steps": 1},
            "states": {"x": 0, "y": 0, "e": f"zeros({len(expressions)})"},
            "controls": {"u": None},
            "dynamics": {"dx": 0, "dy": 0, "de": [f"({text})*dt" for text in expressions]},
            **sections,
        }
    )


def from_kernels(bench, row, t, x, y, u):
    """One expression's value, and its slopes by x, y and u."""
    state, weights = np.zeros((2, len(bench.model.states), 1))
    state[:2, 0], weights[2 + row] = (x, y), 1
    bench.start_at(t)
    value = bench.forward(state, u, 0.0)[0][1, 2 + row, 0]
    by_control, by_state = bench.backward(weights)
    return value, *by_state[:2, 0], by_control[0, 0, 0]


def from_functions(model, row, t, x, y, u):
    point = t, [x, y] + [0] * (len(model.states) - 2), [u]
    return model.b(*point)[2 + row], *model.b_x(*point)[2 + row, :2], model.b_u(*point)[2 + row, 0]


def test_random_expressions_equal_sympy():
    chance = random.Random(0)
    texts = [form.format("(x*u)", "(y - t)", "u") for form in FORMS]
    texts += [random_expression(chance, 4) for _ in range(20)]
    model = packed(texts, parameters={"k": 1.3, "m": 0.8})
    bench, symbols = Bench(model, 1, KERNELS), sympy.symbols("t x y u k m", real=True)
    for row, text in enumerate(texts):
        value = sympy.sympify(text, {symbol.name: symbol for symbol in symbols})
        terms = [value, *(value.diff(symbol) for symbol in symbols[1:4])]
        point = [chance.uniform(-1.5, 1.5) for _ in range(4)]
        given = dict(zip(symbols, map(sympy.Float, [*point, 1.3, 0.8]), strict=True))
        expected = pytest.approx([float(term.xreplace(given)) for term in terms], 1e-11, 1e-13)
        assert from_kernels(bench, row, *point) == expected, text
        assert from_functions(model, row, *point) == expected, text


# An expression, a value of x, and there its value and its slope. y and u are zero.
GUARDS = [
    ("sqrt(max(0, x))", -1, 0, 0),
    ("sqrt(max(0, x))", 0, 0, 0),
    ("sqrt(max(x, 0))", 4, 2, 0.25),
    ("where(x > 0, log(x), 0)", 0, 0, 0),
    ("where(x > 0, log(x), 0)", -2, 0, 0),
    ("where(x > 0, log(x), 0)", 2, math.log(2), 0.5),
    ("where(x > 0, x*root, x)", -3, -3, 1),
    ("where(x > 0, root, 0) + where(x > 1, root^3, 2*x)", -1, -2, 2),
    ("where(x > 0, root, 0) + where(x > 1, root^3, 2*x)", 4, 10, 3.25),
    ("where(x > -5, where(x > 0, root, -x), sqrt(-x - 5))", -1, 1, -1),
    ("where(x > -5, where(x > 0, root, -x), sqrt(-x - 5))", -9, 2, -0.25),
    ("where(x > 0 and not x > 9, root, 1)*x", -2, -2, 1),
    ("where(t > 1, log(x), 3*x)", -1, -3, 3),
    ("where(n < 0, sqrt(n)*x, x)", 2, 2, 1),
    ("where(n > 0, x, sqrt(-n)*x)", 2, 2, 1),
    ("where(abs(x) > 0, sin(x)/x, 1)", 0, 1, 0),
    ("norm([x, y, u])", 0, 0, 0),
    ("norm([x, y, u])", -2, 2, -1),
    ("x*norm([x, y])", 0, 0, 0),
    ("y*sqrt(abs(x))", 0, 0, 0),
    ("x^2.0", -3, 9, -6),
    ("x^n", -3, 9, -6),
    ("x^n", 0, 0, 0),
    ("x^(n - 1)", 0, 0, 1),
    ("x^(n - 2)", 0, 1, 0),
    ("abs(x)^1.7", 0, 0, 0),
    ("abs(x)^(2 + y + u)", 0, 0, 0),
    ("max(x, 0)^0.3", -1, 0, 0),
    ("x*abs(x)", 0, 0, 0),
    ("x*abs(x)", -2, -4, 4),
    ("clip(x, 0, 1)", 0, 0, 1),
    ("clip(x, 0, 1)", 1, 1, 1),
    ("clip(x, 0, 1)", 2, 1, 0),
    ("acos(clip(x, -1, 1))", 3, 0, 0),
    ("atan2(x, y + u)", 0, 0, 0),
    ("wrap(x)", 7, 7 - math.tau, 1),
    ("sign(x)*x^2", -2, -4, 4),
    ("interp(x, [0, 1, 3], [0, 2, 3])", 2, 2.5, 0.5),
    ("interp(x, [0, 1, 3], [0, 2, 3])", 5, 3, 0),
    ("1/(1 + exp(-1000*x))", -1, 0, 0),
    ("1/(1 + (3/x)^n)", 0, 0, 0),
    ("1/(1 + (3/x)^n)", 3, 0.5, 1 / 6),
    ("tanh(exp(1000*x))", 1, 1, 0),
    ("max(log(x), -9)", 0, -9, 0),
    ("cosh(1000*x)^-2", 1, 0, 0),
]
GUARDED = list(dict.fromkeys(case[0] for case in GUARDS))


@pytest.fixture(scope="module")
def guarded():
    return Bench(packed(GUARDED, parameters={"n": 2}, definitions={"root": "sqrt(x)"}), 1, KERNELS)


@pytest.mark.parametrize(("text", "x", "value", "slope"), GUARDS)
def test_kinks_and_guards(guarded, text, x, value, slope):
    point = GUARDED.index(text), 0.0, x, 0.0, 0.0
    for found in (from_kernels(guarded, *point), from_functions(guarded.model, *point)):
        assert found[:2] == pytest.approx((value, slope), rel=1e-14, abs=0)
        assert np.isfinite(found).all()


HINGES = [
    ("n*max(0, x/2 - 1)^2", 1, 0, 0),
    ("n*max(0, x/2 - 1)^2", 6, 8, 4),
    ("max(0, x/(n - 2))^2", -1, 0, 0),
    ("-min(x, 0)^3", 2, 0, 0),
    ("-min(x, 0)^3", -2, 8, -12),
    ("x*max(0, x - 1)", -2, 0, 0),
    ("max(0, x)^2 + max(0, x)", -2, 0, 0),
    ("max(0, log(x))^2", 0, 0, 0),
    ("max(0, -1/x)^2", 0, 0, 0),
]


@pytest.mark.parametrize(("text", "x", "value", "slope"), HINGES)
def test_a_penalty_on_one_side_has_no_slope_on_the_other(text, x, value, slope):
    model = packed(["u"], parameters={"n": 2}, cost={"terminal": text})
    bench = Bench(model, 1, KERNELS)
    bench.forward(np.array([[x], [0.0], [0.0]]), 0.0, 0.0)
    assert bench.backward()[1][0, 0] == slope
    assert (model.h([x, 0, 0]), model.h_x([x, 0, 0])[0]) == (value, slope)


def test_a_corner_pulls_a_control_off_it_but_leaves_a_fault_in_sight():
    model = packed(["sqrt(u)", "u^0.3", "sqrt(x)"])
    slopes = model.b_u(0, np.zeros(5), [0])[2:4, 0]
    assert (slopes > 1e6).all() and np.isfinite(slopes).all()
    assert np.isnan(model.b_x(0, [-1, 0, 0, 0, 0], [1])[4, 0])


def test_a_state_absorbed_at_a_root_of_zero_keeps_a_finite_gradient():
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 200},
            "states": {"x": 0},
            "controls": {"u": None},
            "noises": ["W"],
            "dynamics": {"dx": "u*dt + sqrt(x)*dW + sqrt(u)*dW"},
            "cost": {"terminal": "x"},
        }
    )
    bench = Bench(model, 200, KERNELS)
    bench.forward(0.0, 0.0, 0.1)
    np.testing.assert_allclose(bench.backward()[0], 1 / 200)


def test_a_smooth_problem_pays_nothing_for_guards():
    penalty = {"running": "3*max(0, x/2 - 1)^2 + min(y - u, 0)^4"}
    source = packed(["exp(x*u)/(1 + y^2) + log(x)*tanh(u)^3"], cost=penalty).source
    first_order, second_order = source.split("def tangent")
    assert "where(" not in first_order
    assert second_order.count("where(") == 2  # each hinge's second derivative is a step
