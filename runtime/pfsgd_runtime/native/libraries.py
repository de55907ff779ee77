"""How LLVM treats our code: each entry point is optimised once, together with all that it calls.

Numba would optimise and assemble every function, and again inside each of its callers, which for
a runtime of many small functions takes several times longer.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

from pfsgd_runtime.native.views import CACHE_LINE


class _Library(JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        # Otherwise each vector that spills from the registers straddles two cache lines.
        for function in ir_module.functions:
            if not function.is_declaration:
                function.attributes.alignstack = CACHE_LINE
                function.attributes.add("uwtable")  # llvmlite drops an alignment that stands alone
        super().add_ir_module(ir_module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class PieceLibrary(_Library):
    """A function as unoptimised IR, only ever linked into an entry point."""

    def finalize(self) -> None:
        self._finalized = True


class EntryLibrary(_Library):
    """A function that Python calls, or that is called by address."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:  # grows as it goes
            if isinstance(library, PieceLibrary):
                needed += [
                    new for new in dict.fromkeys(library._linking_libraries) if new not in needed
                ]
        own = {f.name for f in self._final_module.functions if not f.is_declaration}
        for library in needed:
            is_piece = isinstance(library, PieceLibrary)
            module = library._final_module if is_piece else library._get_module_for_linking()
            self._final_module.link_in(module, preserve=True)
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        self._linking_libraries = []
        super().finalize()

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Our loops are over vectors already, or short.
        tuning.loop_vectorization = tuning.slp_vectorization = False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class LongKernelLibrary(EntryLibrary):
    """Its terms are shared and hoisted already, so the other passes would gain nothing."""

    def _optimize_final_module(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_aggressive_dce_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        passes.run(self._final_module, llvm.create_pass_builder(self._codegen._tm, tuning))
