"""Write a vector function as plain Python over `Value`s, and get LLVM instructions.

This compiles far faster than a Numba function, is always inlined, and reaches integer and float32
vectors. Arithmetic here is exact IEEE: nothing fuses unless `multiply_add` asks.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pfsgd_runtime.native.lanes import (
    broadcast,
    lane_numbers,
    lanes_type,
    mask_type,
    vector_type_of,
)

F64, F32 = ir.DoubleType(), ir.FloatType()
U64, U32, BIT = ir.IntType(64), ir.IntType(32), ir.IntType(1)
_BITS = {F64: 64, F32: 32, U64: 64, U32: 32, BIT: 1}
_SHORTEST_SHARED = 20  # instructions

TRACES: dict[Any, Callable[..., Any]] = {}  # by the function that compiled code calls


def _binary(on_floats: str, on_integers: str, swapped: bool = False) -> Callable[..., "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        operands = (self.llvm, self.like(other).llvm)
        emit = getattr(self.builder, on_floats if self.is_float else on_integers)
        return Value(self.builder, emit(*(operands[::-1] if swapped else operands)))

    return method


def _comparison(sign: str) -> Callable[..., "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_unsigned
        return Value(self.builder, compare(sign, self.llvm, self.like(other).llvm))

    return method


class Value:
    """A vector being computed. Integers are unsigned; Python numbers broadcast to its type."""

    def __init__(self, builder: Any, llvm: Any) -> None:
        self.builder, self.llvm = builder, llvm
        self.element, self.count = llvm.type.element, llvm.type.count
        self.is_float = self.element in (F64, F32)

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", True)
    __truediv__, __rtruediv__ = _binary("fdiv", "udiv"), _binary("fdiv", "udiv", True)
    __and__, __or__, __xor__ = _binary("", "and_"), _binary("", "or_"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Value":
        return Value(self.builder, self.builder.fneg(self.llvm)) if self.is_float else 0 - self

    def __invert__(self) -> "Value":
        return self ^ ((1 << _BITS[self.element]) - 1)

    def __abs__(self) -> "Value":
        return self.intrinsic("fabs")

    def like(self, other: Any) -> "Value":
        """`other` as a Value of this type."""
        if isinstance(other, Value):
            return other
        scalar = self.element(float(other) if self.is_float else int(other))
        return Value(self.builder, broadcast(self.builder, scalar, self.count))

    def each(self, numbers: Any) -> "Value":
        """A Value of this type with the given number in each lane."""
        scalars = [self.element(float(n) if self.is_float else int(n)) for n in numbers]
        return Value(self.builder, self.llvm.type(scalars))

    def intrinsic(self, name: str, *others: Any) -> "Value":
        """Call `llvm.<name>`, whose arguments and result all have this type."""
        kind = f"v{self.count}{'f' if self.is_float else 'i'}{_BITS[self.element]}"
        shape = ir.FunctionType(self.llvm.type, [self.llvm.type] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, shape, f"llvm.{name}.{kind}")
        operands = [self.llvm, *(self.like(other).llvm for other in others)]
        return Value(self.builder, self.builder.call(function, operands))

    def multiply_add(self, factor: Any, term: Any) -> "Value":
        """self * factor + term, in one rounding where the CPU can."""
        return self.intrinsic("fmuladd", factor, term)

    def select(self, if_true: Any, if_false: Any) -> "Value":
        """Choose by this mask. At least one of the two is a Value."""
        model = if_true if isinstance(if_true, Value) else if_false
        chosen = self.builder.select(self.llvm, model.like(if_true).llvm, model.like(if_false).llvm)
        return Value(self.builder, chosen)

    def bits_as(self, element: ir.Type) -> "Value":
        """The same bits, read as a vector of `element`."""
        count = self.count * _BITS[self.element] // _BITS[element]
        return Value(self.builder, self.builder.bitcast(self.llvm, ir.VectorType(element, count)))

    def convert(self, instruction: str, element: ir.Type) -> "Value":
        """Convert each lane by an LLVM instruction such as fpext, sitofp or trunc."""
        target = ir.VectorType(element, self.count)
        return Value(self.builder, getattr(self.builder, instruction)(self.llvm, target))

    def shuffle(self, order: Sequence[int], other: "Value | None" = None) -> "Value":
        """Pick lanes by number; those of `other` are numbered after these."""
        picks = lane_numbers(*order)
        second = (self if other is None else other).llvm
        return Value(self.builder, self.builder.shuffle_vector(self.llvm, second, picks))


def _numba_type(result: Any) -> Any:
    if isinstance(result, tuple):
        return types.Tuple([_numba_type(part) for part in result])
    if result.count == 1:
        return types.boolean if result.element == BIT else types.float64
    return mask_type if result.element == BIT else lanes_type


def _unwrap(context: Any, builder: Any, result: Any) -> Any:
    if isinstance(result, tuple):
        parts = [_unwrap(context, builder, part) for part in result]
        return context.make_tuple(builder, _numba_type(result), parts)
    return builder.extract_element(result.llvm, U32(0)) if result.count == 1 else result.llvm


def emit(builder: Any, trace: Callable[..., Any], vectors: Sequence[Any]) -> Any:
    """What the trace makes of LLVM vectors: an LLVM value, or a tuple of them."""

    def unwrapped(result: Any) -> Any:
        if isinstance(result, tuple):
            return tuple(map(unwrapped, result))
        return builder.extract_element(result.llvm, U32(0)) if result.count == 1 else result.llvm

    return unwrapped(trace(*(Value(builder, vector) for vector in vectors)))


def _define(module: Any, name: str, trace: Callable[..., Any], count: int, result: Any) -> Any:
    function = ir.Function(module, ir.FunctionType(result, [lanes_type.llvm] * count), name)
    builder = ir.IRBuilder(function.append_basic_block())
    found = emit(builder, trace, function.args)
    builder.ret(
        cgutils.make_anonymous_struct(builder, found) if isinstance(found, tuple) else found
    )
    return builder.block.terminator.return_value


@functools.cache
def _shared_result(trace: Callable[..., Any], count: int) -> Any:
    """The type of the trace's result, or None if the trace is too short to be worth a call."""
    draft = ir.Module()
    returned = _define(draft, "draft", trace, count, ir.VoidType())
    size = sum(len(block.instructions) for block in draft.globals["draft"].blocks)
    return returned.type if size >= _SHORTEST_SHARED else None


