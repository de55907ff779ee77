"""Translate SymPy objects by walking them. Symbols are matched by name, whatever they assume."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import Span, mistake, quoted
from pfsgd_compile.frontend.functions import FUNCTIONS
from pfsgd_compile.frontend.syntax import Syntax, bottom_up
from pfsgd_compile.frontend.yaml_text import tidy

_COMPARISONS = {
    "StrictLessThan": "<",
    "LessThan": "<=",
    "StrictGreaterThan": ">",
    "GreaterThan": ">=",
}
_RENAMED = {"Transpose": "transpose", "Identity": "eye", "ZeroMatrix": "zeros"}
# SymPy brings these in by itself: tan(pi/2 - x) becomes cot(x).
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh"}
_OF_WHOLE_ARRAYS = ("transpose", "Piecewise", "And", "Or", "Not")
_KNOWN_MATRICES = (
    *(sympy.MatrixBase, sympy.MatrixSymbol, sympy.MatAdd, sympy.MatMul, sympy.MatPow),
    *(sympy.Transpose, sympy.HadamardProduct, sympy.Identity, sympy.ZeroMatrix),
)
_LARGEST_DETERMINANT = 6  # written out, it has 720 terms
_ELEMENT = re.compile(r"(\w+)\[([0-9]{1,9})(?:, ?([0-9]{1,9}))?\]")


def syntax_of(expression: Any, span: Span, budget: limits.Budget) -> Syntax:
    translator = _Translator(span)
    for part in bottom_up(expression, translator.children):
        budget.spend(not isinstance(part, sympy.Number), span)
        arguments = [translator.done[id(child)] for child in translator.children(part)]
        translator.done[id(part)] = translator.translate(part, arguments)
    return translator.done[id(expression)]


class _Translator:
    def __init__(self, span: Span) -> None:
        self.span = span
        self.done: dict[int, Syntax] = {}
        self._children: dict[int, Sequence[Any]] = {}

    def children(self, part: Any) -> Sequence[Any]:
        if id(part) not in self._children:  # a matrix makes new elements each time it is asked
            self._children[id(part)] = self._find_children(part)
        return self._children[id(part)]

    def _find_children(self, part: Any) -> Sequence[Any]:
        if isinstance(part, sympy.MatrixBase):
            limits.ARRAY_ELEMENTS.check(part.rows * part.cols, self.span)
            return part.flat()
        if isinstance(part, sympy.NDimArray):
            limits.ARRAY_ELEMENTS.check(len(part), self.span)
            return list(part)
        if isinstance(part, sympy.MatrixSymbol | sympy.IndexedBase):
            return ()
        if (written_out := self._written_out(part)) is not None:
            return [written_out]
        return getattr(part, "args", ())

    def _written_out(self, part: Any) -> Any:
        """SymPy's own elements of a matrix expression that the language has no word for."""
        if not _is_written_out(part):
            return None
        matrices = [part] if isinstance(part, sympy.MatrixExpr) else part.args
        if not all(map(_has_known_size, matrices)):
            message = f"SymPy's {quoted(type(part).__name__)} needs a matrix of known size"
            raise mistake(self.span, message, "give each `MatrixSymbol` numbers for its shape")
        rows, columns = map(int, matrices[0].shape)
        limits.ARRAY_ELEMENTS.check(rows * columns, self.span)
        explicit = [sympy.ImmutableMatrix(*m.shape, lambda i, j, m=m: m[i, j]) for m in matrices]
        if isinstance(part, sympy.Determinant):
            if rows > _LARGEST_DETERMINANT:
                message = f"a determinant has at most {_LARGEST_DETERMINANT} rows, not {rows}"
                raise mistake(self.span, message, "write it as a product of factors")
            return explicit[0].det(method="laplace")
        if isinstance(part, sympy.Trace):
            return explicit[0].trace()
        return explicit[0].dot(explicit[1]) if explicit[1:] else explicit[0]

    def node(self, kind: str, value: Any, *children: Syntax) -> Syntax:
        return Syntax(kind, value, children, self.span)

    def number(self, value: float) -> Syntax:
        return self.node("number", float(value))

    def chain(self, sign: str, operands: Sequence[Syntax]) -> Syntax:
        return functools.reduce(lambda a, b: self.node("operator", sign, a, b), operands)

    def translate(self, part: Any, arguments: list[Syntax]) -> Syntax:
        if isinstance(part, sympy.MatrixBase):
            return self._matrix(part.cols, arguments)
        if _is_written_out(part):
            return arguments[0]
        if isinstance(part, sympy.MatrixSymbol) and _has_known_size(part):
            name = self._symbol(tidy(str(part.name)))
            return self.node("operator", "SymPy's shape", name, *map(self.number, part.shape))
        if isinstance(part, sympy.Symbol | sympy.MatrixSymbol | sympy.IndexedBase):
            return self._symbol(tidy(str(part.name)))
        if part is sympy.true or part is sympy.false:
            return self.node("operator", "<", self.number(0), self.number(part is sympy.true))
        if isinstance(part, sympy.Number | sympy.NumberSymbol) and part is not sympy.nan:
            return self._real(part)
        if isinstance(part, sympy.Add):
            if len({bool(term.is_commutative) for term in part.args}) == 2:
                return self.chain("SymPy's +", arguments)
            return functools.reduce(self._plus, arguments)
        if isinstance(part, sympy.Mul):
            return self._product(part, arguments)
        if isinstance(part, sympy.Pow | sympy.MatPow) and not part.base.is_commutative:
            return self._matrix_power(*arguments)
        if isinstance(part, sympy.Pow):
            return self._power(*map(self._not_square, arguments))
        if isinstance(part, AppliedUndef):
            return self.node("call", type(part).__name__, *arguments)
        if isinstance(part, sympy.NDimArray):
            return self.node("list", None, *arguments)
        return self._operation(type(part).__name__, arguments)

    def _not_square(self, argument: Syntax) -> Syntax:
        """Only elaboration knows which names are matrices, so it is told to check."""
        if argument.kind == "number":
            return argument
        return self.node("operator", "SymPy's argument", argument)

    def _operation(self, name: str, arguments: list[Syntax]) -> Syntax:
        if name in _RECIPROCALS or (name in FUNCTIONS and name not in _OF_WHOLE_ARRAYS):
            arguments = list(map(self._not_square, arguments))
        if name in _COMPARISONS:
            return self.chain(_COMPARISONS[name], arguments)
        if name in _RECIPROCALS:
            return self.chain(
                "/", [self.number(1), self.node("call", _RECIPROCALS[name], *arguments)]
            )
        if name in ("MatrixElement", "Indexed"):
            return self.node("index", None, *arguments)
        if name in ("Tuple", "ExprCondPair"):
            return self.node("list" if name == "Tuple" else "tuple", None, *arguments)
        if name == "HadamardProduct":
            return functools.reduce(lambda a, b: self.node("call", "multiply", a, b), arguments)
        if name in ("UnevaluatedExpr", "conjugate"):
            return arguments[0]
        if _RENAMED.get(name, name) in FUNCTIONS:
            return self.node("call", _RENAMED.get(name, name), *arguments)
        fix = "write it with the functions of the language; `.doit()` or `.rewrite()` may do that"
        if name in ("ImaginaryUnit", "NaN", "ComplexInfinity"):
            fix = "use real, finite numbers; for a name of your own, make a `Symbol`"
        raise mistake(self.span, f"SymPy's {quoted(name)} is not part of the language", fix)

    def _real(self, part: Any) -> Syntax:
        if part.is_finite and not math.isfinite(float(part)):
            raise mistake(self.span, "a number here is too large", "numbers go up to 1e308")
        return self.number(part.p / part.q if part.is_Rational else float(part))

    def _symbol(self, name: str) -> Syntax:
        if match := _ELEMENT.fullmatch(name):
            indices = (self.number(int(index)) for index in match.groups()[1:] if index)
            return self.node("index", None, self.node("name", match[1]), *indices)
        return self.node("name", name)

    def _matrix(self, columns: int, elements: list[Syntax]) -> Syntax:
        if columns > 1:
            starts = range(0, len(elements), columns)
            elements = [self.node("list", None, *elements[i : i + columns]) for i in starts]
        return self.node("list", None, *elements)

    def _plus(self, total: Syntax, term: Syntax) -> Syntax:
        if term.kind == "operator" and term.value == "-" and len(term.children) == 1:
            return self.chain("-", [total, term.children[0]])
        return self.chain("+", [total, term])

    def _power(self, base: Syntax, exponent: Syntax) -> Syntax:
        value = exponent.value if exponent.kind == "number" else math.nan
        if value < 0:
            return self.chain("/", [self.number(1), self._power(base, self.number(-value))])
        if value == 0.5:
            return self.node("call", "sqrt", base)
        return base if value == 1 else self.chain("^", [base, exponent])

    def _matrix_power(self, base: Syntax, exponent: Syntax) -> Syntax:
        """SymPy writes A*A as A**2, which is not the power of each element."""
        if exponent.kind != "number" or abs(exponent.value) not in range(1, 101):
            message = "a power of a SymPy matrix must be a whole number from -100 to 100"
            raise mistake(self.span, message, "use `HadamardPower` for the power of each element")
        factor = base if exponent.value > 0 else self.node("call", "inv", base)
        return self.chain("*", [factor] * round(abs(exponent.value)))

    def _product(self, part: Any, factors: list[Syntax]) -> Syntax:
        """SymPy holds -a/b as (-1) * a * b^-1. It sorts the factors that it thinks commute."""
        negated = factors[0].kind == "number" and factors[0].value == -1
        pairs = list(zip(part.args, factors, strict=True))[negated:]
        divisors = [f.children[1] for _, f in pairs if _is_reciprocal(f)]
        commuting = [f for a, f in pairs if a.is_commutative and not _is_reciprocal(f)]
        ordered = [f for a, f in pairs if not a.is_commutative and not _is_reciprocal(f)]
        if commuting[1:]:
            commuting = [self.node("operator", "commuting *", *commuting)]
        product = self.chain(
            "/", [self.chain("*", commuting + ordered or [self.number(1)]), *divisors]
        )
        return self.node("operator", "-", product) if negated else product


def _has_known_size(matrix: Any) -> bool:
    return all(sympy.S(size).is_Integer for size in matrix.shape)


def _is_written_out(part: Any) -> bool:
    kinds = sympy.MatrixExpr, sympy.Trace, sympy.Determinant, sympy.DotProduct
    return isinstance(part, kinds) and not isinstance(part, _KNOWN_MATRICES)


def _is_reciprocal(factor: Syntax) -> bool:
    return factor.kind == "operator" and factor.value == "/" and factor.children[0].value == 1
