"""A kernel's source, straight to LLVM instructions.

Numba's bytecode analysis, typing and lowering take several times as long as LLVM does on the long,
straight code of kernels, and their language needs none of it:

    statements    assignments, `for ... in range(...)`, `if`, `break`
    values        `Lanes`, masks and plain numbers, with operators; a name keeps its type
    views         `v[k]` and `v[i, j]`, of the arguments
    calls         the traced functions, such as those of `pfsgd_runtime.maths`

All that pfsgd generates is in this language. Numba compiles any other kernel in its usual way.
"""

import ast
import builtins
import itertools
from collections import Counter
from typing import Any, NamedTuple

from numba.core import cgutils

from pfsgd_runtime.native.lanes import broadcast, lanes_type, mask_type
from pfsgd_runtime.native.tracing import BIT, F64, TRACES, U64, call_shared, emit
from pfsgd_runtime.native.views import ViewType, discarded_type, shared_type

_LANES, _MASK = lanes_type.llvm, mask_type.llvm
_WIDENINGS = ([U64, F64, _LANES], [BIT, _MASK])
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_INTEGERS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}
_ON_MASKS = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"}
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# Only kernels fuse a*b + c. The runtime's code is inlined in several places, and each copy must
# round alike for results not to depend on the thread count.
_FUSING = ("contract",)
# Beyond so many calls, one shared copy of a function such as `sincos` is quicker to compile, and
# quicker to run too.
_MOST_INLINED = 4


class _View(NamedTuple):
    kind: ViewType
    data: Any
    width: Any


class OutsideError(Exception):
    """Says what in a kernel is outside this language."""


def lower_kernel(
    context: Any, builder: Any, function: Any, lines: list[str], types: Any, values: Any
) -> None:
    """Emit the body of `function`, whose file has these lines, for these arguments."""
    code = function.__code__
    if len(lines) < code.co_firstlineno:
        raise OutsideError("its source cannot be found")
    tree = _parsed(lines, code)
    lowering = _Lowering(builder, vars(builtins) | function.__globals__, tree)
    try:
        if len(tree.args.args) != len(types):
            raise OutsideError(f"it must take {len(types)} arguments")
        for parameter, kind, value in zip(tree.args.args, types, values, strict=True):
            lowering.take(context, parameter.arg, kind, value)
        lowering.run(tree.body)
        lowering.finish()
    except OutsideError as error:
        raise OutsideError(f"at line {lowering.line}, {error}") from None


def _parsed(lines: list[str], code: Any) -> Any:
    """The function's syntax tree, with the line numbers of its file."""

    def is_inside(line: str) -> bool:
        return line[: margin + 1].isspace() or line.lstrip().startswith(("#", ")"))

    first, last = code.co_firstlineno - 1, max(line or 0 for _, _, line in code.co_lines())
    margin = len(lines[first]) - len(lines[first].lstrip())
    text = "".join([*lines[first:last], *itertools.takewhile(is_inside, lines[last:])])
    tree: Any = ast.parse(("\n" * (first - 1) + "if True:\n" if margin else "\n" * first) + text)
    return tree.body[0].body[0] if margin else tree.body[0]


