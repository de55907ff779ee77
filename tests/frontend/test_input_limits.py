"""Too much is refused by name, and no input ends in anything but a problem or its mistakes."""

import random
import re
from pathlib import Path

import pytest
from frontend_support import CART, GALLERY, edited, mapping, mistakes

from pfsgd_compile import limits
from pfsgd_compile.backend import size
from pfsgd_compile.diagnostics import ProblemError
from pfsgd_compile.frontend import read_problem_text
from pfsgd_compile.frontend.distributions import DISTRIBUTIONS
from pfsgd_compile.frontend.functions import FUNCTIONS
from pfsgd_runtime import settings

LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(20))
TOWER = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(500))
ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    ("source", "limit"),
    [
        (CART + "#" * limits.FILE_BYTES.most, limits.FILE_BYTES),
        (edited("1.5", "[" * 500 + "]" * 500), limits.DOCUMENT_DEPTH),
        (TOWER, limits.DOCUMENT_DEPTH),
        (mapping(parameters={"a": ENDLESS}), limits.DOCUMENT_DEPTH),
        (LAUGHS, limits.DOCUMENT_VALUES),
        (mapping(parameters={"a" * 101: 1}), limits.NAME_LENGTH),
        (edited("1.5", "(" * 5000 + "1" + ")" * 5000), limits.EXPRESSION_DEPTH),
        (edited("1.5", "1*" + "-" * 5000 + "1"), limits.EXPRESSION_DEPTH),
        (edited("1.5", "1^" * 5000 + "1"), limits.EXPRESSION_DEPTH),
        (edited("1.5", "1+" * 100_000 + "1"), limits.TOKENS),
        (edited("1.5", "zeros(10^9)"), limits.ARRAY_ELEMENTS),
        (edited("1.5", "eye(10^4)"), limits.ARRAY_ELEMENTS),
        (edited("1.5", "ones(999)*ones(999).T"), limits.ARRAY_ELEMENTS),
        (edited("v: 0", "v: zeros(1001)"), limits.DIMENSION),
        (edited("[W]", "{W: 5000}"), limits.DIMENSION),
        (edited("1.5", "ones(200, 200)*ones(200, 200)"), limits.OPERATIONS),
        (edited("1.5", "inv(ones(100, 100))"), limits.OPERATIONS),
    ],
    ids=lambda value: value.what if isinstance(value, limits.Limit) else "",
)
def test_limit(source, limit):
    (found,) = mistakes(source)
    assert f"limit of {limit.most:,} {limit.what}" in found.message


def test_a_tower_of_powers_is_not_worked_out_in_whole_numbers():
    assert "not a finite number" in mistakes(edited("1.5", "9^9^9"))[0].message


def test_the_deepest_expression_allowed_is_read():
    depth = limits.EXPRESSION_DEPTH.most
    problem = read_problem_text(edited("v^2", "sin(" * depth + "v" + ")" * depth))
    assert problem.terminal.op == "sin"


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8").lower()
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.what} | {limit.most:,} |" in page
    for what, most in {
        "operations in one step": size.MOST_OPERATIONS,
        "steps times substeps": settings.MAX_STEPS,
        "particles, or paths in a batch": settings.MAX_PARTICLES,
        "iterations, or runs": settings.MAX_COUNT,
        "threads": settings.MAX_THREADS,
    }.items():
        assert f"| {what} | {most:,} |" in page
    assert f"one computation | {settings.MAX_MEMORY / 2**30:g} gib |" in page
    assert f"warns above {size.SLOW_TO_COMPILE:,}" in page


PIECES = [
    *"[]{}(),:-*&!|>#'\"\n\t .^@<?%\\",
    *["\n  ", ": ", "- ", "<<: ", "&a ", "*a", "---\n", "1e999", "0", "-1", ".inf", "θ", "²", ".T"],
    *["dt", "dW", "t", "null", "not ", "size", "every", "[0]", "zeros(2)", "normal(0, 1)"],
]
LEAVES = "x v u t dt dW mass force 0 1 -1 2 0.5 1e308 inf True [x,v] [1,2] [1] eye(2) [[1],[x]] ()"


def mutated(rng, text):
    for _ in range(rng.choice([1, 1, 2, 5])):
        parts = re.findall(r"\w+|\W", text)
        at = rng.randrange(len(parts))
        parts[at : at + rng.choice([0, 1, 1, 4])] = [rng.choice(rng.choice([PIECES, parts]))]
        text = "".join(parts)
    return text


def random_expression(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(LEAVES.split())
    parts = [random_expression(rng, depth - 1) for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 3]))]
    operator = rng.choice(["+", "-", "*", "*", "/", "^", "<", " and "])
    call = f"{rng.choice([*FUNCTIONS, *DISTRIBUTIONS])}({', '.join(parts)})"
    first = random_expression(rng, depth - 1)
    joined = f"({operator.join([first, *parts])})"
    return rng.choice([call, call, joined, joined, f"{first}[{', '.join(parts)}]", f"{first}.T"])


def with_random_expression(rng):
    old = rng.choice(["1.5", "normal(1, 0.5)", "u - x", "v*dt", "normal(x, 0.2)", "0.2", "u^2"])
    return edited(old, random_expression(rng, rng.choice([1, 2, 3])))


def is_accepted(text):
    try:
        return bool(read_problem_text(text).states)
    except ProblemError as error:
        assert error.diagnostics, text
        assert all(found.fix and found.span.line > 0 for found in error.diagnostics), text
        assert str(error).replace("\n", "").isprintable(), text
        return False


def test_fuzzed_files():
    rng = random.Random(0)
    texts = [CART] * len(GALLERY) + [path.read_text(encoding="utf-8") for path in GALLERY]
    accepted = [is_accepted(mutated(rng, rng.choice(texts))) for _ in range(500)]
    assert 20 < sum(accepted) < 480


def test_fuzzed_expressions():
    rng = random.Random(0)
    accepted = [is_accepted(with_random_expression(rng)) for _ in range(700)]
    assert 20 < sum(accepted) < 680


def test_running_out_of_operations_at_any_point_is_one_mistake(monkeypatch):
    text = edited("u - x", "(u*dt + dW)*x - dW", "v*dt", "force", "force/mass*dt", "force/mass")
    for most in range(40):
        monkeypatch.setattr(limits, "OPERATIONS", limits.OPERATIONS._replace(most=most))
        if is_accepted(text):
            break
        assert len(mistakes(text)) == 1
    assert 20 < most < 39
