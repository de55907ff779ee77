"""Sparse Gaussian elimination on a matrix of 2 by 2 blocks, written out as expressions.

The pivots are chosen once, by the pattern alone, so every path does the same work: each is the
diagonal block that causes the least fill (Markowitz, Management Science 3, 1957).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from pfsgd_compile.graph import ZERO, Node

Pair: TypeAlias = tuple[Node, Node]
Block: TypeAlias = tuple[Pair, Pair]  # by rows

_EMPTY: Block = ((ZERO, ZERO), (ZERO, ZERO))


class Factors(NamedTuple):
    """L and U in one table, by row and column. The diagonal holds the inverses of the pivots."""

    order: tuple[int, ...]
    blocks: Mapping[tuple[int, int], Block]

    def entries(self) -> list[Node]:
        return [entry for block in self.blocks.values() for row in block for entry in row]

    def mapped(self, change: Callable[[Node], Node]) -> "Factors":
        blocks = {
            key: ((change(a), change(b)), (change(c), change(d)))
            for key, ((a, b), (c, d)) in self.blocks.items()
        }
        return Factors(self.order, blocks)

    def solve(self, right: Sequence[Pair]) -> list[Pair]:
        values, rank = list(right), {index: k for k, index in enumerate(self.order)}
        by_row: dict[int, list[int]] = {i: [] for i in self.order}
        for i, j in self.blocks:
            by_row[i].append(j)
        for i in self.order:
            for j in (j for j in by_row[i] if rank[j] < rank[i]):
                values[i] = _less(values[i], _applied(self.blocks[i, j], values[j]))
        for i in reversed(self.order):
            for j in (j for j in by_row[i] if rank[j] > rank[i]):
                values[i] = _less(values[i], _applied(self.blocks[i, j], values[j]))
            values[i] = _applied(self.blocks[i, i], values[i])
        return values


def factorise(matrix: Mapping[tuple[int, int], Block], spend: Callable[[int], None]) -> Factors:
    """Every diagonal block must be given. `spend` is told each pivot's count of block products."""
    blocks = dict(matrix)
    right: dict[int, set[int]] = {i: set() for i, _ in blocks}
    below: dict[int, set[int]] = {i: set() for i in right}
    for i, j in blocks:
        if i != j:
            right[i].add(j)
            below[j].add(i)
    order = []
    while right:
        k = min(right, key=lambda i: (len(right[i]) * len(below[i]), i))
        order.append(k)
        columns, rows = sorted(right.pop(k)), sorted(below.pop(k))
        spend(1 + len(rows) * (1 + len(columns)))
        blocks[k, k] = _inverse(blocks[k, k])
        for j in columns:
            below[j].remove(k)
        for i in rows:
            right[i].remove(k)
            blocks[i, k] = _product(blocks[i, k], blocks[k, k])
            for j in columns:
                old, taken = blocks.get((i, j), _EMPTY), _product(blocks[i, k], blocks[k, j])
                blocks[i, j] = _less(old[0], taken[0]), _less(old[1], taken[1])
                if i != j:
                    right[i].add(j)
                    below[j].add(i)
    return Factors(tuple(order), blocks)


def _less(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


def _applied(block: Block, pair: Pair) -> Pair:
    (a, b), (c, d) = block
    return a * pair[0] + b * pair[1], c * pair[0] + d * pair[1]


def _product(left: Block, right: Block) -> Block:
    (a, b), (c, d) = right
    transposed = (a, c), (b, d)
    return _applied(transposed, left[0]), _applied(transposed, left[1])


def _inverse(block: Block) -> Block:
    (a, b), (c, d) = block
    scale = 1 / (a * d - b * c)
    return (d * scale, -b * scale), (-c * scale, a * scale)
