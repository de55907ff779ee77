"""Whether each kernel's machine code is vectorised, and free of calls to the maths library."""

import re
from typing import NamedTuple

import numba
from numba.core.registry import cpu_target

from pfsgd_compile.cache import cached
from pfsgd_runtime.model import Model, checked_model
from pfsgd_runtime.native import LANES
from pfsgd_runtime.native.kernels import SIGNATURES, Kernel

_LIBRARY = (
    "a?(?:sin|cos|tan)h?|sincos|atan2|exp2?|expm1|log(?:2|10|1p)?|pow|erfc?|[lt]gamma|sqrt|cbrt|hypot"
    "|fmod|remainder|fma|fmin|fmax|floor|ceil|trunc|rint|nearbyint|round(?:even)?|ldexp|frexp"
)
# A call, or the load of a function's address for one, on x86-64 and on ARM.
_CALL = re.compile(
    rf"^\s*(?:callq?|jmpq?|movabsq?|bl?|mov[zk])\s.*?(?<![\w.%])_?({_LIBRARY})f?(?![\w.])", re.M
)
_PACKED = re.compile(
    r"^\s*(?:v?f?n?(?:add|sub|mul|div|madd|msub)\d*pd\s|f\w+(?:\.2d|\s+[vz]\d+\.2?d))", re.M
)
_SCALAR = re.compile(
    r"^\s*(?:v?f?n?(?:add|sub|mul|div|madd|msub)\d*sd\s|f(?:add|sub|mul|div|madd)\s+d\d)", re.M
)


class KernelReport(NamedTuple):
    name: str
    vectorised: bool  # also true of a kernel with no arithmetic to vectorise
    library_calls: tuple[str, ...]

    @property
    def fast(self) -> bool:
        return self.vectorised and not self.library_calls

    @property
    def message(self) -> str:
        if self.library_calls:
            return (
                f"kernel {self.name} is off the fast path on this CPU: it calls the library's "
                f"{', '.join(self.library_calls)} once for each path; results are not affected"
            )
        state = "uses vector instructions" if self.vectorised else "is off the fast path"
        return f"kernel {self.name} {state}"


def fast_path_report(model: Model) -> list[KernelReport]:
    """Compile all six kernels for this CPU, and read their assembly."""
    return [_report(getattr(checked_model(model)._module, name)) for name in SIGNATURES]


def read_assembly(name: str, assembly: str) -> KernelReport:
    # Scalar arithmetic beside vector arithmetic is for what all lanes share, such as log(std).
    vectorised = bool(_PACKED.search(assembly)) or len(_SCALAR.findall(assembly)) < LANES
    return KernelReport(name, vectorised, tuple(sorted(set(_CALL.findall(assembly)))))


def _report(kernel: Kernel) -> KernelReport:
    machine = numba.__version__, str(cpu_target.target_context.codegen().magic_tuple())
    inputs = "fast path", kernel.name, kernel.key, machine
    name, vectorised, calls = cached(inputs, lambda: read_assembly(kernel.name, kernel.assembly()))
    return KernelReport(name, vectorised, tuple(calls))
