"""Read the usual spellings that overflow or cancel as the stable functions that they mean.

Each rule is an identity, so a value changes only where floats had lost it. The rules see each
operation as it is built, inner ones first: `exp(x) - 1` has become `expm1(x)` by the time that it
is divided by `x`.
"""

import functools
import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence

from pfsgd_compile import graph
from pfsgd_compile.algebra import Product, expanded, factors, ratio, sum_of, terms
from pfsgd_compile.graph import ONE, ZERO, Builder, Node, number, unnamed

f = Builder()

# A guard goes only if it moves no value by more than this share: it then hid rounding, no more.
_GUARD_TOLERANCE = 1e-3
_MOST_FACTORS = 12  # of a product whose factors are tried against each other


def stabilised(node: Node) -> Node:
    """The node, or a stable form of it."""
    if node.op in ("add", "sub"):
        return _difference(node) or node
    if node.op == "log":
        return _logarithm(unnamed(node.args[0])) or node
    if node.op in ("mul", "div", "pow"):
        return _product(node) or node
    return node


def _exponent(node: Node) -> Node | None:
    """z, if the node is exp(z) or a power such as 10^(z/log(10))."""
    if node.op == "pow" and node.args[0].op == "number" and node.args[0].value > 0:
        return math.log(node.args[0].value) * node.args[1]
    return node.args[0] if node.op == "exp" else None


def _as_exponential(term: Product) -> tuple[Node, Product]:
    """z and r such that the term is r exp(z)."""
    exponents = {node: z for node in term.powers if (z := _exponent(node))}
    z = sum_of(Product(term.powers[node], {exponents[node]: 1}) for node in exponents)
    return z, Product(term.scale, {n: p for n, p in term.powers.items() if n not in exponents})


def _logarithms(parts: Sequence[Product]) -> list[Node] | None:
    """The logarithm of each term, if all are exponentials or positive numbers."""
    pairs = [_as_exponential(part) for part in parts]
    if any(rest.powers or rest.scale <= 0 for _, rest in pairs):
        return None
    return [z + math.log(rest.scale) for z, rest in pairs]


def _log_of_sum(a: Node, b: Node) -> Node:
    for fixed, other in ((a, b), (b, a)):
        if fixed is ZERO:
            return f.softplus(other)
    return f.logaddexp(a, b)


def _difference(node: Node) -> Node | None:
    """exp(z) - 1 and 1 - logistic(z), with either sign."""
    a, b = map(unnamed, node.args)
    signs = 1, (1 if node.op == "add" else -1)
    for (fixed, other), (fixed_sign, sign) in (((a, b), signs), ((b, a), signs[::-1])):
        if fixed.op == "number" and other.args:
            term = factors(other)
            if fixed_sign * fixed.value == -sign * term.scale and [*term.powers.values()] == [1]:
                (inner,) = term.powers
                if z := _exponent(inner):
                    return Product(sign * term.scale, {f.expm1(z): 1}).node()
                if inner.op == "logistic":
                    return Product(-sign * term.scale, {f.logistic(-inner.args[0]): 1}).node()
    return None


def _logarithm(x: Node) -> Node | None:
    product = factors(x)
    if product.scale > 0 and [*product.powers.values()] == [1]:
        (inner,) = product.powers
        if found := _logarithm_of_factor(inner):
            return found + math.log(product.scale)
    return None


def _logarithm_of_factor(x: Node) -> Node | None:
    if x.op == "cosh":
        return f.logcosh(x.args[0])
    if x.op == "logistic":
        return -f.softplus(-x.args[0])
    if x.op == "expm1":
        return x.args[0] + f.log(-f.expm1(-x.args[0]))
    if x.op not in ("add", "sub"):
        return _exponent(x)
    if logarithms := _logarithms(terms(x)):
        return functools.reduce(_log_of_sum, logarithms)
    if not x.roles & {"state", "control"}:  # no plan can steer by its rounding
        return None
    a, b = x.args
    if a is ONE:
        return f.log1p(b if x.op == "add" else -b)
    return f.log1p(a) if b is ONE and x.op == "add" else None


def _product(node: Node) -> Node | None:
    product = start = factors(node)
    if len(start.powers) > _MOST_FACTORS:
        return None
    for rule in (_removable, _share_of_sum, _pair, _lone_sum):
        for _ in range(_MOST_FACTORS):
            changed = next(rule(product), None)
            if changed is None:
                break
            product = changed
    return None if product is start else product.node()


def _swapped(product: Product, old: Sequence[tuple[Node, int]], new: Node, power: int) -> Product:
    return product.times(Product(1.0, dict(old)), -1).with_factor(new, power)


def _opposed(product: Product) -> Iterator[tuple[Node, Node, int]]:
    """Each two factors on opposite sides of the bar, and the side of the first."""
    for (a, p), (b, q) in itertools.permutations(product.powers.items(), 2):
        if p * q < 0:
            yield a, b, 1 if p > 0 else -1