def call_shared(builder: Any, trace: Callable[..., Any], vectors: Sequence[Any]) -> Any:
    """As `emit` on `Lanes`, but by a call of the module's one copy."""
    if (result := _shared_result(trace, len(vectors))) is None:
        return emit(builder, trace, vectors)
    module, name = builder.module, f"pfsgd.shared.{list(TRACES.values()).index(trace)}"
    if name not in module.globals:
        _define(module, name, trace, len(vectors), result)
        module.globals[name].linkage = "internal"
        module.globals[name].attributes.add("noinline")
    found = builder.call(module.globals[name], vectors)
    is_tuple = isinstance(result, ir.LiteralStructType)
    return tuple(cgutils.unpack_tuple(builder, found)) if is_tuple else found


def trace_as(function: Any, trace: Callable[..., Any], broadcasts: bool = True) -> None:
    """In compiled code, let a call of `function` emit what `trace` does to its arguments.

    A trace returns a Value or a tuple of them. A Value of one lane becomes a plain number.
    """

    @functools.cache
    def signature_for(arguments: tuple[Any, ...]) -> Any:
        shape = ir.FunctionType(ir.VoidType(), [argument.llvm for argument in arguments])
        scratch = ir.Function(ir.Module(), shape, "scratch")
        builder = ir.IRBuilder(scratch.append_basic_block())
        return _numba_type(trace(*(Value(builder, arg) for arg in scratch.args)))(*arguments)

    def generic(self: Any, args: tuple[Any, ...], kws: Any) -> Any:
        vectors = tuple(vector_type_of(arg) for arg in args)
        fits = None not in vectors if broadcasts else vectors == tuple(args)
        return signature_for(vectors) if fits and not kws else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _unwrap(context, builder, trace(*(Value(builder, arg) for arg in args)))

    TRACES[function] = trace
    template = type("Traced", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))
    lower_builtin(function, types.VarArg(type(lanes_type)))(lower)


def lanewise(twin: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a trace callable from compiled code and from other traces; plain Python gets `twin`."""

    def decorate(trace: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(trace)
        def function(*args: Any) -> Any:
            return trace(*args) if any(isinstance(arg, Value) for arg in args) else twin(*args)

        trace_as(function, trace)
        return function

    return decorate


def traced(trace: Callable[..., Any]) -> Callable[..., Any]:
    """Make a trace callable from compiled code, when plain Python has no use for it."""
    trace_as(trace, trace)
    return trace


def on_numbers(trace: Callable[..., Value]) -> Callable[..., Any]:
    """The same for compiled code that has plain numbers, at the cost of one lane."""
    return traced(lambda *args: trace(*(arg.shuffle([0]) for arg in args)))
