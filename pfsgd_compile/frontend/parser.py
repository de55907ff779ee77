"""Parse the expression language by precedence climbing. Only nesting recurses, never length."""

import math
import re
from collections.abc import Container

from pfsgd_compile import limits
from pfsgd_compile.diagnostics import ProblemError, Span, mistake, quoted
from pfsgd_compile.frontend.document import COMMA_FIX, Item, Sequence, Symbolic, Table
from pfsgd_compile.frontend.syntax import Syntax
from pfsgd_compile.frontend.tokens import NUMBER, Token, tokenize

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_PRECEDENCE = {
    **dict.fromkeys(("or", "|"), _OR),
    **dict.fromkeys(("and", "&"), _AND),
    **dict.fromkeys(("<", "<=", ">", ">=", "=="), _COMPARISON),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/@", _PRODUCT),
    "^": _POWER,
}
_PLAIN_NUMBER = re.compile(f"-?{NUMBER.pattern}")


def parse(
    item: Item,
    declared: Container[str] = (),
    budget: limits.Budget | None = None,
    equality: bool = False,
) -> Syntax:
    """The expression that an item holds. `declared` settles whether `not` is a user's name."""
    budget = budget or limits.Budget(limits.TOKENS)
    if isinstance(item, Table):
        fix = "write a number, an expression or a list, and check the indentation"
        raise mistake(item.span, "expected an expression, not a mapping", fix)
    if isinstance(item, Sequence):
        return Syntax(
            "list", None, tuple(parse(i, declared, budget) for i in item.items), item.span
        )
    if isinstance(item, Symbolic):
        from pfsgd_compile.frontend.sympy_input import syntax_of  # SymPy is slow to import

        return syntax_of(item.expression, item.span, budget)
    if _PLAIN_NUMBER.fullmatch(item.text):  # most of a large matrix
        return _number(item.text.replace("−", "-"), item.span)
    return _Parser(tokenize(item.span, budget, equality), declared).whole()


def _number(text: str, span: Span) -> Syntax:
    if text.lower() == ".nan":
        raise mistake(span, "NaN is not a number that a problem can use", "give a finite number")
    if text.lower() == ".inf":
        return Syntax("number", math.inf, (), span)
    if math.isinf(float(text)):
        raise mistake(span, f"{quoted(text)} is too large", "numbers go up to 1e308")
    return Syntax("number", float(text), (), span)


