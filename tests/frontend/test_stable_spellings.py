"""Spellings that overflow or cancel in floats give the values and slopes of exact arithmetic."""

import random

import mpmath as mp
import pytest

from pfsgd_compile import compile_problem
from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.frontend import read_problem
from pfsgd_compile.graph import ZERO, evaluate, ordered, symbol
from pfsgd_runtime import plan

X, Y, K = symbol("state", "x"), symbol("state", "y"), symbol("parameter", "k")
FAR, NEAR = (-900, -30, 0.3, 30, 900), (0, 1e-13, -1e-7, 1e-3, 0.4)


def read(text):
    problem = {
        "time": {"horizon": 1, "steps": 1},
        "parameters": {"k": 2.5},
        "states": {"x": 0, "y": 0},
        "definitions": {"e": "exp(x)", "w": "x/k"},
        "dynamics": {"dx": 0, "dy": 0},
        "cost": {"terminal": text},
    }
    return read_problem(problem).terminal


def found(text, x, y=0.75):
    nodes = [read(text)]
    for _ in range(2):
        nodes.append(gradient(nodes[-1], "h", "state").get(X, ZERO))
    return evaluate(nodes, {X: x, Y: y, K: 2.5})


def exact(text, x, y=0.75):
    def function(x):
        names = {"x": x, "y": mp.mpf(y), "k": mp.mpf(2.5), "e": mp.exp(x), "w": x / 2.5}
        return eval(text.replace("^", "**"), vars(mp) | names)

    with mp.workdps(600):
        x, h = mp.mpf(x) + mp.mpf(10) ** -40, mp.mpf(10) ** -60
        low, middle, high = function(x - h), function(x), function(x + h)
        return [float(v) for v in (middle, (high - low) / 2 / h, (high - 2 * middle + low) / h**2)]


def shifted(points, by):
    return tuple(by + point for point in points)


CASES = {
    FAR: [
        *("log(1 + exp(x))", "log(exp(k*x) + 1)/k", "log(1 + e)", "log(2 + 3*exp(-x))"),
        *("exp(x)/(1 + exp(x))", "y*e/(e + 1)", "1/(1 + exp(x))*exp(x)", "exp(x)/(1 + exp(x))^2"),
        *("1/(1 + exp(-x))", "log(1/(1 + exp(-x)))", "log(1 - 1/(1 + exp(-x)))", "log(cosh(x))"),
        *("log(2*cosh(x))", "log(exp(x) + exp(y))", "log(exp(x) + exp(-x) + exp(y))"),
        *("exp(x)/(exp(x) + exp(y))", "exp(x)/(exp(x) + exp(y) + 1)", "log(1 + 10^x)"),
        *("(exp(x) - exp(-x))/(exp(x) + exp(-x))", "(exp(x) - 1)/(exp(x) + 1)", "sinh(x)/cosh(x)"),
        *(
            "(x*exp(x) + y*exp(y))/(exp(x) + exp(y))",
            "log(exp(x))",
            "exp(x)/(k + exp(x))",
            "x/(1 + exp(-x))",
        ),
    ],
    (0.3, 900): ["log(exp(x) - 1)"],
    (-300, 900): ["(exp(-x) - exp(-y))/(y - x)"],
    (-300, -30, 30, 300): ["x/(exp(x) - 1)", "tanh(x)/x", "atan(x)/x"],
    NEAR: [
        *("(exp(x) - 1)/x", "x/(1 - exp(-x/k))", "w/(e^0 - exp(-w))", "(1 - exp(-x*y))/x"),
        *("sin(x)/x", "sin(k*x)^2/x^2", "(1 - cos(x))/x^2", "(1 - cos(x*y))/x", "tan(x)/x"),
        *("sinh(x)/x", "x/tanh(x)", "log(1 + x)/x", "asin(x)/x", "atan(k*x)/x", "(2^x - 1)/x"),
        *("(cosh(x) - 1)/x^2", "(sin(y + k*x) - sin(y))/x", "(cos(y) - cos(y + x))/x"),
        *("x*(y - k*exp(-x))/(1 - exp(-x))", "(k*exp(x) - k)/x", "x^2*e/(e - 1)^2"),
    ],
    shifted(NEAR, -40): ["(x + 40)/(1 - exp(-(x + 40)/10))", "(x/8 + 5)/(exp(-x/k - 40/k) - 1)"],
    shifted(NEAR, 0.75): [
        *("(x - y)/log(x/y)", "(x - y)/(log(x) - log(y))", "(exp(-x) - exp(-y))/(y - x)"),
    ],
    shifted(NEAR, 1): ["log(x)/(x - 1)"],
}


