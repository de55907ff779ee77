"""Names, text and expressions as LaTeX that needs only amsmath. The output is all ASCII."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from pfsgd_compile.backend.notation import as_quotient
from pfsgd_compile.backend.printing import (
    ATOM,
    COMPARISON,
    LOGIC,
    POWER,
    PRODUCT,
    SUM,
    Text,
    literal,
)
from pfsgd_compile.graph import Node, ordered
from pfsgd_compile.operations import OPERATIONS

_GREEK = re.compile(
    "alpha|beta|[Gg]amma|[Dd]elta|epsilon|zeta|eta|[Tt]heta|iota|kappa|[Ll]ambda|mu|nu|[Xx]i|[Pp]i"
    "|rho|[Ss]igma|tau|[Uu]psilon|[Pp]hi|chi|[Pp]si|[Oo]mega"
)
_OPERATORS = {"lt": "<", "le": r"\le", "eq": "=", "and": r"\land", "or": r"\lor"}
_PLAIN = re.compile(r"[A-Za-z0-9 ,.:;()+=/*!?@'-]")


def escaped(text: str) -> str:
    """Free text, for text mode. Nothing in it can be a command."""
    return "".join(map(_character, " ".join(text.split())))


def _character(character: str) -> str:
    if _PLAIN.fullmatch(character):
        return character
    if character in "[]":
        return f"{{{character}}}"
    if " " < character < "\x7f":
        return rf"\texttt{{\symbol{{{ord(character)}}}}}"
    if letter := _greek(character):
        return f"${letter}$"
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return bare if bare.isalnum() else f"(U+{ord(character):04X})"


def _greek(text: str) -> str | None:
    if len(text) == 1:
        name = unicodedata.name(unicodedata.normalize("NFKC", text)[0], "").replace(
            "LAMDA", "LAMBDA"
        )
        if found := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
            text = found[2].lower() if found[1] == "SMALL" else found[2].title()
    return f"\\{text}" if _GREEK.fullmatch(text) else None


def _word(word: str) -> str:
    if letter := _greek(word):
        return f"{{{letter}}}"
    letters = "".join(
        c if c.isascii() and c.isalnum() else f"{{{_greek(c)}}}" if _greek(c) else f"[{ord(c):04X}]"
        for c in word
    )
    return letters if len(word) == 1 or word.isdecimal() else rf"\mathit{{{letters}}}"


def name(text: str) -> str:
    """`x_ref` and `A[0,1]` with subscripts, and `theta` or `θ` as a Greek letter."""
    if "/" in text:  # a definition's part, such as g/dt
        return "(" + "/".join(map(name, text.split("/"))) + ")"
    first, *rest = re.findall(r"[^_\[\], ]+", text) or [text]
    return _word(first) + (f"_{{{','.join(map(_word, rest))}}}" if rest else "")


def expression(root: Node, known: Mapping[Node, str]) -> list[str]:
    """The terms of the outermost sum, each but the first with its sign."""
    texts: dict[Node, Text] = {}
    for node in ordered([root], lambda n: n in known or n.op == "named"):
        if node in known or node.op in ("named", "symbol"):
            texts[node] = Text("d" * ("noise" in node.roles) + name(known.get(node) or node.name))
        else:
            shown = as_quotient(node, known)
            texts[node] = _operation(shown, [texts[argument] for argument in shown.args])
    terms = []
    while root.op in ("add", "sub") and root not in known:
        terms.append(f"{'+' if root.op == 'add' else '-'} {_inside(texts[root.args[1]], PRODUCT)}")
        root = root.args[0]
    return [texts[root].text, *reversed(terms)]


def _inside(operand: Text, binding: int) -> str:
    return operand.text if operand.binding >= binding else rf"\left({operand.text}\right)"


def _number(value: float) -> Text:
    text = literal(value, python=False).text
    text = text if "/" in text or "pi" in text else f"{value:.6g}"
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    text = text.replace("*", "").replace("pi", r"\pi").replace("inf", r"\infty")
    if "/" in text:
        text = re.sub(r"([^-]+)/(.+)", r"\\frac{\1}{\2}", text)
    return Text(text, SUM if value < 0 else ATOM if re.fullmatch(r"[\d.]+|\\pi", text) else PRODUCT)


def _operation(node: Node, args: Sequence[Text]) -> Text:
    if not node.args:
        return _number(node.value) if node.op == "number" else Text(rf"\mathrm{{{node.value}}}")
    a, b = args[0], args[-1]
    match node.op:
        case "add" | "sub":
            return Text(f"{a.text} {'+' if node.op == 'add' else '-'} {_inside(b, PRODUCT)}", SUM)
        case "neg":
            return Text(f"-{_inside(a, PRODUCT)}", SUM)
        case "mul":
            right = _inside(b, PRODUCT)
            between = r" \cdot " if right[0].isdigit() else r"\,"
            return Text(_inside(a, PRODUCT) + between + right, PRODUCT)
        case "div":
            return Text(rf"\frac{{{a.text}}}{{{b.text}}}", POWER)
        case "pow":
            return Text(f"{_inside(a, ATOM)}^{{{b.text}}}", POWER)
        case "where":
            cases = rf"{args[1].text} & \text{{if }} {a.text} \\ {b.text} & \text{{otherwise}}"
            return Text(rf"\begin{{cases}} {cases} \end{{cases}}", COMPARISON)
        case "lt" | "le" | "eq" | "and" | "or":
            sides = f" {_OPERATORS[node.op]} ".join(_inside(side, SUM) for side in args)
            return Text(sides, LOGIC)
    texts, template = [argument.text for argument in args], OPERATIONS[node.op].latex
    text = template.format(*texts) if template else call(node.op, texts)
    return Text(text, ATOM if text.startswith(r"\left") else POWER)


def call(function: str, arguments: Sequence[str]) -> str:
    spaced = function.replace("_", r"\,")
    return rf"\operatorname{{{spaced}}}\left({', '.join(arguments)}\right)"
