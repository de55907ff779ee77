"""Compiled kernels against the same source, run by Python."""

import random
from collections.abc import Callable

import numpy as np
import pytest
from numba.core import event

from pfsgd_compile import compile_problem
from pfsgd_runtime import InputError, Model, plan
from pfsgd_runtime.model.generated import run_source
from pfsgd_runtime.native import Floats, LaneRows, Struct, jit, lane_rows

HEADER = """
from pfsgd_runtime.native import any_lane
from pfsgd_runtime.maths import where

class inner:
    @kernel
    def example(count, P, X, resume):
"""


class Call(Struct):
    kernel: Callable[[int, Floats, LaneRows, bool], None]
    P: Floats
    X: LaneRows


@jit
def run(call, count, resume):
    call.kernel(count, call.P, call.X, resume)


def kernel_of(*lines):
    body = "".join(f"        {line}\n" for line in lines)
    return run_source(compile_problem("dubins").source + HEADER + body).inner.example


def check(*lines, is_direct=True):
    kernel = kernel_of(*lines)
    with event.install_recorder("numba:run_pass") as passes:
        kernel.assembly(Call.__annotations__["kernel"])
    assert is_direct == (not passes.buffer)
    for count, resume in [(0, False), (1, True), (3, False)]:
        call = Call(kernel=kernel, P=np.array([0.5, -2.0]), X=lane_rows(4, 3))
        call.X[:] = np.random.default_rng(count).normal(size=call.X.shape)
        expected = call.X.copy()
        kernel.function(count, call.P, expected, resume)
        run(call, count, resume)
        np.testing.assert_allclose(call.X, expected, rtol=1e-12, atol=1e-13)


def test_operators_calls_and_loops():
    check(
        "a, b = sincos(X[0, 0] * pi / 2)",
        "mask = ~(a < b) & (P[0] > 0) | (a != np.nan) ^ (b >= -1e-1)",
        "X[0, 1] = X[0, 2] = where(mask, -a, abs(b) + 1 / 4 - P[1] ** 2 * count)",
        "for i in range(count, 0, -1):",
        "    X[i, 0] += -P[1] * (",
        "a",
        "    )",
        "    for _ in range(9):",
        "        a = a / 2",
        "        if not any_lane(a > 0.2):",
        "            break",
        "X[0, 0] = a",
    )


def test_a_long_kernel_that_shares_its_functions():
    steps = ["a, b = sincos(a + X[1, 1])", "a = where(a < b, atan2(a, b), atan2(b, P[0])) / 9"]
    check(
        "a = X[0, 0] * 1.0",
        "for i in range(count):",
        *(f"    {s}" for s in steps * 60),
        "    X[i, 2] = a",
    )


def test_numba_compiles_a_kernel_that_was_edited_beyond_the_language():
    check("while count:", "    count -= 1", "    X[count, 0] *= np.cos(P[1])", is_direct=False)


def test_such_a_kernel_has_its_twin_too():
    model = compile_problem("dubins")
    edited = model.source.replace("    u = U[i, 0]", "    u = U[i, max(0, -i)]")
    assert edited != model.source
    assert plan(Model(edited)).cost == pytest.approx(plan(model).cost, rel=1e-6)


def random_block(chance, depth):
    lines = []
    for _ in range(chance.randint(1, 3)):
        kind, (a, b, c) = chance.randrange(5 if depth else 2), chance.sample("abc", 3)
        if kind == 0:
            lines += [f"{a} = {b} {chance.choice('+-')} P[0] * {c}"]
        elif kind == 1:
            lines += [f"{a}, {b} = {c} * 0.5, X[{chance.randrange(4)}, 2] + {a}"]
        else:
            head = {2: "if resume:", 3: "if count > 1:", 4: "for _ in range(count):"}[kind]
            lines += [head, *(f"    {line}" for line in random_block(chance, depth - 1))]
            if kind == 3:
                lines += ["else:", *(f"    {line}" for line in random_block(chance, depth - 1))]
    return lines


@pytest.mark.parametrize("seed", range(15))
def test_names_keep_their_values_across_random_jumps(seed):
    block = random_block(random.Random(seed), 3)
    first = [f"{name} = X[0, {k}] + 1" for k, name in enumerate("abc")]
    check(*first, *block, "X[1, 0], X[1, 1], X[1, 2] = a, b, c")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("X[0] = [1]", r"cannot use \[1\]"),
        ("a = missing", "cannot use missing"),
        ("a = np.sin(X[0])", "cannot call np.sin"),
        ("a = sincos(1, 2)", "argument"),
        ("a = X[0.5]", "i64 is needed"),
        ("P[0] = X[0]", "double is needed"),
        ("a = X[0] % 2", "no operator Mod"),
    ],
)
def test_what_is_outside_the_language_is_an_error_with_its_line(line, message):
    kernel = kernel_of(line)
    number = kernel.function.__code__.co_firstlineno + 2
    with pytest.raises(InputError, match=f"example .* not compile .at line {number}, .*{message}"):
        Call(kernel=kernel)
