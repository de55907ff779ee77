"""The expression language, against Python and NumPy."""

import math
import random

import numpy as np
import pytest

from pfsgd_compile.diagnostics import ProblemError
from pfsgd_compile.frontend import evaluate_constant

RANDOM = np.random.default_rng(0)
A, B, v, w = RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(3, 2)), *RANDOM.normal(size=(2, 3))
NAMES = {"A": A, "B": B, "v": v, "w": w, "x": 0.3, "gamma": 2, "sum": 5, "not": 7, "or": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("2/3/4 - 1 - 2", 1 / 6 - 3),
        ("1e-3 + .5 + 2. + 010 + 1_000 + 1E+2", 1112.501),
        ("−2 × x² ÷ 4 + 10⁻¹ + 1e−1", 0.155),
        ("π - pi", 0),
        ("sum(v)*sum + gamma", v.sum() * 5 + 2),
        ("not*2 + or + where(not x > 1 or or < 0, 1, 0)", 16),
        ("where(0 < x <= 0.2, 1, 2)", 2),
        ("where(x > 1 and x > 2 or x > 0, 1, 2)", 1),
        ("(x > 0)*3", 3),
        ("Piecewise((1, x < 0), (2, (x > 0) & (x < 1)), (3, True))", 2),
        ("Piecewise((1, x < 0), (2, x >= 0))", 2),
        ("arctan2(1, -2) + ln(2) + Abs(-1) + Max(1, 5, 2)", math.atan2(1, -2) + math.log(2) + 6),
        ("log(8, 2) + erf(x) + sign(-x) + Heaviside(0)", 2.5 + math.erf(0.3)),
        ("wrap(7)", 7 - math.tau),
        ("clip(v, -0.5, 0.5)", np.clip(v, -0.5, 0.5)),
        ("clip(v, 0, inf)", np.maximum(v, 0)),
        ("max(v) + min(v, w)", v.max() + np.minimum(v, w)),
        ("where(v > w, v, 0)", np.where(v > w, v, 0)),
        ("interp([-9, 0, x, 1, 2, 3, 9], [0, 1, 3], [5, 7, 1])", [5, 5, 5.6, 7, 4, 1, 1]),
        ("A*v + A@w", A @ (v + w)),
        ("v*B", v @ B),
        ("B.T*A*B", B.T @ A @ B),
        ("v.T*A*w", v @ A @ w),
        ("v*w.T", np.outer(v, w)),
        ("transpose(v.T)", v),
        ("A^2 + sin(A)/2", A**2 + np.sin(A) / 2),
        ("dot(v, w) + norm(v) + norm(A)", v @ w + np.linalg.norm(v) + np.linalg.norm(A)),
        ("multiply(v, w)/w", v),
        ("inv(A)", np.linalg.inv(A)),
        ("inv(B.T*B)", np.linalg.inv(B.T @ B)),
        ("diag(v) + eye(3) + zeros(3, 3) + ones((3, 3))", np.diag(v) + np.eye(3) + 1),
        ("diag(B)", np.diag(B)),
        ("[A[0, 1], A[2][0], v[-1], v[1, 0]]", [A[0, 1], A[2, 0], v[2], v[1]]),
        ("[v, w]", [v, w]),
        ("[[1], [2], [3]]*x + v", np.array([0.3, 0.6, 0.9]) + v),
    ],
)
def test_value_and_shape(text, expected):
    result = evaluate_constant(text, NAMES)
    assert np.shape(result) == np.shape(expected)
    np.testing.assert_allclose(result, expected, rtol=1e-12, atol=1e-14)


def random_arithmetic(rng, depth):
    if not depth:
        return rng.choice(["x", "1.5", "2.0", ".25"])
    a, b = random_arithmetic(rng, depth - 1), random_arithmetic(rng, rng.randrange(depth))
    forms = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "{}**{}", "{}*-{}", "-{}+{}", "({})*{}", "{}/({})"]
    return rng.choice(forms).format(a, b)


def test_precedence_is_pythons():
    rng, compared = random.Random(0), 0
    for _ in range(300):
        text = random_arithmetic(rng, 4)
        try:
            expected = eval(text, {"x": 0.3})
        except ArithmeticError:
            continue
        if isinstance(expected, float) and math.isfinite(expected):
            assert evaluate_constant(text, {"x": 0.3}) == pytest.approx(expected, rel=1e-9), text
            compared += 1
    assert compared > 250


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("v*w", ["`dot(a, b)`", "`multiply(a, b)`"]),
        ("v@w", ["`dot(a, b)`"]),
        ("B*v", ["3x2 matrix times a vector of 3"]),
        ("v + [1, 2]", ["vector of 3 and a vector of 2"]),
        ("A + v", ["shapes do not fit"]),
        ("[v, 1]", ["mixes"]),
        ("v[3]", ["outside", "0 to 2"]),
        ("v[0.5]", ["whole number"]),
        ("x[0]", ["scalar cannot be indexed"]),
        ("v[0:2]", ["no slices"]),
        ("inv(B)", ["square"]),
        ("inv([[1, 2], [2, 4]])", ["singular"]),
        ("zeros(0)", ["not positive"]),
        ("2x", ["`2*x`"]),
        ("x(2)", ["not a function"]),
        ("0,5", ["comma", "0.5"]),
        ("sin(0,5)", ["takes 1 argument, not 2", "0.5"]),
        ("1 000", ["no spaces"]),
        ("sine(x)", ["did you mean `sin`"]),
        ("np.sin(x)", ["`sin(x)`"]),
        ("np.pi", ["`pi` alone"]),
        ("e^x", ["exp(1)"]),
        ("(x + 1", ["never closed"]),
        ("x + 1)", ["closes nothing"]),
        ("x +", ["the expression ends"]),
        ("x == 1", ["`<=`"]),
        ("1 if x > 0 else 2", ["where("]),
        ("where(x, 1, 2)", ["expected a condition"]),
        ("Piecewise((1, x > 1))", ["(value, True)"]),
        ("interp(x, [0, 2, 1], [1, 2, 3])", ["must increase"]),
        ("clip(x, 1, 0)", ["above its high end"]),
        ("1/0", ["divides by zero"]),
        ("sqrt(-1)", ["not a finite number"]),
        ("1e999", ["too large"]),
        ("__import__('os')", ["cannot be part of an expression"]),
    ],
)
def test_mistake(text, words):
    with pytest.raises(ProblemError) as caught:
        evaluate_constant(text, NAMES)
    assert len(caught.value.diagnostics) == 1
    assert all(word in str(caught.value) for word in words), str(caught.value)


def test_a_name_may_have_dots():
    names = {"solver.particles": 3, "best.T": 1, "v": [1, 2]}
    assert evaluate_constant("solver.particles^2 + best.T + v.T*v", names) == 15
