"""From lines to the text of a module."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pfsgd_compile.backend.plain import as_tuple, quoted
from pfsgd_compile.backend.printing import inert
from pfsgd_compile.backend.program import (
    Assignment,
    Comment,
    Function,
    Line,
    Listing,
    Nested,
    Program,
)
from pfsgd_compile.backend.wrapping import INDENT, WIDTH, wrap
from pfsgd_compile.marker import MARKER
from pfsgd_runtime import distributions, maths
from pfsgd_runtime.contract import VERSION, Layout, Sensor

_DOCSTRING = '''"""The kernels of one control problem, as pfsgd_runtime.contract describes them.

In a kernel each value is 16 paths side by side, except those read from P and T: plain numbers that
the functions after the kernels compute beforehand.
"""'''

_EXPORTS = {
    "numpy": ("inf", "nan", "pi"),
    "pfsgd_runtime.contract": (
        "Control",
        "Free",
        "Hazard",
        "Initial",
        "Layout",
        "Limits",
        "Rate",
        "Relation",
        "Sensor",
        "Setup",
        "any_lane",
        "kernel",
    ),
    "pfsgd_runtime.distributions": tuple(distributions.__all__),
    "pfsgd_runtime.errors": ("InputError",),
    "pfsgd_runtime.maths": tuple(sorted(maths.__all__)),
}
_INERT_OR_NAME = re.compile(r'''"""[^"]*"""|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|#.*|(\w+)''')


def emit(program: Program) -> str:
    code = f"CONTRACT = {VERSION}\n\n{_namespace(program, '')}"
    return f"{MARKER}\n{_DOCSTRING}\n\n" + with_imports(code)


def _namespace(program: Program, indent: str) -> str:
    """A module's body. A variant is a class with a body of the same form."""
    parts = [
        "\n".join(_lines([_layout(program.layout)], indent)),
        *(f"{indent}@kernel\n{function_text(kernel, indent)}" for kernel in program.kernels),
        *(function_text(function, indent) for function in program.functions),
    ]
    if program.smoothed:
        inner = indent + INDENT
        kernels = (f"{inner}@kernel\n{function_text(each, inner)}" for each in program.smoothed)
        summary = f'{inner}"""The kernels for planning, with each kink rounded off."""'
        parts.append("\n\n".join([f"{indent}class smoothed:\n{summary}", *kernels]))
    for name, variant in program.variants.items():
        summary = f'{indent}{INDENT}"""The {name} form of the problem, for planning."""'
        parts.append(f"{indent}class {name}:\n{summary}\n\n{_namespace(variant, indent + INDENT)}")
    return ("\n\n" if indent else "\n\n\n").join(parts)


def with_imports(code: str) -> str:
    used = set(_INERT_OR_NAME.findall(code))
    lines = ["import numpy as np"] * ("np" in used)
    for module, exported in _EXPORTS.items():
        if names := ", ".join(name for name in exported if name in used):
            head = f"from {module} import "
            fits = len(head + names) <= WIDTH
            lines += [head + names] if fits else wrap("", head, f"({names})")
    return "\n".join([*lines, "", code, ""])


def function_text(function: Function, indent: str = "") -> str:
    first, *rest = function.summary.split("\n")
    docstring = [f'"""{first}', *rest, '"""'] if rest else [f'"""{first}"""']
    inner = indent + INDENT
    lines = [inner + line if line else "" for line in docstring] + _lines(function.body, inner)
    return "\n".join([f"{indent}def {function.signature}:", *lines])


def _lines(body: Sequence[Line], indent: str) -> list[str]:
    lines: list[str] = []
    for before, line in zip([None, *body], body, strict=False):
        match line:
            case Comment(text):
                lines += [""] * bool(lines and not isinstance(before, Comment))
                lines += [f"{indent}# {inert(text)}"] * bool(text)
            case Assignment(target, value, note):
                lines += _noted(wrap(indent, f"{target} = ", value), note)
            case Nested(header, inside):
                idle = all(isinstance(each, Comment) for each in inside)
                lines += [indent + header, *_lines(["pass"] if idle else inside, indent + INDENT)]
            case Listing(opening, (), closing):
                lines.append(indent + opening + closing)
            case Listing(opening, items, closing):
                lines.append(indent + opening)
                for item, note in items:
                    lines += _noted(wrap(indent + INDENT, "", item, ","), note)
                lines.append(indent + closing)
            case _:
                lines.append(f"{indent}{line}")
    return lines


def _noted(lines: list[str], note: str) -> list[str]:
    return [*lines[:-1], f"{lines[-1]}  # {inert(note)}"] if note else lines


def _layout(layout: Layout) -> Listing:
    defaults = Layout._field_defaults
    fields = [(k, v) for k, v in layout._asdict().items() if k not in defaults or v]
    return Listing("LAYOUT = Layout(", tuple((f"{k}={_data(v)}", "") for k, v in fields), ")")


def _data(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_data(k)}: {_data(v)}' for k, v in value.items())}}}"
    if isinstance(value, Iterable):
        return "Sensor" * isinstance(value, Sensor) + as_tuple(map(_data, value))
    return repr(int(value) if isinstance(value, int) else float(value))
