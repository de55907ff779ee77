"""The few operations on `Lanes` that are not operators. Reductions always add in the same order."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from pfsgd_runtime.native.lanes import LANES
from pfsgd_runtime.native.tracing import F64, U32, Value, lanewise, trace_as, traced

trace_as(abs, abs, broadcasts=False)


@lanewise(np.float64)
def splat(x: Value) -> Value:
    """The number in every lane."""
    return x


@lanewise(lambda mask, a, b: np.asarray(np.where(mask, a, b))[()])
def where(mask: Value, if_true: Any, if_false: Any) -> Value:
    """Choose lane by lane. The value not chosen has no effect, even if it is NaN."""
    return mask.select(if_true, if_false)


@lanewise(np.minimum)
def minimum(a: Value, b: Value) -> Value:
    """The smaller, or NaN if either is."""
    return ((a < b) | ~a.equals(a)).select(a, b)


@lanewise(np.maximum)
def maximum(a: Value, b: Value) -> Value:
    """The larger, or NaN if either is."""
    return ((a > b) | ~a.equals(a)).select(a, b)


@lanewise(np.clip)
def clip(x: Value, low: Value, high: Value) -> Value:
    """x held between two bounds that are not NaN."""
    raised = (x < low).select(low, x)
    return (raised > high).select(high, raised)


@lanewise(np.sqrt)
def sqrt(x: Value) -> Value:
    return x.intrinsic("sqrt")


@lanewise(lambda a, b, c: a * b + c)
def multiply_add(a: Value, b: Value, c: Value) -> Value:
    """a * b + c, in one instruction where the CPU has it."""
    return a.multiply_add(b, c)


@lanewise(np.isfinite)
def is_finite(x: Value) -> Value:
    return abs(x) < np.inf


@lanewise(lambda first: first + np.arange(LANES))
def count_from(first: Value) -> Value:
    """first, first + 1, ... across the lanes."""
    return first + Value(first.builder, first.llvm.type([F64(lane) for lane in range(LANES)]))


def _fold(x: Value, combine: Callable[[Value, Value], Value]) -> Value:
    while (half := x.count // 2) > 0:
        x = combine(x.shuffle(range(half)), x.shuffle(range(half, 2 * half)))
    return x


@lanewise(np.sum)
def total(x: Value) -> Value:
    return _fold(x, operator.add)


@lanewise(np.cumsum)
def running_total(x: Value) -> Value:
    """In each lane, the sum up to and including it."""
    for shift in (1, 2, 4, 8):
        x = x + x.like(0).shuffle(range(LANES - shift, 2 * LANES - shift), x)
    return x


@lanewise(np.count_nonzero)
def count_lanes(mask: Value) -> Value:
    bits = mask.builder.bitcast(mask.llvm, ir.VectorType(ir.IntType(LANES), 1))
    return Value(mask.builder, bits).convert("zext", U32).intrinsic("ctpop").convert("sitofp", F64)


def _halves_added(a: Value, b: Value, size: int) -> Value:
    """Each holds sums in runs of `size` lanes. The result holds both's, in runs half as long."""
    half = size // 2
    firsts = [lane for lane in range(2 * LANES) if lane % size < half]
    return a.shuffle(firsts, b) + a.shuffle([lane + half for lane in firsts], b)


def _halves_weighted(weights: Value, a: Value, b: Value) -> Value:
    """`_halves_added` of the two products with the weights."""
    lower = [lane for lane in range(2 * LANES) if lane % LANES < LANES // 2]
    upper = [lane + LANES // 2 for lane in lower]
    first = a.shuffle(lower, b) * weights.shuffle(lower)
    return a.shuffle(upper, b).multiply_add(weights.shuffle(upper), first)


@traced
def begin_totals(weights: Value, a: Value, b: Value, c: Value, d: Value) -> Value:
    """Four partial sums of each, times the weights."""
    return _halves_added(_halves_weighted(weights, a, b), _halves_weighted(weights, c, d), 8)


@traced
def finish_totals(a: Value, b: Value, c: Value, d: Value) -> Value:
    """From four `begin_totals`, the weighted totals of all sixteen, side by side."""
    return _halves_added(_halves_added(a, b, 4), _halves_added(c, d, 4), 2)


@lanewise(np.max)
def largest(x: Value) -> Value:
    return _fold(x, maximum)


@lanewise(np.min)
def smallest(x: Value) -> Value:
    return _fold(x, minimum)


@lanewise(np.any)
def any_lane(mask: Value) -> Value:
    return _fold(mask, operator.or_)
