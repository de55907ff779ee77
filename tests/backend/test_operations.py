"""Every row of the table of operations agrees with itself, with SymPy and with the runtime."""

import pytest
import sympy

from pfsgd_compile.backend.calculus import gradient
from pfsgd_compile.graph import ZERO, Builder, apply, evaluate, symbol
from pfsgd_compile.inspection.symbolic import to_sympy
from pfsgd_compile.inspection.typesetting import expression
from pfsgd_compile.operations import OPERATIONS
from pfsgd_runtime import distributions, maths

ARGUMENTS = symbol("state", "a"), symbol("state", "b")
FUNCTIONS = [name for name, operation in OPERATIONS.items() if operation.public]


def slope(node, by):
    return gradient(node, "z", "state").get(by, ZERO)


@pytest.mark.parametrize("name", [*FUNCTIONS, "logcosh", "pow", "div"])
def test_value_and_two_derivatives_equal_sympy(name):
    arguments = ARGUMENTS[: OPERATIONS[name].arity]
    node = apply(name, *arguments)
    exact, *symbols = to_sympy([node, *arguments])
    if name in ("abs", "sign", "wrap"):  # SymPy's derivatives of these hold deltas
        exact = {"sign": sympy.S.One}.get(name, symbols[0])
    pairs = [(node, exact)]
    for by, s in zip(arguments, symbols, strict=True):
        pairs.append((slope(node, by), exact.diff(s)))
        pairs.append((slope(slope(node, by), arguments[0]), exact.diff(s, symbols[0])))
    point = dict(zip(symbols, map(sympy.Rational, ("0.3", "1.7")), strict=False))
    found = evaluate([ours for ours, _ in pairs], dict(zip(arguments, (0.3, 1.7), strict=False)))
    assert found == pytest.approx([float(e.subs(point).evalf(30)) for _, e in pairs], rel=1e-13)
    assert "a" in expression(node, {})[0]


def test_the_runtime_has_every_function():
    written_as_operators = {"add", "sub", "mul", "div", "neg", "lt", "le", "eq", "and", "or", "not"}
    for name, operation in OPERATIONS.items():
        if name not in {*written_as_operators, "abs", "loop", "result"}:
            assert (operation.python or name) in maths.__all__ + distributions.__all__
        assert len(operation.slopes) in (0, operation.arity)


def test_an_unknown_operation_is_an_error():
    with pytest.raises(KeyError):
        apply("gamma", ARGUMENTS[0])
    with pytest.raises(AttributeError, match="no operation"):
        Builder().gamma(ARGUMENTS[0])
    with pytest.raises(ValueError, match="no derivative"):
        slope(apply("digamma", ARGUMENTS[0]), ARGUMENTS[0])