class _Parser:
    def __init__(self, tokens: list[Token], declared: Container[str]) -> None:
        self.tokens = tokens
        self.declared = declared
        self.index = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def since(self, first: Token) -> Span:
        return first.span.to(self.tokens[self.index - 1].span)

    def whole(self) -> Syntax:
        if self.next.kind == "end":
            raise mistake(self.next.span, "a value is missing", "write a number or an expression")
        syntax = self.expression(_OR)
        if self.next.kind != "end":
            raise self.unexpected()
        return syntax

    def expression(self, weakest: int) -> Syntax:
        """Read on for as long as operators bind at least as tightly as `weakest`."""
        first = self.next
        self.depth += 1
        limits.EXPRESSION_DEPTH.check(self.depth - 1, first.span)
        left = self.operand()
        compared: Syntax | None = None
        while (strength := _PRECEDENCE.get(self.next.text, 0)) >= weakest:
            sign = {"&": "and", "|": "or"}.get(self.next.text, self.next.text)
            self.take()
            right = self.expression(_SIGN if sign == "^" else strength + 1)
            operands = (left, right)
            if compared and strength == _COMPARISON:  # a < b < c is a < b and b < c
                link = Syntax("operator", sign, (compared, right), compared.span.to(right.span))
                sign, operands = "and", (left, link)
            left = Syntax("operator", sign, operands, self.since(first))
            compared = right if strength == _COMPARISON else None
        self.depth -= 1
        return left

    def operand(self) -> Syntax:
        first = self.next
        if first.text in ("-", "+") or self.at_negation():
            self.take()
            inner = self.expression(_NOT if first.text == "not" else _SIGN)
            negated = Syntax("operator", first.text, (inner,), self.since(first))
            return inner if first.text == "+" else negated
        syntax = self.atom()
        while self.next.text in ("[", "."):
            syntax = self.suffixed(syntax, first)
        return syntax

    def at_negation(self) -> bool:
        if self.next.text != "not":
            return False
        after = self.tokens[self.index + 1]
        return "not" not in self.declared or after.kind in ("name", "number") or after.text == "("

    def atom(self) -> Syntax:
        token = self.take()
        if token.kind == "number":
            return _number(token.text, token.span)
        if token.kind == "name" and self.next.text == "(":
            return Syntax("call", token.text, self.listed(self.take(), ")"), self.since(token))
        if token.kind == "name":
            return self.name(token)
        if token.text == "[":
            return Syntax("list", None, self.listed(token, "]"), self.since(token))
        if token.text == "(":
            items = self.listed(token, ")")
            return items[0] if len(items) == 1 else Syntax("tuple", None, items, self.since(token))
        found = "the expression ends" if token.kind == "end" else f"found {quoted(token.text)}"
        fix = "write `abs(x)`" if token.text == "|" else "add the value, or remove the operator"
        raise mistake(token.span, f"expected a number, a name or `(`, but {found}", fix)

    def name(self, first: Token) -> Syntax:
        """A name may have dots, as `solver.particles` does in a study."""
        parts = [first.text]
        while self.next.text == "." and (after := self.tokens[self.index + 1]).kind == "name":
            is_transpose = after.text == "T" and ".".join([*parts[:9], "T"]) not in self.declared
            if is_transpose or self.tokens[self.index + 2].text == "(":
                break
            parts.append(after.text)
            self.index += 2
        return Syntax("name", ".".join(parts), (), self.since(first))

    def suffixed(self, syntax: Syntax, first: Token) -> Syntax:
        token = self.take()
        if token.text == "[":
            return Syntax("index", None, (syntax, *self.listed(token, "]")), self.since(first))
        attribute = self.take()
        if attribute.text == "T":
            return Syntax("call", "transpose", (syntax,), self.since(first))
        fix = "call functions by their plain names, such as `sin(x)` for `np.sin(x)`"
        raise mistake(token.span.to(attribute.span), "only `.T` can follow a value", fix)

    def listed(self, opener: Token, closer: str) -> tuple[Syntax, ...]:
        items = []
        while self.next.text != closer:
            if self.next.kind == "end" or self.next.text in (")", "]"):
                message = f"this `{opener.text}` is never closed"
                raise mistake(opener.span, message, f"add the `{closer}`")
            items.append(self.expression(_OR))
            if self.next.text == ",":
                self.take()
            elif self.next.text not in (")", "]", ""):
                raise self.unexpected()
        self.take()
        return tuple(items)

    def unexpected(self) -> ProblemError:
        """A whole value has been read, and what follows is not an operator."""
        before, token = self.tokens[self.index - 1], self.next
        if token.text in (")", "]"):
            return mistake(token.span, f"this `{token.text}` closes nothing", "remove it")
        if token.text == ",":
            after = self.tokens[self.index + 1]
            if before.kind == after.kind == "number" and after.span.start == token.span.end:
                span = before.span.to(after.span)
                return mistake(span, f"{quoted(span.text)} has a comma in a number", COMMA_FIX)
            return mistake(token.span, "a comma is not expected here", "write a vector as [a, b]")
        if token.text == "if":
            return mistake(token.span, "there is no `if`", "write `where(condition, a, b)`")
        fix = f"to multiply, write {quoted(f'{before.text}*{token.text}')}"
        if before.kind == token.kind == "number":
            fix = "write a number with no spaces and one point, and put commas between elements"
        message = f"an operator is missing between {quoted(before.text)} and {quoted(token.text)}"
        return mistake(before.span.to(token.span), message, fix)
