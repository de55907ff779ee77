"""Give an expression its meaning: look up its names, check its shapes and build its nodes."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pfsgd_compile import graph, limits
from pfsgd_compile.diagnostics import ProblemError, Report, Span, mistake, quoted, suggestion
from pfsgd_compile.frontend import arrays
from pfsgd_compile.frontend.arrays import Array, Site, as_numbers, single
from pfsgd_compile.frontend.distributions import DISTRIBUTIONS
from pfsgd_compile.frontend.document import COMMA_FIX
from pfsgd_compile.frontend.functions import (
    FUNCTIONS,
    LANGUAGE,
    OPERATORS,
    PREFIX_OPERATORS,
    Function,
    check_condition,
)
from pfsgd_compile.frontend.numeric import evaluate_all
from pfsgd_compile.frontend.syntax import Syntax, bottom_up
from pfsgd_compile.graph import Node

CONSTANT = frozenset({"parameter"})
# These hold only while the user has not taken the name.
_DEFAULT_NAMES = {
    **dict.fromkeys(("pi", "π"), graph.number(math.pi)),
    **dict.fromkeys(("inf", "Inf", "oo"), graph.number(math.inf)),
    **dict.fromkeys(("True", "true"), graph.TRUE),
    **dict.fromkeys(("False", "false"), graph.FALSE),
}


class Elaborator:
    """Expressions over one set of names. A name whose value is None has a mistake of its own."""

    def __init__(self, names: Mapping[str, Array | None], report: Report) -> None:
        self.names = dict(names)
        self.report = report
        self.hints: dict[str, str] = {}  # the fix for each unknown name that can be foreseen
        self.constants: dict[Node, Any] = {}  # values at the file's parameters, as far as known
        self.structural: set[Node] = set()  # constants that have set a size or an index
        self.meanings: dict[Syntax, Array] = {}  # of every part so far, inner ones first
        self.budget = limits.Budget(limits.OPERATIONS)

    def site(self, span: Span) -> Site:
        return Site(span, self.budget, self._whole_number, self.known)

    def array(self, syntax: Syntax) -> Array:
        """Each independent mistake goes to the report. Then an empty `ProblemError` is raised."""
        for part in bottom_up(syntax, _operands):
            try:
                self.meanings[part] = self._meaning(part)
            except ProblemError as error:
                self.report.include(error)
        if syntax not in self.meanings:
            raise ProblemError
        return self.meanings[syntax]

    def values_of(self, constants: Iterable[Node]) -> list[float]:
        """Their values at the file's parameters. Nothing is worked out twice."""
        roots = list(constants)
        order = graph.ordered(roots, self.constants.__contains__)
        self.constants |= evaluate_all(order, self.constants)
        return [float(self.constants[root]) for root in roots]

    def known(self, nodes: Sequence[Node]) -> list[float] | None:
        return self.values_of(nodes) if all(node.roles <= CONSTANT for node in nodes) else None

    def _whole_number(self, node: Node, span: Span) -> int:
        values = self.known([node])
        if values is None:
            raise mistake(span, "a size or an index cannot vary", "use a number or a parameter")
        if not is_whole(values[0]):
            message = f"a size or an index must be a whole number, not {values[0]:.12g}"
            raise mistake(span, message, "round it")
        self.structural.add(node)
        return round(values[0])

    def _meaning(self, syntax: Syntax) -> Array:
        if syntax.kind == "number":
            return single(graph.number(syntax.value))
        if syntax.kind == "name":
            return self._look_up(syntax)
        function, operands = self._function(syntax), _operands(syntax)
        check_count(syntax, len(operands), function.usage, function.fewest, function.most)
        if any(operand not in self.meanings for operand in operands):
            raise ProblemError
        conditions = range(len(operands))[function.conditions]
        arguments = [
            check_condition(self.site(operand.span), self.meanings[operand])
            if position in conditions
            else as_numbers(self.meanings[operand])
            for position, operand in enumerate(operands)
        ]
        result = function.build(self.site(syntax.span), *arguments)
        return result._replace(items=tuple(_finite(node, syntax) for node in result.items))

    def _look_up(self, syntax: Syntax) -> Array:
        name = syntax.value
        if name in self.names:
            if (array := self.names[name]) is None:
                raise ProblemError
            return array
        if name in _DEFAULT_NAMES:
            return single(_DEFAULT_NAMES[name])
        raise mistake(syntax.span, f"unknown name {quoted(name)}", self._name_fix(name))

    def _name_fix(self, name: str) -> str:
        if name in self.hints:
            return self.hints[name]
        if (plain := name.rpartition(".")[2]) in _DEFAULT_NAMES:
            return f"write {quoted(plain)} alone"
        if name in ("e", "E"):
            return "declare it, or write `exp(1)` for Euler's number"
        products = (f"{name[:i]}*{name[i:]}" for i in range(1, min(len(name), 30)))
        product = next((p for p in products if all(n in self.names for n in p.split("*"))), None)
        otherwise = "declare it, for example under `parameters`"
        if product:
            otherwise = f"to multiply, write {quoted(product)}"
        elif name in FUNCTIONS:
            otherwise = f"declare it, or call the function: `{name}({FUNCTIONS[name].usage})`"
        elif re.match("d[WB]", name):
            otherwise = f"declare the noise: {quoted(f'noises: [{name[1:]}]')}"
        return suggestion(name, [*itertools.islice(self.names, 5000), "pi"], otherwise)

    def _function(self, syntax: Syntax) -> Function:
        if syntax.kind == "operator":
            return (OPERATORS if syntax.children[1:] else PREFIX_OPERATORS)[syntax.value]
        if syntax.kind in ("list", "index"):
            return Function(
                "", arrays.stack if syntax.kind == "list" else arrays.index, 0, math.inf
            )
        if syntax.kind == "tuple":
            fix = COMMA_FIX if _has_decimal_comma(syntax) else "write a vector as [a, b]"
            raise mistake(syntax.span, "round brackets hold one value", fix)
        if syntax.value == "Piecewise" and _operands(syntax) is syntax.children:
            fix = "write Piecewise((a, x < 0), (b, True))"
            raise mistake(syntax.span, "`Piecewise` takes pairs of a value and a condition", fix)
        if syntax.value in FUNCTIONS:
            return FUNCTIONS[syntax.value]
        raise self._unknown_function(syntax)

    def _unknown_function(self, syntax: Syntax) -> ProblemError:
        name = syntax.value
        span = syntax.span._replace(end=min(syntax.span.start + len(name), syntax.span.end))
        if name in self.names:
            fix = f"write {quoted(name)} alone, `*(...)` to multiply, or `[0]` for an element"
            return mistake(span, f"{quoted(name)} is not a function", fix)
        if name in DISTRIBUTIONS:
            fix = "a distribution is the whole of an initial state or an observation"
            return mistake(
                span, f"`{name}` cannot be used here", f"{fix}; in dynamics, use a noise"
            )
        otherwise = f"the functions are {' '.join(LANGUAGE)}"
        fix = suggestion(name, [*LANGUAGE, *DISTRIBUTIONS], otherwise)
        return mistake(span, f"unknown function {quoted(name)}", fix)


