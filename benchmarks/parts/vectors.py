"""Check in the machine code that every gallery kernel is vectorised and calls no library."""

from benchmarks.machine_code import PACKED, SCALAR, count, outside_symbols, usual_loops
from benchmarks.measuring import GALLERY, PROBLEMS, heading, require, row
from pfsgd_compile import compile_problem
from pfsgd_runtime.native.kernels import SIGNATURES, Kernel, SharedAdjointKernel, SharedPathKernel

TWINS = {"forward": SharedPathKernel, "backward": SharedAdjointKernel}


def arithmetic(name: str, assembly: str, may_only_copy: bool = False) -> str:
    loops = usual_loops(assembly)
    packed, scalar = count(loops, PACKED), count(loops, SCALAR)
    copies = may_only_copy and count(loops, r"v?mov[au]p")
    require(packed > scalar or copies, f"{name} is vectorised")
    return f"{packed} / {scalar}"


def describe(problem: str, kernel: Kernel) -> str:
    assembly, name = kernel.assembly(), f"{kernel.name} of {problem}"
    outside = outside_symbols(assembly)
    require(not outside, f"{name} is self-contained: it uses {outside}")
    # A sensor that reads a state as it is has no arithmetic, and only copies vectors.
    own = arithmetic(name, assembly, may_only_copy=kernel.name == "sensors")
    if kernel.name not in TWINS:
        return own
    twin = arithmetic(f"the twin of {name}", kernel.assembly(TWINS[kernel.name]))
    return f"{own} ({twin})"


def main() -> None:
    print("\nArithmetic instructions in each kernel's loops, vector / scalar (and its twin's).")
    heading("problem", *(f"`{kernel}`" for kernel in SIGNATURES))
    for name in GALLERY:
        module = compile_problem(PROBLEMS / f"{name}.yaml")._module
        row(name, *(describe(name, getattr(module, kernel)) for kernel in SIGNATURES))
    print("\nNo kernel refers to libm, or to anything else outside itself.")


if __name__ == "__main__":
    main()
