"""Products, transposes and inverses, written out element by element."""

import operator

from pfsgd_compile.frontend.arrays import Array, Site, describe, elementwise, single
from pfsgd_compile.graph import ONE, ZERO, Node, apply, total
from pfsgd_compile.problem import Shape

Rows = list[list[Node]]


def product(site: Site, a: Array, b: Array) -> Array:
    """The matrix product where the shapes chain, or else a scaling."""
    if len(a.shape) == 2 and b.shape and a.shape[1] == b.shape[0]:
        is_scalar = a.is_transposed_vector and b.is_vector
        shape = () if is_scalar else (a.shape[0], *b.shape[1:])
        result = _chained(site, a, b, a.shape[1], shape)
        return result._replace(is_transposed_vector=a.is_transposed_vector and not is_scalar)
    if a.size == 1 or b.size == 1:
        return elementwise(site, operator.mul, a, b)
    if len(a.shape) == 1 and len(b.shape) == 2 and b.shape[0] == a.size:
        return _chained(site, a, b, a.size, b.shape[1:])
    if len(a.shape) == 1 and len(b.shape) == 2 and b.shape[0] == 1:
        return _chained(site, a, b, 1, (a.size, b.size))
    if a.is_vector and b.is_vector:
        fix = "write `dot(a, b)` for the inner product, or `multiply(a, b)` for each element"
        raise site.mistake("a vector times a vector is ambiguous", fix)
    message = f"the shapes do not fit: {describe(a.shape)} times {describe(b.shape)}"
    fix = "the left needs as many columns as the right has rows; `multiply(a, b)` is by element"
    raise site.mistake(message, fix)


def commuting_product(site: Site, *factors: Array) -> Array:
    if sum(factor.size > 1 for factor in factors) > 1:
        fix = "use `MatrixSymbol`, or `Symbol(name, commutative=False)`, for vectors and matrices"
        raise site.mistake("SymPy has lost the order of this matrix product", fix)
    result = factors[0]
    for factor in factors[1:]:
        result = product(site, result, factor)
    return result


def _chained(site: Site, a: Array, b: Array, inner: int, shape: Shape) -> Array:
    site.reserve(shape)
    left, right = _nonzero_rows(a, inner), _nonzero_rows(b, b.size // inner)
    site.spend(2 * sum(len(right[k]) for row in left for k, _ in row))
    items: list[Node] = []
    for row in left:
        sums = [ZERO] * (b.size // inner)
        for k, factor in row:
            for j, other in right[k]:
                sums[j] += factor * other
        items += sums
    return Array(shape, tuple(items))


def _nonzero_rows(array: Array, width: int) -> list[list[tuple[int, Node]]]:
    rows = (array.items[start : start + width] for start in range(0, array.size, width))
    return [[(k, node) for k, node in enumerate(row) if node is not ZERO] for row in rows]


def dot(site: Site, a: Array, b: Array) -> Array:
    if not (a.is_vector and b.is_vector):
        return product(site, a, b)
    if a.size != b.size:
        message = f"the shapes do not fit: {describe(a.shape)} and {describe(b.shape)}"
        raise site.mistake(message, "`dot` needs two vectors of one length")
    return _chained(site, a, b, a.size, ())


def transpose(site: Site, array: Array) -> Array:
    site.spend(array.size)
    if array.is_transposed_vector:
        return Array((array.size,), array.items)
    if len(array.shape) < 2:
        return Array((1, array.size), array.items, True) if array.shape else array
    columns = zip(*array.rows(), strict=True)
    return Array(array.shape[::-1], tuple(item for column in columns for item in column))


def norm(site: Site, array: Array) -> Array:
    site.spend(2 * array.size)
    if array.size == 1:
        return single(apply("abs", array.items[0]))
    return single(apply("sqrt", total(apply("pow", item, 2) for item in array.items)))


def diagonal(site: Site, *arrays: Array) -> Array:
    """The matrix with this diagonal, or the diagonal of this matrix."""
    first = arrays[0]
    if len(arrays) == 1 and len(first.shape) == 2 and min(first.shape) > 1:
        site.spend(min(first.shape))
        return Array((min(first.shape),), first.items[:: first.shape[1] + 1][: min(first.shape)])
    if len(arrays) > 1 and any(array.size > 1 for array in arrays):
        raise site.mistake("`diag` does not join blocks", "give it one vector, or scalars")
    entries = [item for array in arrays for item in array.items]
    n = len(entries)
    site.reserve((n, n))
    return Array((n, n), tuple(entries[i] if i == j else ZERO for i in range(n) for j in range(n)))


def inverse(site: Site, array: Array) -> Array:
    if array.size == 1:
        return elementwise(site, lambda item: ONE / item, array)
    if len(array.shape) != 2 or array.shape[0] != array.shape[1]:
        raise site.mistake(f"{describe(array.shape)} has no inverse", "`inv` needs a square matrix")
    n = array.shape[0]
    site.spend(5 * n**3)
    if n == 2:
        a, b, c, d = array.items
        determinant = _pivot(site, a * d - b * c)
        return Array(array.shape, tuple(item / determinant for item in (d, -b, -c, a)))
    rows = [
        [*row, *(ONE if i == j else ZERO for j in range(n))] for i, row in enumerate(array.rows())
    ]
    for done in range(n):
        _raise_largest(rows, done)
        rows = _eliminated(site, rows, done)
    return Array(array.shape, tuple(item for row in rows for item in row))


def _raise_largest(rows: Rows, top: int) -> None:
    """Partial pivoting. The values are known only at run time, so each swap is a `where`."""
    for other in range(top + 1, len(rows)):
        if rows[other][0] is not ZERO:
            swap = apply("lt", apply("abs", rows[top][0]), apply("abs", rows[other][0]))
            pairs = list(zip(rows[top], rows[other], strict=True))
            rows[top] = [apply("where", swap, b, a) for a, b in pairs]
            rows[other] = [apply("where", swap, a, b) for a, b in pairs]


def _eliminated(site: Site, rows: Rows, top: int) -> Rows:
    """One Gauss-Jordan step, which drops the first column."""
    pivot = _pivot(site, rows[top][0])
    unit = [item / pivot for item in rows[top][1:]]
    return [
        unit if i == top else [item - row[0] * u for item, u in zip(row[1:], unit, strict=True)]
        for i, row in enumerate(rows)
    ]


def _pivot(site: Site, node: Node) -> Node:
    if node is ZERO:
        raise site.mistake("this matrix is singular", "check its rows: one depends on the others")
    return node
