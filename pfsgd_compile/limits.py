"""The largest input that the compiler accepts. docs/limits.md lists these for users."""

from typing import NamedTuple

from pfsgd_compile.diagnostics import ProblemError, Span, mistake


class Limit(NamedTuple):
    most: int
    what: str
    fix: str

    def check(self, amount: float, span: Span) -> None:
        if amount > self.most:
            raise mistake(span, f"this is over the limit of {self.most:,} {self.what}", self.fix)


FILE_BYTES = Limit(4_000_000, "bytes in a file", "check that this is the file you meant")
DOCUMENT_DEPTH = Limit(32, "levels of lists and mappings", "a matrix needs only two levels")
DOCUMENT_VALUES = Limit(
    300_000, "values in a file, with aliases expanded", "name repeated values as parameters"
)
NAME_LENGTH = Limit(100, "characters in a name", "use a shorter name")
EXPRESSION_DEPTH = Limit(100, "levels of nesting in an expression", "name parts as definitions")
TOKENS = Limit(200_000, "tokens in the expressions of a problem", "write them with vectors")
ARRAY_ELEMENTS = Limit(250_000, "elements in a vector or matrix", "use a smaller size")
DIMENSION = Limit(1_000, "states, controls, noises or observations", "use a smaller model")
OPERATIONS = Limit(
    1_000_000,
    "scalar operations in a problem",
    "use smaller matrices, or multiply from the right: A*(B*x) is far less work than A*B*x",
)


class Budget:
    """Work is paid for before it is done, so that too much is refused at once."""

    def __init__(self, limit: Limit) -> None:
        self.limit = limit
        self.spent = 0

    def spend(self, amount: int, span: Span) -> None:
        if self.is_exhausted:
            raise ProblemError
        self.spent += amount
        self.limit.check(self.spent, span)

    @property
    def is_exhausted(self) -> bool:
        """Then the limit has been reported, and once is enough."""
        return self.spent > self.limit.most