class _Lowering:
    """Between two jumps a name stands for its last value. Across a jump it goes through memory,
    which LLVM turns back into registers."""

    def __init__(self, builder: Any, scope: dict[str, Any], tree: ast.FunctionDef) -> None:
        self.builder, self.scope, self.line = builder, scope, tree.lineno
        self.calls = Counter(ast.unparse(n.func) for n in ast.walk(tree) if isinstance(n, ast.Call))
        self.views: dict[str, _View] = {}
        self.types: dict[str, Any] = {}
        self.slots: dict[str, Any] = {}  # of the names that are read across a jump
        self.values: dict[str, Any] = {}  # since the last jump
        self.ends: list[tuple[Any, dict[str, Any]]] = []  # each jump's block, and the values there
        self.exits: list[Any] = []  # of the loops around here

    def take(self, context: Any, name: str, kind: Any, value: Any) -> None:
        if isinstance(kind, ViewType):
            data, width = cgutils.unpack_tuple(self.builder, value, 2)
            pointer = context.get_value_type(kind.element).as_pointer()
            self.views[name] = _View(kind, self.builder.bitcast(data, pointer), width)
        else:
            self.assign(ast.Name(name), value)

    def jump(self, following: Any, target: Any, condition: Any = None, other: Any = None) -> None:
        """End this block, and go on in `following`."""
        self.ends.append((self.builder.block, self.values))
        if condition is None:
            self.builder.branch(target)
        else:
            self.builder.cbranch(condition, target, other)
        self.builder.position_at_end(following)
        self.values = {}

    def finish(self) -> None:
        for block, values in self.ends:
            with self.builder.goto_block(block):
                for name, value in values.items():
                    if name in self.slots:
                        self.builder.store(value, self.slots[name])

    def blocks(self, count: int) -> list[Any]:
        return [self.builder.append_basic_block() for _ in range(count)]

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.line = statement.lineno
            match statement:
                case ast.Assign(targets, expression):
                    value = self.value(expression)
                    for target in targets:
                        self.assign(target, value)
                case ast.AugAssign(target, op, change):
                    self.assign(target, self.value(ast.BinOp(target, op, change)))
                case ast.For(target, ast.Call(ast.Name("range"), limits, []), body, []):
                    self.loop(target, [self.operand(limit, U64) for limit in limits], body)
                case ast.If(test, body, orelse):
                    then, otherwise, after = self.blocks(3)
                    self.jump(then, then, self.operand(test, BIT), otherwise)
                    self.run(body)
                    self.jump(otherwise, after)
                    self.run(orelse)
                    self.jump(after, after)
                case ast.Break():
                    self.jump(self.builder.append_basic_block(), self.exits[-1])
                case ast.Expr(ast.Constant()) | ast.Pass():
                    pass
                case _:
                    raise OutsideError(f"kernels have no such {type(statement).__name__} statement")

    def loop(self, target: ast.expr, limits: list[Any], statements: list[ast.stmt]) -> None:
        if not 1 <= len(limits) <= 3:
            raise OutsideError("range takes one to three integers")
        start, stop, step = [U64(0)] * (len(limits) == 1) + limits + [U64(1)] * (len(limits) < 3)
        builder, entry, (head, body, after) = self.builder, self.builder.block, self.blocks(3)
        self.jump(head, head)
        count = builder.phi(U64)
        count.add_incoming(start, entry)
        below, above = (builder.icmp_signed(sign, count, stop) for sign in "<>")
        goes_on = builder.select(builder.icmp_signed(">", step, U64(0)), below, above)
        self.jump(body, body, goes_on, after)
        self.assign(target, count)
        self.exits.append(after)
        self.run(statements)
        count.add_incoming(builder.add(count, step, flags=("nsw",)), builder.block)
        self.jump(self.exits.pop(), head)

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name) if name not in self.views and not isinstance(value, tuple):
                self.values[name] = self.widened(value, self.types.setdefault(name, value.type))
            case ast.Subscript(ast.Name(name), index) if name in self.views:
                place = self.place(self.views[name], index)
                stored = self.widened(value, place.type.pointee)
                if self.views[name].kind != discarded_type:
                    self.builder.store(stored, place, align=8)
            case ast.Tuple(targets) if isinstance(value, tuple) and len(value) == len(targets):
                for inner, item in zip(targets, value, strict=True):
                    self.assign(inner, item)
            case _:
                raise OutsideError(f"this value cannot be assigned to {ast.unparse(target)}")

    def place(self, view: _View, index: ast.expr) -> Any:
        match index:
            case ast.Tuple([row, column]):
                offset = self.builder.mul(self.operand(row, U64), view.width)
                count = self.builder.add(offset, self.operand(column, U64))
            case _:
                count = self.operand(index, U64)
        return self.builder.gep(view.data, [count], inbounds=True)

    def value(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Name(name) if name in self.values:
                return self.values[name]
            case ast.Name(name) if name in self.types:
                if name not in self.slots:
                    self.slots[name] = cgutils.alloca_once(builder, self.types[name])
                return builder.load(self.slots[name])
            case ast.BinOp(left, op, right):
                return self.binary(type(op), *self.alike(left, right))
            case ast.Subscript(ast.Name(name), index) if name in self.views:
                item = builder.load(self.place(self.views[name], index), align=8)
                return broadcast(builder, item) if self.views[name].kind == shared_type else item
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.UnaryOp(ast.USub(), operand) if not isinstance(operand, ast.Constant):
                return self.negated(self.operand(operand))
            case ast.UnaryOp(ast.Invert() | ast.Not() as op, operand):
                mask = self.operand(operand, BIT if isinstance(op, ast.Not) else _MASK)
                return builder.xor(mask, self.widened(BIT(1), mask.type))
            case ast.Compare(left, [op], [right]) if type(op) in _SIGNS:
                return self.compare(_SIGNS[type(op)], *self.alike(left, right))
            case ast.Call(function, arguments, []):
                return self.call(function, [self.operand(argument) for argument in arguments])
        known = self.known(node)
        if not isinstance(known, int | float):
            raise OutsideError(f"{ast.unparse(node)} is no number")
        return (BIT if isinstance(known, bool) else U64 if isinstance(known, int) else F64)(known)

    def known(self, node: ast.expr) -> Any:
        """The Python object that a literal or a name of the module stands for."""
        match node:
            case ast.Constant(known):
                return known
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
            case ast.Name(name) if name in self.scope and name not in self.views:
                return self.scope[name]
            case ast.Attribute(owner, name) if hasattr(self.known(owner), name):
                return getattr(self.known(owner), name)
        raise OutsideError(f"kernels cannot use {ast.unparse(node)}")

    def operand(self, node: ast.expr, wanted: Any = None) -> Any:
        if isinstance(value := self.value(node), tuple):
            raise OutsideError(f"{ast.unparse(node)} is several values, where one is needed")
        return value if wanted is None else self.widened(value, wanted)

    def widened(self, value: Any, wanted: Any) -> Any:
        """An integer may serve as a float, and a plain value as a vector."""
        given = getattr(value, "type", "tuple")
        if given is wanted or given == wanted:
            return value
        if given == U64 and wanted in (F64, _LANES):
            return self.widened(self.builder.sitofp(value, F64), wanted)
        if (given, wanted) in ((F64, _LANES), (BIT, _MASK)):
            return broadcast(self.builder, value)
        raise OutsideError(f"a value of type {wanted} is needed, not {given}")

    def alike(self, left: ast.expr, right: ast.expr) -> tuple[Any, Any]:
        a, b = self.operand(left), self.operand(right)
        for order in _WIDENINGS:
            if a.type in order and b.type in order:
                wider = max(a.type, b.type, key=order.index)
                return self.widened(a, wider), self.widened(b, wider)
        raise OutsideError("an operator has a truth value on one side and a number on the other")

    def binary(self, op: type, a: Any, b: Any) -> Any:
        if a.type == U64 and op in (ast.Div, ast.Pow):
            a, b = self.widened(a, F64), self.widened(b, F64)
        if a.type == F64 and op is ast.Pow:
            power = self.builder.module.declare_intrinsic("llvm.pow", [F64])
            return self.builder.call(power, [a, b])
        table = {U64: _ON_INTEGERS, F64: _ON_FLOATS, _LANES: _ON_FLOATS}.get(a.type, _ON_MASKS)
        if op not in table:
            raise OutsideError(f"kernels have no operator {op.__name__} for {a.type}")
        return getattr(self.builder, table[op])(a, b, flags=_FUSING if a.type == _LANES else ())

    def negated(self, a: Any) -> Any:
        if a.type in (F64, _LANES):
            return self.builder.fneg(a, flags=_FUSING if a.type == _LANES else ())
        return self.builder.neg(self.widened(a, U64))

    def compare(self, sign: str, a: Any, b: Any) -> Any:
        if a.type not in (F64, _LANES):
            return self.builder.icmp_signed(sign, self.widened(a, U64), b)
        # As in Python, only != is true of a NaN.
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return compare(sign, a, b)

    def call(self, function: ast.expr, arguments: list[Any]) -> Any:
        if not callable(known := self.known(function)) or known not in TRACES:
            raise OutsideError(f"kernels cannot call {ast.unparse(function)}")
        vectors = [self.widened(a, _MASK if a.type in (BIT, _MASK) else _LANES) for a in arguments]
        # LLVM may work out the terms of a plain argument once, so such a call stays inline.
        are_lanes = all(argument.type == _LANES for argument in arguments)
        is_shared = are_lanes and self.calls[ast.unparse(function)] > _MOST_INLINED
        try:
            return (call_shared if is_shared else emit)(self.builder, TRACES[known], vectors)
        except TypeError as error:
            raise OutsideError(str(error)) from None
