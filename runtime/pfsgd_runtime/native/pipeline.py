"""The few of Numba's passes that `jit` functions need, which take a third of the usual time.

These functions allocate nothing, and hold no closures, generators or `with` blocks. So there is
nothing to inline or lift, and no variable's lifetime to track.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import analysis, compiler, ir, ir_utils, lowering, ssa, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.untyped_passes import FixupArgs, TranslateByteCode

from pfsgd_runtime.native.shortcuts import SHORTCUTS, begin_range, next_in_range

_signatures: dict[Any, Any] = {}


def _remembered(question: str) -> Callable[..., Any]:
    def answer(self: "_Typing", *terms: Any) -> Any:
        key = (question, *terms)
        if (found := _signatures.get(key)) is None:
            found = _signatures[key] = getattr(self.context, question)(*terms)
        return found

    return answer


def _plain(kind: Any) -> Any:
    return kind if isinstance(kind, types.StringLiteral) else types.unliteral(kind)


class _Typing:
    """Numba's typing context, asked each question once. It tries dozens of templates for each."""

    resolve_getattr = _remembered("resolve_getattr")
    resolve_setitem = _remembered("resolve_setitem")

    def __init__(self, context: Any) -> None:
        self.context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)

    def resolve_function_type(self, function: Any, args: Any, named: Any) -> Any:
        # Only an index into a tuple has a type that depends on a number's value.
        if not (args and isinstance(args[0], types.BaseTuple)):
            args = map(_plain, args)
        args = tuple(args)
        key = (function, args, *dict(named).items())
        if (found := _signatures.get(key)) is None:
            found = _signatures[key] = self.context.resolve_function_type(function, args, named)
        return found


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypes(FunctionPass):
    _name = "pfsgd_infer_types"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = ssa.reconstruct_ssa(state.func_ir)
        for block in function.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                known = assignment.value
                if (
                    isinstance(known, ir.Global)
                    and callable(known.value)
                    and known.value in SHORTCUTS
                ):
                    known.name, known.value = f"short {known.name}", SHORTCUTS[known.value]
        function._definitions = ir_utils.build_definitions(function.blocks)
        state.typemap, state.return_type, state.calltypes, _ = typed_passes.type_inference_stage(
            _Typing(state.typingctx), state.targetctx, function, state.args, state.return_type
        )
        return True


class _Lower(lowering.Lower):
    """Keeps SSA form. Numba would put each variable in memory, for LLVM to take out again."""

    def init(self) -> None:
        self.values: dict[str, Any] = {}

    def loadvar(self, name: str) -> Any:
        return self.values[name]

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        self.values[name] = value

    def lower_function_body(self) -> Any:
        builder, entry = self.builder, self.builder.block
        self.blkmap = {label: self.function.append_basic_block() for label in self.blocks}
        self.pre_lower()
        ends, phis = {}, []
        # In this order each value is made before it is used, except by phi nodes.
        for label in analysis.compute_cfg_from_blocks(self.func_ir.blocks).topo_order():
            builder.position_at_end(self.blkmap[label])
            for statement in self.blocks[label].body:
                self.loc = statement.loc
                if not isinstance(statement, ir.Assign):
                    self.lower_inst(statement)
                    continue
                kind, name = self.typeof(statement.target.name), statement.target.name
                if getattr(statement.value, "op", None) == "phi":
                    self.values[name] = builder.phi(self.context.get_value_type(kind))
                    phis.append((self.values[name], kind, statement.value))
                else:
                    self.values[name] = self.lower_assign(kind, statement)
            ends[label] = builder.block
        for phi, kind, node in phis:
            for variable, label in zip(node.incoming_values, node.incoming_blocks, strict=True):
                with builder.goto_block(ends[label]):
                    phi.add_incoming(self._arriving(variable, kind), ends[label])
        self.post_lower()
        return entry

    def _arriving(self, variable: Any, kind: Any) -> Any:
        if variable is ir.UNDEFINED:
            return self.context.get_constant_null(kind)
        given = self.typeof(variable.name)
        return self.context.cast(self.builder, self.values[variable.name], given, kind)

    def lower_expr(self, result: Any, node: Any) -> Any:
        if node.op in ("pair_first", "pair_second"):
            pair, place = self.typeof(node.value.name), int(node.op == "pair_second")
            kind = (pair.first_type, pair.second_type)[place]
            part = self.builder.extract_value(self.values[node.value.name], place)
            return self.context.cast(self.builder, part, kind, result)
        if node.op == "getiter" and self.typeof(node.value.name) == types.range_state64_type:
            return begin_range(self.builder, self.values[node.value.name])
        if node.op == "iternext" and self.typeof(node.value.name) == types.range_iter64_type:
            return next_in_range(self.builder, self.values[node.value.name])
        return super().lower_expr(result, node)

    def lower_binop(self, result: Any, node: Any, op: Any) -> Any:
        context, signature, names = self.context, self.fndesc.calltypes[node], (node.lhs, node.rhs)
        if op is operator.pow and self.typeof(node.rhs.name) == types.literal(2):
            # Numba would compile a loop for any whole power.
            kind = signature.return_type
            op, signature, names = operator.mul, kind(kind, kind), (node.lhs, node.lhs)
        operands = [
            context.cast(self.builder, self.values[variable.name], self.typeof(variable.name), kind)
            for variable, kind in zip(names, signature.args, strict=True)
        ]
        function = context.typing_context.resolve_value_type(op)
        exact = _Typing(context.typing_context).resolve_function_type(function, signature.args, {})
        value = context.get_function(function, exact)(self.builder, operands)
        return context.cast(self.builder, value, signature.return_type, result)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "pfsgd_lowering"
    lowering_class = _Lower


class LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("pfsgd")
        for step in (TranslateByteCode, FixupArgs, _InferTypes, _Lowering):
            passes.add_pass(step)
        passes.add_pass(typed_passes.NoPythonBackend)
        passes.finalize()
        return [passes]