def is_whole(value: float) -> bool:
    """To rounding, so that 0.3/0.1 counts."""
    return math.isfinite(value) and math.isclose(value, round(value), rel_tol=1e-12, abs_tol=1e-12)


def check_count(call: Syntax, count: int, usage: str, fewest: int, most: float) -> None:
    if not fewest <= count <= most:
        wanted = f"at least {fewest}" if most == math.inf else f"{fewest} or {most}"
        wanted = str(fewest) if fewest == most else wanted
        message = f"`{call.value}` takes {wanted} argument{'s' * (wanted[-1] != '1')}, not {count}"
        comma = f"; {COMMA_FIX}" if count > most and _has_decimal_comma(call) else ""
        raise mistake(call.span, message, f"write {call.value}({usage}){comma}")


def _has_decimal_comma(syntax: Syntax) -> bool:
    return bool(re.search("[0-9],[0-9]", syntax.text))


def _operands(syntax: Syntax) -> Sequence[Syntax]:
    """The children, with the brackets of `Piecewise((a, b), ...)` and `zeros((m, n))` opened."""
    children = syntax.children
    takes_pairs = syntax.kind == "call" and syntax.value in ("Piecewise", "zeros", "ones")
    if takes_pairs and all(c.kind == "tuple" and len(c.children) == 2 for c in children):
        return [part for child in children for part in child.children]
    return children


def _finite(node: Node, syntax: Syntax) -> Node:
    """The graph leaves arithmetic on numbers undone only when its result is not finite."""
    if node.op == "div" and node.args[1] is graph.ZERO:
        raise mistake(syntax.span, f"{quoted(syntax.text)} divides by zero", "check the divisor")
    if node.roles or not node.args:
        return node
    if node.op == "neg":  # -inf is a fine lower bound
        return graph.number(-node.args[0].value)
    fix = "check its arguments: numbers are real, and go up to 1e308"
    raise mistake(syntax.span, f"{quoted(syntax.text)} is not a finite number", fix)
