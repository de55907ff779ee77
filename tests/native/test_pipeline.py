"""`jit` functions against the same source, run by Python."""

import itertools
import math
import random

import pytest

from pfsgd_runtime.native import jit

WEIGHTS = (0.5, 2.0, -1.0)


@jit
def built_in(a, b):
    extremes = min(a, b), max(a, b, 0), max(1.0, math.nan), min(a > 0, b > 0)
    return extremes, int(a / 2), float(b), bool(a), a**2, a**3, a // b, a % b


@pytest.mark.parametrize("numbers", [(-7, -1, 0, 3), (-2.5, 0.0, 0.25)])
def test_built_in_functions_mean_what_they_do_in_python(numbers):
    for a, b in itertools.product(numbers, (-4, 1, 0.5)):
        assert built_in(a, b) == built_in.py_func(a, b)


@jit
def loops(start, stop, step):
    total, last = 0, -99  # the loop makes a float of the first
    for k in range(start, stop, step):
        for place, weight in enumerate(WEIGHTS):
            total += weight * place * k
        last = k
        k = 100  # which does not change the count
    counts = range(start, stop)
    for k in counts:
        for j in counts:
            total += k - 2 * j
    for place, k in enumerate(range(stop)):
        total += place * k
    return total, last


def test_ranges_run_either_way_and_any_number_of_times():
    for limits in itertools.product((-3, 0, 4), (-2, 0, 5), (-3, -1, 1, 2)):
        assert loops(*limits) == loops.py_func(*limits)


def random_block(chance, depth, in_loop):
    def term():
        return chance.choice([*"abc", "1", "2", "0.5", "n"])

    def test():
        return f"{term()} {chance.choice(['<', '>=', '!='])} {term()}"

    lines = []
    for _ in range(chance.randint(1, 3)):
        kind, name = chance.randrange(7 if depth else 3), chance.choice("abc")
        if kind == 0:
            lines += [f"{name} {chance.choice('+-')}= {term()}"]
        elif kind == 1:
            lines += [f"{name}, c = ({term()} if {test()} or {test()} else {term()}), {name} % 7"]
        elif kind == 2:
            jump = chance.choice(["break", "continue"] * 2 * in_loop + ["return a, c, b"])
            lines += [f"if {test()} and {test()}:", f"    {jump}"]
        else:
            turns = f"turns{depth}"
            heads = {
                3: [f"if {test()}:"],
                4: [f"if {test()}:", f"    {name} = -{name}", "else:"],
                5: [f"for {chance.choice('_' + name)} in range(n):"],
                6: [f"{turns} = 0", f"while {turns} < 3 and {test()}:", f"    {turns} += 1"],
            }
            inner = random_block(chance, depth - 1, in_loop or kind >= 5)
            lines += heads[kind] + [f"    {line}" for line in inner]
    return lines


@pytest.mark.parametrize("seed", range(30))
def test_random_programs_agree_with_python(seed):
    body = ["c = 0.0", *random_block(random.Random(seed), 3, False), "return a, b, c"]
    scope = {"__name__": __name__}
    exec(f"def f{seed}(a, b, n):\n" + "".join(f"    {line}\n" for line in body), scope)
    compiled = jit(plain := scope[f"f{seed}"])
    for arguments in itertools.product([-1, 0, 2], [0, 1, 5], [0, 1, 4]):
        assert compiled(*arguments) == plain(*arguments)
