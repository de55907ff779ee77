"""Slow cases that stay out of the hot loops, in one shared copy, until some lane needs them."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from pfsgd_runtime.native.tracing import Value

Trace = Callable[..., Sequence[Value]]


def _outlined(module: Any, trace: Trace, shape: Any) -> Any:
    name = f"pfsgd.rare.{trace.__name__}.{shape.args[0].count}"
    if name not in module.globals:
        function = ir.Function(module, shape, name)
        function.linkage = "internal"
        for attribute in ("noinline", "cold", "nounwind"):
            function.attributes.add(attribute)
        builder = ir.IRBuilder(function.append_basic_block())
        results = trace(*(Value(builder, argument) for argument in function.args))
        builder.ret(cgutils.make_anonymous_struct(builder, [result.llvm for result in results]))
    return module.globals[name]


def except_where(
    mask: Value, usual: Sequence[Value], trace: Trace, *arguments: Value
) -> list[Value]:
    """The `usual` values, but those of `trace(*arguments)` in the lanes of the mask."""
    builder = mask.builder
    results = ir.LiteralStructType([value.llvm.type for value in usual])
    shape = ir.FunctionType(results, [argument.llvm.type for argument in arguments])
    lanes = builder.bitcast(mask.llvm, ir.IntType(mask.count))
    usual_block = builder.block
    with builder.if_then(builder.icmp_unsigned("!=", lanes, lanes.type(0)), likely=False):
        found = builder.call(_outlined(builder.module, trace, shape), [a.llvm for a in arguments])
        mended = [
            mask.select(Value(builder, builder.extract_value(found, index)), value)
            for index, value in enumerate(usual)
        ]
        rare_block = builder.block
    merged = [builder.phi(value.llvm.type) for value in usual]
    for phi, before, after in zip(merged, usual, mended, strict=True):
        phi.add_incoming(before.llvm, usual_block)
        phi.add_incoming(after.llvm, rare_block)
    return [Value(builder, phi) for phi in merged]
