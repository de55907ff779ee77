"""Mappings that hold SymPy objects and NumPy arrays."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from frontend_support import GALLERY, mapping, meaning, mistakes, values

from pfsgd_compile.frontend import read_problem

x, u, t, dt, dW = sp.symbols("x u t dt dW")
E = sp.Symbol("E", positive=True)


@pytest.mark.parametrize(
    "expression",
    [
        -x / u / 3 + sp.Rational(2, 7) * x**2 - 1 / sp.sqrt(u) - u**-3,
        sp.E * E * sp.exp(-x) + sp.pi * t ** sp.Rational(1, 3) + 2**x,
        sp.atan2(x, u) + sp.erf(x) * sp.tanh(u) + sp.Abs(x) * sp.sign(x) + sp.log(u, 10),
        sp.Max(x, u, 0.1) - sp.Min(x, u) + sp.tan(sp.pi / 2 - x) + sp.Heaviside(x),
        sp.Piecewise((x, (x > 0) & (u <= 1)), (u, (x < -1) | ~(t > 2)), (3, True)),
    ],
)
def test_an_expression_has_sympys_value(expression):
    problem = read_problem(
        mapping(parameters={E: 2}, controls={u: None}, cost={"running": expression})
    )
    for point in ({"x": 0.4, "u": 0.9, "t": 1.0}, {"x": -0.3, "u": 1.7, "t": 3.0}):
        expected = float(expression.subs({sp.Symbol(k): v for k, v in point.items()} | {E: 2}))
        assert values(problem, [problem.running], **point) == pytest.approx(expected, rel=1e-13)


def test_a_problem_of_objects_equals_one_of_text():
    normal, A, Y = sp.Function("normal"), sp.MatrixSymbol("A", 2, 2), sp.MatrixSymbol("Y", 2, 1)
    objects = mapping(
        parameters={A: np.array([[1, 2], [3, 4]]), "c": sp.Matrix([1, 2])},
        states={Y: sp.zeros(2, 1), x: normal(1, sp.Rational(1, 2))},
        controls={u: {"min": -sp.oo, "max": np.int64(2)}},
        noises=[sp.Symbol("W")],
        dynamics={"dY": A**2 * Y * dt, sp.Symbol("dx"): dt * u + dW},
        observations={"y": normal(Y[1, 0], 0.1)},
        cost={"running": Y.T * A.I * Y, "terminal": sp.Symbol("Y[0]")},
    )
    texts = mapping(
        parameters={"A": "[[1, 2], [3, 4]]", "c": [1, 2]},
        states={"Y": [0, 0], "x": "normal(1, 1/2)"},
        controls={"u": {"max": 2}},
        noises=["W"],
        dynamics={"dY": "dt*(A*A)*Y", "dx": "u*dt + dW"},
        observations={"y": "normal(Y[1], 0.1)"},
        cost={"running": "Y.T*inv(A)*Y", "terminal": "Y[0]"},
    )
    assert meaning(read_problem(objects)) == meaning(read_problem(texts))


def test_a_product_that_sympy_has_sorted_is_refused_unless_it_keeps_its_order():
    def problem(**assumptions):
        A, Z = sp.symbols("A Z", **assumptions)
        change = Z * Z * A * dt
        return mapping(
            parameters={Z: [[1, 2], [3, 4]]}, states={A: [0, 0]}, dynamics={"dA": change}
        )

    assert "commutative=False" in mistakes(problem())[0].fix
    ordered = read_problem(problem(commutative=False))
    assert values(ordered, ordered.drift, **{"A[0]": 1, "A[1]": 0}).tolist() == [7, 15]


@pytest.mark.parametrize(
    "expression",
    [sp.besselj(0, x), sp.I * x, sp.Derivative(x**2, x), sp.nan, sp.Integer(10) ** 400],
)
def test_what_the_language_lacks_is_refused_by_key(expression):
    (found,) = mistakes(mapping(cost={"running": expression}))
    assert str(found).startswith("cost.running: ")


def test_a_file_is_read_without_sympy():
    script = (
        "import sys; from pfsgd_compile.frontend import read_problem; read_problem(sys.argv[1]);"
        "assert 'sympy' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script, GALLERY[0]], check=False).returncode == 0
