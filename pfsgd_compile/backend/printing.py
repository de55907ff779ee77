"""One operation as text: as Python, or in the notation of problem files."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import Node
from pfsgd_compile.operations import OPERATIONS

COMPARISON, LOGIC, SUM, PRODUCT, UNARY, POWER, ATOM = range(7)

_COMPARISONS = {"lt": ("<", ">"), "le": ("<=", ">="), "eq": ("==", "==")}


class Text(NamedTuple):
    """An expression, and how tightly its outermost operator binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def literal(value: float, python: bool = True) -> Text:
    """A fraction or a multiple of pi if it is one. As Python, it reads back exactly."""
    if value < 0:
        size = literal(-value, python)
        return Text(f"-{size.text}", min(size.binding, UNARY))
    plain = repr(value) if python else f"{value:.9g}"
    if len(repr(value)) < 12 or value > 1e3:
        return Text(plain)
    times, over = (" * ", " / ") if python else ("*", "/")
    for divisor in (1, 2, 3, 4, 6, 7, 9, 12, 180):
        for unit, name in ((math.pi, "pi"), (1.0, "")):
            count = round(value * divisor / unit)
            if count * unit / divisor == value:
                top = times.join(filter(None, [str(count) if count != 1 or not name else "", name]))
                text = top if divisor == 1 else f"{top}{over}{divisor}"
                return Text(text, ATOM if text == "pi" else PRODUCT)
    return Text(plain)


def operation(node: Node, args: Sequence[Text], python: bool = True) -> Text:
    """The text of a node, from that of its arguments. The order of evaluation is kept."""
    if not node.args:
        return Text(str(node.value)) if node.op == "truth" else literal(node.value, python)
    a, b = args[0], args[-1]
    gap = " " if python else ""
    match node.op:
        case "add" | "sub":
            turned = b.text.startswith("-") and b.binding >= PRODUCT  # a + -b is a - b
            sign = "+" if (node.op == "add") != turned else "-"
            b = Text(b.text[1:], b.binding) if turned else b
            return Text(f"{a.within(SUM)} {sign} {_right(b, PRODUCT)}", SUM)
        case "mul" | "div":
            sign = "*" if node.op == "mul" else "/"
            loose = not python and node.op == "mul"  # people read a*(b*c) as a*b*c
            right = _right(b, PRODUCT if loose else UNARY)
            return Text(f"{a.within(PRODUCT)}{gap}{sign}{gap}{right}", PRODUCT)
        case "neg":
            return Text(f"-{_right(a, PRODUCT)}", PRODUCT if a.binding == PRODUCT else UNARY)
        case "pow" if not python:
            return Text(f"{a.within(ATOM)}^{b.within(ATOM)}", POWER)
        case "pow" if node.args[1].op == "number" and is_uniform(node):
            return Text(f"{a.within(ATOM)}**{b.within(ATOM).removesuffix('.0')}", POWER)
        case "lt" | "le" | "eq":
            turned = node.args[0].op == "number"  # x > 0 reads better than 0 < x
            left, right = (x.within(SUM) for x in (args[::-1] if turned else args))
            return Text(f"{left} {_COMPARISONS[node.op][turned]} {right}", COMPARISON)
        case "and" | "or":
            sign = {"and": "&", "or": "|"}[node.op] if python else node.op
            return Text(f"{a.within(UNARY)} {sign} {b.within(UNARY)}", LOGIC)
        case "not":
            return (
                Text(f"~{a.within(ATOM)}", UNARY)
                if python
                else Text(f"not {a.within(ATOM)}", LOGIC)
            )
    in_runtime = OPERATIONS[node.op].python or node.op
    name = in_runtime if python else node.op
    return Text(f"{name}({', '.join(argument.text for argument in args)})")


def _right(operand: Text, binding: int) -> str:
    return f"({operand.text})" if operand.text.startswith("-") else operand.within(binding)


def inert(text: str) -> str:
    """Text that can end neither a comment nor a line, nor steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