# f(x) / x for functions that are zero at zero, in forms that have no 0/0.
_OVER_ARGUMENT: dict[str, Callable[[Node], Node]] = {
    "expm1": f.exprel,
    "sin": f.sinc,
    "tan": lambda x: f.sinc(x) / f.cos(x),
    "sinh": lambda x: (f.exprel(x) + f.exprel(-x)) / 2,
    "tanh": lambda x: 2 / (1 / f.exprel(2 * x) + 1 / f.exprel(-2 * x)),
    "log1p": lambda x: 1 / f.exprel(f.log1p(x)),
    "asin": lambda x: 1 / f.sinc(f.asin(x)),
    "atan": lambda x: 1 / (f.sinc(f.atan(x)) * f.sqrt(1 + x * x)),
}


def _vanishing(node: Node) -> tuple[Node, Node] | None:
    """w and r such that the node is w r, where r is smooth as w passes through zero."""
    if node.op in _OVER_ARGUMENT:
        return node.args[0], _OVER_ARGUMENT[node.op](node.args[0])
    if node.op == "log":
        x = unnamed(node.args[0])
        top, bottom = x.args if x.op == "div" else (x, ONE)
        return top - bottom, 1 / (bottom * f.exprel(node))
    if node.op not in ("add", "sub") or len(parts := terms(node)) != 2:
        return None
    first, second = parts
    if first.scale != -second.scale:
        return None
    shared = {n: p for n, p in first.powers.items() if second.powers.get(n) == p}
    common = Product(abs(first.scale), shared)
    plus, minus = (
        Product(1.0, part.times(common, -1).powers).node()
        for part in (parts if first.scale > 0 else parts[::-1])
    )
    found = _vanishing_difference(plus, minus)
    return found and (found[0], common.node() * found[1])


def _vanishing_difference(a: Node, b: Node) -> tuple[Node, Node] | None:
    """The same for a - b, where they are one function at two arguments."""
    for op, one in (("cos", ONE), ("cosh", ONE), ("exp", ONE), ("sin", None), ("log", None)):
        if op in (a.op, b.op) and all(side.op == op or side is one for side in (a, b)):
            x, y = (side.args[0] if side.args else ZERO for side in (a, b))
            gap = sum_of(expanded(x - y))
            half, middle = gap / 2, y + gap / 2
            rest = {
                "cos": -f.sin(middle) * f.sinc(half),
                "sin": f.cos(middle) * f.sinc(half),
                "cosh": f.sinh(middle) * _OVER_ARGUMENT["sinh"](half),
                "exp": f.where(f.lt(gap, 0), b * f.exprel(gap), a * f.exprel(-gap)),
                "log": 1 / (y * f.exprel(f.log(x / y))),
            }
            return gap, rest[op]
    return None


def _removable(product: Product) -> Iterator[Product]:
    """Cancel a zero above the bar against the same zero below it."""
    for a, b, side in _opposed(product):
        # With a divisor such as the k of tanh(k*x)/k, no path meets a 0/0.
        if (b.roles <= {"parameter"} and not a.roles <= b.roles) or not (found := _vanishing(a)):
            continue
        if quotient := ratio(found[0], b):
            yield _swapped(product, [(a, side), (b, -side)], found[1], side).times(quotient, side)


def _share_of_sum(product: Product) -> Iterator[Product]:
    """An exponential, or a sum of them, over a sum that holds the same ones."""
    for a, b, side in _opposed(product):
        if side > 0 and b.op == "add":
            above = terms(f.exp(a.args[0]) - 1 if a.op == "expm1" else a)
            if any(_exponent(node) for term in above for node in term.powers):
                pairs, shares = list(map(_as_exponential, above)), _shares(b)
                if all(z in shares for z, _ in pairs):
                    parts = [rest.times(shares[z]) for z, rest in pairs]
                    yield _swapped(product, [(a, 1), (b, -1)], _balanced(parts), 1)


def _balanced(shares: Sequence[Product]) -> Node:
    """The sum of the shares. logistic(z) - logistic(-z) would cancel, and is tanh(z/2)."""
    if len(shares) == 2 and shares[0].scale == -shares[1].scale:
        a, b = (Product(1.0, share.powers).node() for share in shares)
        if a.op == b.op == "logistic" and not expanded(a.args[0] + b.args[0]):
            return shares[0].scale * f.tanh(a.args[0] / 2)
    return sum_of(shares)


@functools.lru_cache(maxsize=16)
def _shares(divisor: Node) -> dict[Node, Product]:
    """exp(z) / divisor in a form that cannot overflow, for each z that the divisor has."""
    pairs = [_as_exponential(part) for part in terms(divisor)]
    if logarithms := _logarithms(terms(divisor)):
        weights = zip(pairs, _softmax(logarithms), strict=True)
        return {z: factors(weight).times(rest, -1) for (z, rest), weight in weights}
    # Scale both sides by the sum of the bare exponentials.
    bare = list(zip(pairs, _softmax([z for z, _ in pairs]), strict=True))
    scaled = factors(sum_of(rest.with_factor(weight, 1) for (_, rest), weight in bare))
    return {z: factors(weight).times(scaled, -1) for (z, _), weight in bare}


