"""Show what the compiler derived, and check what it generated."""

from pfsgd_compile.inspection.check import check_derivatives
from pfsgd_compile.inspection.differences import Comparison
from pfsgd_compile.inspection.fast_path import KernelReport, fast_path_report
from pfsgd_compile.inspection.latex import as_latex
from pfsgd_compile.inspection.sections import derived_terms, operation_counts
from pfsgd_compile.inspection.text import as_text

__all__ = [
    "Comparison",
    "KernelReport",
    "as_latex",
    "as_text",
    "check_derivatives",
    "derived_terms",
    "fast_path_report",
    "operation_counts",
]
