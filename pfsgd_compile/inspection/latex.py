"""A model and all that was derived from it, as a LaTeX document or for a notebook."""

import re
from collections.abc import Iterable, Iterator

from pfsgd_compile.derived import DerivedModel
from pfsgd_compile.inspection import constraints, feedback, sections, text
from pfsgd_compile.inspection.sections import TITLES, Label, Row, Section
from pfsgd_compile.inspection.typesetting import call, escaped, expression, name

_LINE = 75  # in printed characters, roughly
_ROWS_IN_BLOCK = 40  # TeX holds a whole block in memory
_ROWS_IN_NOTEBOOK = 80
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\raggedright
\begin{document}"""
_INTRODUCTIONS = {
    "model": r"$dX = b\,dt + \sigma\,dW$ and $J = \mathrm{E}[\sum_i f\,dt + h(X_N)]$. "
    "Zeros are left out.",
    "likelihood": "The log-likelihood is the sum of these log densities, over what was measured.",
    "derivatives": r"$b_x[i, j] = \partial b_i / \partial x_j$ and "
    r"$\sigma_x[i, k, j] = \partial \sigma_{ik} / \partial x_j$.",
    "adjoint": r"$Y[N] = h_x$ and $Y[i] = Y[i+1] + H_x\,dt$, with "
    r"$H = b^\top Y + \sigma^\top Z + f$ "
    r"at $(t_i, X_i, u_i)$. In $H$, $Y$ is $Y[i+1]$ and $Z_{x,W}$ is $Y_x[i+1]\,dW[i]/dt$.",
    "constraints": r"Each relation is $c \le 0$ or $c = 0$. $c_d$ is the derivative by a decision.",
    "gradient": r"$\Psi = H_u$, and the derivative of a path's cost by $u_i$ is $\Psi\,dt$.",
    "feedback": feedback.LATEX,
}


def as_latex(model: DerivedModel) -> str:
    """A whole document for pdflatex, with the content of `as_text`."""
    problem = model._read_problem()
    parts = [_PREAMBLE, rf"\section*{{{escaped(model.name)}}}", escaped(model.description)]
    parts += _paragraphs("Variables", (f"{kind}: {names}" for kind, names in text.variables(model)))
    values = model.parameters.items()
    parts += _paragraphs("Parameters", (f"{key} = {text.numbers(value)}" for key, value in values))
    parts += _paragraphs("Limits", constraints.statements(problem))
    for section in sections.sections_of(problem):
        parts += [rf"\subsection*{{{TITLES[section.key]}}}", _INTRODUCTIONS.get(section.key, "")]
        if section.key == "adjoint" and problem.time.integrator in text.STEP_NOTES:
            parts.append(escaped(text.STEP_NOTES[problem.time.integrator]))
        lines = [line for row in section.rows for line in _row(section, row)]
        for start in range(0, len(lines), _ROWS_IN_BLOCK):
            parts[-1] += "\n" + _aligned("align*", lines[start : start + _ROWS_IN_BLOCK])
    counts = (f"{kernel}: {count}" for kernel, count in text.operations(model))
    parts += _paragraphs("Operations for one path or particle in one step", counts)
    return "\n\n".join(part.strip() for part in [*parts, r"\end{document}"] if part) + "\n"


def notebook_latex(model: DerivedModel) -> str:
    """The model's own equations, as one display."""
    parts = sections.sections_of(model._read_problem(), derived=False)
    lines = [line for section in parts for row in section.rows for line in _row(section, row)]
    if len(lines) > _ROWS_IN_NOTEBOOK:
        lines[_ROWS_IN_NOTEBOOK:] = [r"&\;\;\vdots"]
    system = r"dX &= b\,dt + \sigma\,dW, \qquad J = \mathrm{E}\Big[\sum_i f\,dt + h(X_N)\Big]"
    return f"$${_aligned('aligned', [system, *lines])}$$"


def _paragraphs(title: str, lines: Iterable[str]) -> list[str]:
    # TeX reads its input a line at a time, into a buffer of fixed size.
    body = [escaped(line).replace(", ", ",\n") for line in lines]
    return [rf"\subsection*{{{title}}}", *body] if body else []


def _aligned(environment: str, lines: Iterable[str]) -> str:
    body = " \\\\\n".join(f"{{}}{line}" for line in lines)  # a [ after \\ would be its argument
    return f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"


def _row(section: Section, row: Row) -> Iterator[str]:
    values = [expression(value, sections.others(section, row)) for value in row.values]
    if row.distribution:
        yield rf"{_label(row.label)} &\sim {call(row.distribution, [' '.join(v) for v in values])}"
        return
    line = f"{_label(row.label)} &= {values[0][0]}"
    for term in values[0][1:]:
        if _printed_width(line + term) > _LINE:
            yield line
            line = r"&\quad"
        line += f" {term}"
    yield line


def _printed_width(code: str) -> int:
    bare = re.sub(r"\\(left|right|mathit|operatorname|frac|,)|[{}_^ ]", "", code)
    return len(re.sub(r"\\[A-Za-z]+", "x", bare)) + 2 * len(re.findall("[-+]", bare))


def _label(label: Label) -> str:
    indices = f"[{', '.join(map(name, label.indices))}]" if label.indices else ""
    return name(label.name) + indices
