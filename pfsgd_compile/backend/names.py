"""Python names for the user's names and for temporaries, with no clashes."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping

from pfsgd_compile.backend.terms import without_hint
from pfsgd_compile.graph import DT, Node, T, number
from pfsgd_runtime import distributions, maths

_ARGUMENTS = (
    "_ steps i P T U dW X kept J G Y resume blocks block measured out t dt p given state control "
    "tangents adjoints"
)
_GLOBALS = (
    "any_lane np pi inf nan range abs __debug__ InputError "
    "Control Free Hazard Initial Limits Rate Relation Setup"
)
RESERVED = frozenset(
    [
        *keyword.kwlist,
        *_ARGUMENTS.split(),
        *_GLOBALS.split(),
        *maths.__all__,
        *distributions.__all__,
    ]
)
LONGEST_DESCRIPTION = 24

_PATTERNS = {
    "add": "{}_plus_{}",
    "sub": "{}_minus_{}",
    "mul": "{}_{}",
    "div": "{}_over_{}",
    "neg": "minus_{}",
    "pow": "{}_to_{}",
    "lt": "{}_below_{}",
    "le": "{}_up_to_{}",
    "eq": "{}_is_{}",
    "and": "{}_and_{}",
    "or": "{}_or_{}",
}


def identifier(name: str) -> str:
    """`A[0,1]` becomes `A_0_1`. Python reads names in normal form, so they are compared in it."""
    text = unicodedata.normalize("NFKC", without_hint(name)).replace("]", "")
    text = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in text)
    return text if text.isidentifier() else f"v_{text}"


class Names:
    """The names in use in one function."""

    def __init__(self, taken: Iterable[str] = RESERVED) -> None:
        self._taken = set(taken)
        self._counts: dict[str, int] = {}
        self._of: dict[tuple[str, str], str] = {}
        self._definitions: dict[str, str] = {}  # set aside, and not yet claimed

    def copy(self) -> "Names":
        other = Names(self._taken)
        other._of, other._definitions = dict(self._of), dict(self._definitions)
        return other

    def declare(self, entries: Iterable[tuple[str, str]]) -> None:
        """Set names aside by (role, name), first those that can stay as the user wrote them."""
        for role, name in sorted(
            entries, key=lambda e: e[1] in RESERVED or identifier(e[1]) != e[1]
        ):
            if role == "definition":
                self._definitions.setdefault(identifier(name), self.fresh(name))
            else:
                self.of(role, name)

    def of(self, role: str, name: str) -> str:
        if (role, name) in (T.value, DT.value):
            return name
        if (role, name) not in self._of:
            self._of[role, name] = (
                self.claim(name) if role == "kept" else self.fresh("d" * (role == "noise") + name)
            )
        return self._of[role, name]

    def claim(self, label: str) -> str:
        """A definition's own name the first time, and a new one after that."""
        name = self._definitions.pop(identifier(label), None)
        return name or self.fresh(label)

    def fresh(self, wanted: str) -> str:
        name = identifier(wanted)
        if name in self._taken:
            name = f"{name}_" if f"{name}_" not in self._taken else self.numbered(f"{name}_v")
        self._taken.add(name)
        return name

    def any_start_with(self, text: str) -> bool:
        return any(name.startswith(text) for name in self._taken - RESERVED)

    def numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] = self._counts.get(stem, 0) + 1
            if (name := f"{stem}{self._counts[stem]}") not in self._taken:
                self._taken.add(name)
                return name


def describe(node: Node, known: Mapping[Node, str], depth: int = 2) -> str | None:
    """A name that says what the node is, such as `sin_theta`, if a short one does."""
    if node in known:
        return None if re.match(r"(term|test|const)\d", known[node]) else identifier(known[node])
    if node.op == "symbol":
        return identifier(node.name)
    if node.op == "number":
        return str(int(node.value)) if re.fullmatch(r"\d{1,3}\.0", repr(node.value)) else None
    if not depth or node.op in ("where", "truth", "result") or node.op.endswith("logpdf"):
        return None
    a, b = node.args[0], node.args[-1]
    pattern, args = _PATTERNS.get(node.op, node.op + "_{}" * len(node.args)), node.args
    if (node.op == "mul" and a is b) or (node.op == "pow" and b is number(2)):
        pattern, args = "{}_squared", (a,)
    elif node.op == "div" and b is number(2):
        pattern, args = "half_{}", (a,)
    elif node.op == "div" and a is number(1):
        pattern, args = "inverse_{}", (b,)
    elif node.op == "mul" and a is number(2):
        pattern, args = "twice_{}", (b,)
    elif node.op == "mul" and not (a.roles <= {"parameter"} and b.roles <= {"step"}):
        pattern = "{}_times_{}"
    # A sum inside a longer name would need brackets.
    parts = [describe(x, known, 0 if x.op in ("add", "sub") else depth - 1) for x in args]
    text = None if None in parts else pattern.format(*parts)
    return text if text and len(text) <= LONGEST_DESCRIPTION and text.isidentifier() else None