def _softmax(exponents: Sequence[Node]) -> list[Node]:
    if len(exponents) == 2:
        gap = exponents[0] - exponents[1]
        return [f.logistic(gap), f.logistic(-gap)]
    whole = functools.reduce(_log_of_sum, exponents)
    return [f.exp(z - whole) for z in exponents]


def _pair(product: Product) -> Iterator[Product]:
    """sinh(z)/cosh(z), exp(z)*logistic(-z) and x*log(x)."""
    for (a, p), (b, q) in itertools.permutations(product.powers.items(), 2):
        if p > 0 > q and (a.op, b.op) == ("sinh", "cosh") and a.args == b.args:
            yield _swapped(product, [(a, 1), (b, -1)], f.tanh(a.args[0]), 1)
        elif p < 0 or q < 0:
            continue
        elif b.op == "logistic" and (z := _exponent(a)) and not expanded(z + b.args[0]):
            yield _swapped(product, [(a, 1), (b, 1)], f.logistic(z), 1)
        elif b.op == "log" and q == 1 and factors(b.args[0]).powers.get(a, 0) > 0:
            yield _swapped(product, [(a, 1), (b, 1)], f.xlogy(a, b.args[0]), 1)


def _lone_sum(product: Product) -> Iterator[Product]:
    """A divisor 1 + exp(z), whose infinity would spoil the second derivative."""
    for node, power in product.powers.items():
        if power < 0 and node.op == "add" and len(parts := terms(node)) == 2:
            for one, other in (parts, parts[::-1]):
                if not one.powers and (logarithms := _logarithms([other.times(one, -1)])):
                    inverse = f.logistic(-logarithms[0]) / one.scale
                    yield _swapped(product, [(node, -1)], inverse, 1)


def without_guard(
    choice: Node, known: Callable[[Sequence[Node]], list[float] | None]
) -> Node | None:
    """The smooth branch of a `where` that only keeps a 0/0 away, now that the 0/0 is gone.

    The guard would give that point the slope of the other branch, often zero, and a plan that
    starts there would never leave. `known` gives the values of parameters.
    """
    band = _band(choice.args[0]) if choice.op == "where" else None
    if band is None:
        return None
    w, width, inside_first = band
    smooth, inside = choice.args[2:0:-1] if inside_first else choice.args[1:]
    nodes = graph.ordered([smooth])
    if not any(node.op in ("exprel", "sinc") for node in nodes):
        return None
    symbols = graph.symbols([choice])
    parameters = [s for s in symbols if s.roles <= {"parameter"}]
    values = dict(zip(parameters, known(parameters) or (), strict=False))
    varying = [s for s in symbols if s not in values]
    if not (width.roles <= {"parameter"} and (moved := [s for s in varying if s.roles <= w.roles])):
        return None
    (edge,), chance = graph.evaluate([width], values), random.Random(0)
    for target in (0, edge, -edge) * 3:  # the branches must agree whatever the other variables
        point = values | {s: chance.uniform(0.5, 2) for s in varying}
        if not any(_solve(w, target, s, point) for s in moved):
            return None
        ours, theirs = graph.evaluate([smooth, inside], point)
        # A limit of zero, as that of (1 - cos(x))/x, has no size to take a share of.
        allowed = (
            _GUARD_TOLERANCE * abs(theirs) if theirs else _GUARD_TOLERANCE if target else 1e-12
        )
        if not abs(ours - theirs) <= allowed:
            return None
    return smooth


def _band(condition: Node) -> tuple[Node, Node, bool] | None:
    """w, a width, and whether the condition holds inside, if it compares abs(w) with the width."""
    condition = unnamed(condition)
    if condition.op == "not" and (band := _band(condition.args[0])):
        return band[0], band[1], not band[2]
    if condition.op == "eq":
        return condition.args[0] - condition.args[1], ZERO, True
    if condition.op in ("lt", "le"):
        for inside, (size, width) in ((True, condition.args), (False, condition.args[::-1])):
            size = unnamed(size)
            if size.op == "abs":
                return size.args[0], width, inside
            if size.op == "pow" and size.args[1] is number(2):
                return size.args[0], f.sqrt(width), inside
    return None


def _solve(w: Node, target: float, variable: Node, point: dict[Node, float]) -> bool:
    """Move one variable so that w is the target, if w is a straight line in it."""
    at_zero, at_one = (graph.evaluate([w], point | {variable: x})[0] for x in (0.0, 1.0))
    if at_zero == at_one:
        return False
    solution = {variable: (target - at_zero) / (at_one - at_zero)}
    if not abs(graph.evaluate([w], point | solution)[0] - target) <= 1e-9 * (abs(at_zero) + 1):
        return False
    point |= solution
    return True
