"""Each of SymPy's matrix expressions has SymPy's meaning, or is refused."""

import numpy as np
import pytest
import sympy as sp
from frontend_support import mapping, values

from pfsgd_compile import ProblemError
from pfsgd_compile.frontend import read_problem
from pfsgd_compile.frontend.functions import FUNCTIONS

A, B = sp.MatrixSymbol("A", 2, 2), sp.MatrixSymbol("B", 2, 2)
v, row = sp.MatrixSymbol("v", 2, 1), sp.MatrixSymbol("row", 1, 2)
GIVEN = {A: [[1, 2], [3, 5]], B: [[2, -1], [7, 4]], v: [3, -2], row: [5, 4]}


def elements(expression):
    problem = read_problem(mapping(parameters=GIVEN, definitions={"result": expression}))
    return np.ravel(values(problem, problem.definitions[-1].values))


@pytest.mark.parametrize(
    "expression",
    [
        *(A**2, A**-2, A.I * B.T - 2 * B, A.adjoint(), row.T * row, row * A * v, A[:, 1], A[:1, :]),
        *(sp.Trace(A * B), sp.Determinant(A + B), sp.DotProduct(v, A * v), A / sp.Trace(B)),
        *(sp.HadamardProduct(A, B), sp.HadamardPower(A, 2), sp.KroneckerProduct(A, v)),
        *(sp.DiagMatrix(v), sp.OneMatrix(2, 2) * A),
        *(sp.BlockMatrix([[A, v]]), sp.BlockDiagMatrix(A, B), sp.Identity(2) + A),
        *(A.applyfunc(sp.exp), (A * B).applyfunc(lambda z: z * sp.sin(z)), sp.exp((row * v)[0, 0])),
    ],
    ids=str,
)
def test_an_expression_has_sympys_value(expression):
    numbers = {s: sp.ImmutableMatrix(*s.shape, list(np.ravel(GIVEN[s]))) for s in GIVEN}
    exact = expression.xreplace(numbers).doit()
    if isinstance(exact, sp.MatrixExpr):
        exact = sp.Matrix(*exact.shape, lambda i, j: exact[i, j])
    assert elements(expression) == pytest.approx(np.array(exact, float).ravel())


@pytest.mark.parametrize("matrix", [A, A * B, sp.Symbol("A"), sp.Symbol("A", commutative=False)])
def test_no_function_of_a_square_matrix_is_taken_element_by_element(matrix):
    names = {*FUNCTIONS, "cot", "sec", "csc", "coth", "sech"} & {*vars(sp.functions)}
    tried = [sp.Pow(2, matrix), sp.Pow(matrix, sp.Rational(3, 2), evaluate=False)]
    tried += [sp.Pow(matrix, 2), 1 / matrix] if matrix.is_commutative else [sp.Add(matrix, 1)]
    for name in sorted(names - {"transpose", "Piecewise", "Min", "Max", "atan2", "Heaviside"}):
        tried.append(getattr(sp, name)(matrix))
    assert len(tried) > 20
    for expression in tried:
        with pytest.raises(ProblemError, match="SymPy"):
            elements(expression)


def test_diagonals():
    assert list(elements(sp.DiagonalOf(A))) == [1, 5]
    assert list(elements(sp.DiagonalMatrix(A))) == [1, 0, 0, 5]


def test_a_function_of_a_vector_is_that_of_each_element():
    assert elements(sp.tanh(v)) == pytest.approx(np.tanh(GIVEN[v]))


def test_a_symbol_of_the_wrong_shape_is_refused():
    with pytest.raises(ProblemError, match="3x3 matrix, but"):
        elements(sp.Trace(sp.MatrixSymbol("A", 3, 3)))