@pytest.mark.parametrize(("text", "points"), [(t, p) for p, texts in CASES.items() for t in texts])
def test_value_and_two_derivatives(text, points):
    for x in points:
        assert found(text, x) == pytest.approx(exact(text, x), rel=1e-11, abs=1e-12), x


def test_tails_keep_their_relative_accuracy():
    for text in ("log(1 + exp(x))", "exp(x)/(1 + exp(x))", "1 - 1/(1 + exp(x))"):
        assert found(text, -200) == pytest.approx(exact(text, -200), rel=1e-14, abs=0)
    assert found("log(cosh(x))", 1e-9)[0] == pytest.approx(5e-19, rel=1e-14, abs=0)
    assert found("x*log(x/y)", 0)[0] == 0


def test_no_rule_changes_the_meaning_of_a_random_expression():
    chance = random.Random(0)
    forms = ["({} + {})", "({} - {})", "({}*{})", "({}/{})", "({}/{})", "exp({})", "(-{})"]
    forms += ["(1 + exp({}))", "(exp({}) - 1)", "log({})", "sin({})", "(1 - cos({}))", "({})^2"]

    def draw(depth):
        if not depth:
            return chance.choice(["x", "x", "x", "y", "k", "e", "w"])
        return chance.choice(forms).format(*(draw(chance.randrange(depth)) for _ in range(2)))

    compared = 0
    for text in (f"{draw(3)}/{draw(2)}" for _ in range(300)):
        names = {"x": mp.mpf(0.4), "y": mp.mpf(0.75), "k": mp.mpf(2.5), "e": mp.exp(0.4)}
        try:
            value = eval(text.replace("^", "**"), vars(mp) | names | {"w": names["x"] / 2.5})
        except ZeroDivisionError:
            continue
        if isinstance(value, mp.mpf) and 1e-6 < abs(value) < 1e6 and "log((-" not in text:
            assert found(text, 0.4)[0] == pytest.approx(float(value), rel=1e-7), text
            compared += 1
    assert compared > 200


@pytest.mark.parametrize(
    ("text", "dropped"),
    [
        ("where(abs(x) > 0, (exp(x) - 1)/x, 1)", True),
        ("where(abs(x + 40) < 1e-6, k, (x + 40)/(1 - exp(-(x + 40)/k)))", True),
        ("Piecewise((1 + w/2, w^2 <= 1e-12), ((exp(w) - 1)/w, True))", True),
        ("where(abs(x) > 1e-5, (1 - cos(x*y))/x, 0)", True),
        ("where(abs(x) > 0, (exp(x) - 1)/x, 0)", False),
        ("where(abs(x) > 1, sin(x)/x, 1)", False),
        ("where(abs(y) > 1e-6, sin(x)/x, 1)", False),
        ("where(x > 0, sin(x)/x, 1)", False),
    ],
)
def test_a_guard_goes_only_if_it_stands_for_the_limit(text, dropped):
    assert any(node.op == "where" for node in ordered([read(text)])) != dropped


def test_plans_through_a_steep_softplus_and_from_a_guarded_point():
    # The first u raises m by u/80, by the slope of 1/20 in the rate, and costs u^2/2.
    model = compile_problem(
        {
            "time": {"horizon": 1, "steps": 2},
            "states": {"v": -55, "m": 0, "x": 20},
            "controls": {"u": None, "push": None},
            "dynamics": {
                "dv": "u*dt",
                "dm": "where(abs(v + 55) > 0, 0.1*(v + 55)/(1 - exp(-(v + 55)/10)), 1)*dt",
                "dx": "push*dt",
            },
            "cost": {"running": "u^2 + push^2", "terminal": "log(1 + exp(50*x))/50 - m"},
        }
    )
    found = plan(model)
    assert found.cost == pytest.approx(19.75 - 1 - 0.5 / 80**2, abs=1e-7)
